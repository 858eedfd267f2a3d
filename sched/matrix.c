#include "sched/bits.h"

#include <errno.h>
#include <stdlib.h>

int xs_matrix_init(struct xs_matrix *matrix, size_t rows, size_t columns)
{
    *matrix = (struct xs_matrix){0};
    if (rows > INT32_MAX || columns > INT32_MAX)
        return -EINVAL;
    size_t words = (columns + 63) / 64;
    uint64_t *bits = calloc(rows * words + 1, sizeof *bits);
    if (!bits)
        return -ENOMEM;
    *matrix = (struct xs_matrix){.rows = rows, .columns = columns, .words = words, .bits = bits};
    return 0;
}

void xs_matrix_free(struct xs_matrix *matrix)
{
    free(matrix->bits);
    *matrix = (struct xs_matrix){0};
}

size_t xs_matrix_ones(const struct xs_matrix *matrix)
{
    return xs_bits_count(matrix->bits, matrix->rows * matrix->words);
}

int xs_matrix_transpose(const struct xs_matrix *matrix, struct xs_matrix *transpose)
{
    int error = xs_matrix_init(transpose, matrix->columns, matrix->rows);
    if (error)
        return error;
    for (size_t row = 0; row < matrix->rows; row++)
        XS_EACH_ONE (column, xs_matrix_row(matrix, row), matrix->words)
            xs_matrix_flip(transpose, column, row);
    return 0;
}
