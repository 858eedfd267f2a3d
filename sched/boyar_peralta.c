/*
 * Boyar and Peralta's heuristic, with ties broken at random. It adds the sum that brings most rows
 * closer, by their true distance from all values so far, which a table of every sum holds.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"
#include "sched/random.h"

#include <errno.h>
#include <stdlib.h>

struct state {
    size_t table_size;
    uint8_t *terms;    /* for each sum, the fewest values that add up to it */
    uint32_t *sums;    /* for each value */
    uint32_t *missing; /* rows, as sums */
    size_t value_count, missing_count;
    struct xs_random random;
};

/*
 * Finishing a row comes first, then the number of rows brought closer, then their nearness: a few
 * near rows and some far ones are better than all at a middling distance.
 */
static uint64_t score_sum(const struct state *state, uint32_t sum)
{
    uint64_t score = 0;
    for (size_t i = 0; i < state->missing_count; i++) {
        uint32_t row = state->missing[i];
        if (row == sum)
            return UINT64_MAX;
        if (state->terms[row ^ sum] + 1 < state->terms[row])
            score += (UINT64_C(1) << 32) - state->terms[row];
    }
    return score;
}

static bool choose_op(struct state *state, struct xs_budget *budget, struct xs_op *op)
{
    uint64_t best = 0;
    uint32_t ties = 0;
    for (uint32_t b = (uint32_t)state->value_count; b-- > 0 && best != UINT64_MAX;) {
        if (!xs_budget_spend(budget, b * state->missing_count))
            return false;
        for (uint32_t a = 0; a < b; a++) {
            uint64_t score = score_sum(state, state->sums[a] ^ state->sums[b]);
            if (score < best)
                continue;
            ties = score > best ? 1 : ties + 1;
            best = score;
            if (xs_random_below(&state->random, ties) == 0)
                *op = (struct xs_op){a, b};
        }
    }
    return xs_budget_spend(budget, state->table_size);
}

static void add_value(struct state *state, uint32_t sum)
{
    uint8_t *terms = state->terms;
    state->sums[state->value_count++] = sum;
    for (size_t i = 0; i < state->table_size; i++) {
        uint8_t through = (uint8_t)(terms[i ^ sum] + 1);
        terms[i] = through < terms[i] ? through : terms[i];
    }
    size_t kept = 0;
    for (size_t i = 0; i < state->missing_count; i++)
        if (state->missing[i] != sum)
            state->missing[kept++] = state->missing[i];
    state->missing_count = kept;
}

static int add_values(struct state *state, struct xs_job *job, struct xs_builder *builder)
{
    const struct xs_matrix *matrix = job->matrix;
    for (size_t sum = 0; sum < state->table_size; sum++)
        state->terms[sum] = (uint8_t)xs_popcount(sum);
    for (size_t column = 0; column < matrix->columns; column++)
        state->sums[state->value_count++] = UINT32_C(1) << column;
    for (size_t row = 0; row < matrix->rows; row++)
        if (xs_bits_count(xs_matrix_row(matrix, row), matrix->words) > 1)
            state->missing[state->missing_count++] = (uint32_t)*xs_matrix_row(matrix, row);
    while (state->missing_count > 0) {
        struct xs_op op = {0};
        if (!choose_op(state, &job->budget, &op))
            return -ETIMEDOUT;
        xs_builder_xor(builder, op.a, op.b);
        add_value(state, state->sums[op.a] ^ state->sums[op.b]);
    }
    for (size_t row = 0; row < matrix->rows; row++)
        for (uint32_t value = 0; value < state->value_count; value++)
            if (state->sums[value] == *xs_matrix_row(matrix, row))
                builder->program.outputs[row] = value;
    return 0;
}

static int run_on_few_columns(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    struct xs_builder builder;
    int error = xs_builder_for_matrix(&builder, matrix);
    if (error)
        return error;
    struct state state = {
        .table_size = (size_t)1 << matrix->columns,
        .terms = calloc((size_t)1 << matrix->columns, sizeof *state.terms),
        .sums = calloc(matrix->columns + builder.capacity + 1, sizeof *state.sums),
        .missing = calloc(matrix->rows + 1, sizeof *state.missing),
        .random = {job->options.seed},
    };
    error =
        state.terms && state.sums && state.missing ? add_values(&state, job, &builder) : -ENOMEM;
    free(state.terms);
    free(state.sums);
    free(state.missing);
    return xs_builder_finish(&builder, error, program);
}

int xs_run_boyar_peralta(struct xs_job *job, struct xs_program *program)
{
    return xs_fits_table(job->matrix) ? xs_run_narrow(run_on_few_columns, job, program) : -E2BIG;
}
