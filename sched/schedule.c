#include "sched/xorsched.h"

#include <errno.h>
#include <stdlib.h>

static uint32_t sum_row(const struct xs_matrix *matrix, size_t row, struct xs_program *program)
{
    uint32_t sum = XS_ZERO;
    for (size_t word = 0; word < matrix->words; word++) {
        for (uint64_t bits = matrix->bits[row * matrix->words + word]; bits; bits &= bits - 1) {
            uint32_t column = (uint32_t)(word * 64 + (size_t)__builtin_ctzll(bits));
            if (sum == XS_ZERO) {
                sum = column;
                continue;
            }
            program->ops[program->op_count] = (struct xs_op){sum, column};
            sum = (uint32_t)(program->inputs + program->op_count++);
        }
    }
    return sum;
}

int xs_schedule_quick(const struct xs_matrix *matrix, struct xs_program *program)
{
    size_t ones = 0;
    for (size_t i = 0; i < matrix->rows * matrix->words; i++)
        ones += (size_t)__builtin_popcountll(matrix->bits[i]);
    *program = (struct xs_program){.inputs = matrix->columns, .output_count = matrix->rows};
    program->ops = calloc(ones + 1, sizeof *program->ops);
    program->outputs = calloc(matrix->rows + 1, sizeof *program->outputs);
    int error = program->ops && program->outputs ? 0 : -ENOMEM;
    for (size_t row = 0; !error && row < matrix->rows; row++)
        program->outputs[row] = sum_row(matrix, row, program);
    if (!error)
        error = xs_program_check(program, matrix);
    if (error)
        xs_program_free(program);
    return error;
}

int xs_schedule_best(const struct xs_matrix *matrix, unsigned ms, uint64_t seed,
                     struct xs_program *program)
{
    (void)ms;
    (void)seed;
    return xs_schedule_quick(matrix, program);
}
