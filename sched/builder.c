#include "sched/builder.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int xs_builder_init(struct xs_builder *builder, size_t inputs, size_t outputs, size_t capacity)
{
    *builder = (struct xs_builder){0};
    if (capacity > INT32_MAX)
        return -E2BIG;
    struct xs_program program = {
        .inputs = inputs,
        .output_count = outputs,
        .ops = calloc(capacity + 1, sizeof *program.ops),
        .outputs = calloc(outputs + 1, sizeof *program.outputs),
    };
    if (!program.ops || !program.outputs) {
        free(program.ops);
        free(program.outputs);
        return -ENOMEM;
    }
    for (size_t row = 0; row < outputs; row++)
        program.outputs[row] = XS_ZERO;
    *builder = (struct xs_builder){program, capacity};
    return 0;
}

int xs_builder_for_matrix(struct xs_builder *builder, const struct xs_matrix *matrix)
{
    return xs_builder_init(builder, matrix->columns, matrix->rows, xs_matrix_ones(matrix));
}

int xs_builder_finish(struct xs_builder *builder, int error, struct xs_program *program)
{
    *program = builder->program;
    *builder = (struct xs_builder){0};
    if (error) {
        xs_program_free(program);
        return error;
    }
    struct xs_op *fitted = realloc(program->ops, (program->op_count + 1) * sizeof *fitted);
    if (fitted)
        program->ops = fitted;
    return 0;
}

int xs_program_transpose(struct xs_program *program)
{
    size_t values = program->inputs + program->op_count;
    uint32_t *sums = malloc((values + 1) * sizeof *sums); /* of all that a value flows into */
    if (!sums)
        return -ENOMEM;
    memset(sums, 0xff, (values + 1) * sizeof *sums);
    struct xs_builder builder;
    int error = xs_builder_init(&builder, program->output_count, program->inputs,
                                program->output_count + 2 * program->op_count);
    if (error) {
        free(sums);
        return error;
    }
    for (uint32_t row = 0; row < program->output_count; row++) {
        uint32_t value = program->outputs[row];
        if (value != XS_ZERO)
            sums[value] = xs_builder_xor(&builder, sums[value], row);
    }
    for (size_t i = program->op_count; i-- > 0;) {
        struct xs_op op = program->ops[i];
        sums[op.a] = xs_builder_xor(&builder, sums[op.a], sums[program->inputs + i]);
        sums[op.b] = xs_builder_xor(&builder, sums[op.b], sums[program->inputs + i]);
    }
    memcpy(builder.program.outputs, sums, program->inputs * sizeof *sums);
    free(sums);
    xs_program_free(program);
    return xs_builder_finish(&builder, 0, program);
}

bool xs_program_keep_shorter(struct xs_program *best, struct xs_program *candidate)
{
    if (candidate->op_count >= best->op_count) {
        xs_program_free(candidate);
        return false;
    }
    xs_program_free(best);
    *best = *candidate;
    *candidate = (struct xs_program){0};
    return true;
}
