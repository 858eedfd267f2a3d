#include "sched/bits.h"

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

/*
 * Checks 64 rows at once by running the program backwards: bit r of a value's mask says whether
 * the value flows into row `first` + r an odd number of times. A match leaves all masks zero.
 */
static bool band_matches(const struct xs_program *program, const struct xs_matrix *matrix,
                         size_t first, uint64_t *masks)
{
    for (size_t row = first; row < matrix->rows && row < first + 64; row++) {
        uint64_t bit = UINT64_C(1) << (row - first);
        if (program->outputs[row] != XS_ZERO)
            masks[program->outputs[row]] ^= bit;
        XS_EACH_ONE (column, xs_matrix_row(matrix, row), matrix->words)
            masks[column] ^= bit;
    }
    for (size_t i = program->op_count; i-- > 0;) {
        uint64_t mask = masks[program->inputs + i];
        if (!mask)
            continue;
        masks[program->inputs + i] = 0;
        masks[program->ops[i].a] ^= mask;
        masks[program->ops[i].b] ^= mask;
    }
    return xs_bits_next(masks, program->inputs, 0) == SIZE_MAX;
}

int xs_program_check(const struct xs_program *program, const struct xs_matrix *matrix)
{
    if (program->inputs != matrix->columns || program->output_count != matrix->rows ||
        !is_well_formed(program))
        return -EINVAL;
    uint64_t *masks = calloc(program->inputs + program->op_count + 1, sizeof *masks);
    if (!masks)
        return -ENOMEM;
    bool matches = true;
    for (size_t first = 0; matches && first < matrix->rows; first += 64)
        matches = band_matches(program, matrix, first, masks);
    free(masks);
    return matches ? 0 : -EINVAL;
}
