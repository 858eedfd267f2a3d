#include "sched/xorsched.h"

#include <errno.h>
#include <stdlib.h>

void xs_program_free(struct xs_program *program)
{
    free(program->ops);
    free(program->outputs);
    *program = (struct xs_program){0};
}

static bool is_well_formed(const struct xs_program *program)
{
    if (program->inputs > INT32_MAX || program->op_count > INT32_MAX)
        return false;
    for (size_t i = 0; i < program->op_count; i++)
        if (program->ops[i].a >= program->inputs + i || program->ops[i].b >= program->inputs + i)
            return false;
    for (size_t row = 0; row < program->output_count; row++)
        if (program->outputs[row] != XS_ZERO &&
            program->outputs[row] >= program->inputs + program->op_count)
            return false;
    return true;
}

/* Runs the program on 64 unit vectors at once, which yields one word of every row. */
static bool word_matches(const struct xs_program *program, const struct xs_matrix *matrix,
                         size_t word, uint64_t *values)
{
    for (size_t column = 0; column < program->inputs; column++)
        values[column] = column / 64 == word ? UINT64_C(1) << (column % 64) : 0;
    for (size_t i = 0; i < program->op_count; i++)
        values[program->inputs + i] = values[program->ops[i].a] ^ values[program->ops[i].b];
    for (size_t row = 0; row < matrix->rows; row++) {
        uint32_t output = program->outputs[row];
        if ((output == XS_ZERO ? 0 : values[output]) != matrix->bits[row * matrix->words + word])
            return false;
    }
    return true;
}

int xs_program_check(const struct xs_program *program, const struct xs_matrix *matrix)
{
    if (program->inputs != matrix->columns || program->output_count != matrix->rows ||
        !is_well_formed(program))
        return -EINVAL;
    uint64_t *values = calloc(program->inputs + program->op_count + 1, sizeof *values);
    if (!values)
        return -ENOMEM;
    bool matches = true;
    for (size_t word = 0; matches && word < matrix->words; word++)
        matches = word_matches(program, matrix, word, values);
    free(values);
    return matches ? 0 : -EINVAL;
}
