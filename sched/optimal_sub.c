/* Optimal-Sub: the shortest program for each square block alone, then the blocks added up. */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A matrix over a field repeats few blocks many times, and each is solved only once. */
struct block {
    uint64_t rows[XS_MAX_TABLE_BITS];
    struct xs_program program;
    struct block *next;
};

static int solve_block(struct xs_job *job, struct block *block)
{
    struct xs_matrix matrix = {job->options.block, job->options.block, 1, block->rows};
    struct xs_job part = {.matrix = &matrix, .options = job->options, .budget = job->budget};
    int error = xs_run_optimal(&part, &block->program);
    return error || part.optimal ? error : -ETIMEDOUT;
}

static int find_block(struct xs_job *job, size_t top, size_t left, struct block **known,
                      const struct block **found)
{
    const struct xs_matrix *matrix = job->matrix;
    struct block wanted = {.next = *known};
    for (size_t row = top; row < top + job->options.block && row < matrix->rows; row++)
        for (size_t at = left; at < left + job->options.block && at < matrix->columns; at++)
            wanted.rows[row - top] |= (uint64_t)xs_matrix_get(matrix, row, at) << (at - left);
    for (*found = *known; *found; *found = (*found)->next)
        if (memcmp((*found)->rows, wanted.rows, sizeof wanted.rows) == 0)
            return 0;
    if (xs_budget_left_ns(&job->budget) == 0)
        return -ETIMEDOUT;
    struct block *block = malloc(sizeof *block);
    if (!block)
        return -ENOMEM;
    *block = wanted;
    *found = *known = block;
    return solve_block(job, block);
}

static void add_block(struct xs_builder *builder, const struct xs_program *block, size_t top,
                      size_t left)
{
    uint32_t values[XS_MAX_TABLE_BITS * (XS_MAX_TABLE_BITS + 1)] = {0};
    for (size_t i = 0; i < block->inputs; i++)
        values[i] = left + i < builder->program.inputs ? (uint32_t)(left + i) : XS_ZERO;
    for (size_t i = 0; i < block->op_count; i++)
        values[block->inputs + i] =
            xs_builder_xor(builder, values[block->ops[i].a], values[block->ops[i].b]);
    for (size_t i = 0; i < block->output_count; i++)
        if (block->outputs[i] != XS_ZERO)
            xs_builder_add_to_row(builder, top + i, values[block->outputs[i]]);
}

int xs_run_optimal_sub(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    size_t side = job->options.block;
    if (side == 0 || side > XS_MAX_TABLE_BITS)
        return -EINVAL;
    struct xs_builder builder;
    struct block *known = NULL;
    int error = xs_builder_for_matrix(&builder, matrix);
    for (size_t top = 0; !error && top < matrix->rows; top += side) {
        for (size_t left = 0; !error && left < matrix->columns; left += side) {
            const struct block *block;
            error = find_block(job, top, left, &known, &block);
            if (!error)
                add_block(&builder, &block->program, top, left);
        }
    }
    while (known) {
        struct block *next = known->next;
        xs_program_free(&known->program);
        free(known);
        known = next;
    }
    job->optimal = !error && matrix->rows <= side && matrix->columns <= side;
    return xs_builder_finish(&builder, error, program);
}
