#include "codec/linear.h"

#include <errno.h>

/* `count` is at most 32, so the bits span two words at most. */
static uint64_t read_bits(const struct xs_matrix *matrix, size_t row, size_t column, unsigned count)
{
    const uint64_t *word = &matrix->bits[row * matrix->words + column / 64];
    unsigned shift = column % 64;
    uint64_t bits = word[0] >> shift;

    if (shift && shift + count > 64)
        bits |= word[1] << (64 - shift);
    return bits & ((UINT64_C(1) << count) - 1);
}

static void add_bits(struct xs_matrix *matrix, size_t row, size_t column, uint64_t bits)
{
    uint64_t *word = &matrix->bits[row * matrix->words + column / 64];
    unsigned shift = column % 64;

    word[0] ^= bits << shift;
    if (shift && bits >> (64 - shift))
        word[1] ^= bits >> (64 - shift);
}

static void add_row(struct xs_matrix *to, size_t target, const struct xs_matrix *from,
                    size_t source)
{
    size_t words = to->words;

    for (size_t i = 0; i < words; i++)
        to->bits[target * words + i] ^= from->bits[source * words + i];
}

void xc_linear_add_block(struct xs_matrix *to, struct xc_block target, const struct xs_matrix *from,
                         struct xc_block source, unsigned w)
{
    for (unsigned l = 0; l < w; l++)
        add_bits(to, target.row * w + l, target.column * w,
                 read_bits(from, source.row * w + l, source.column * w, w));
}

void xc_linear_add_identity(struct xs_matrix *to, struct xc_block target, unsigned w)
{
    for (unsigned l = 0; l < w; l++)
        xs_matrix_flip(to, target.row * w + l, target.column * w + l);
}

int xc_linear_multiply(const struct xs_matrix *left, const struct xs_matrix *right,
                       struct xs_matrix *product)
{
    int error = xs_matrix_init(product, left->rows, right->columns);

    if (error)
        return error;
    for (size_t row = 0; row < left->rows; row++)
        for (size_t column = 0; column < left->columns; column++)
            if (xs_matrix_get(left, row, column))
                add_row(product, row, right, column);
    return 0;
}

static void add_in_both(struct xs_matrix *matrix, struct xs_matrix *inverse, size_t target,
                        size_t source)
{
    add_row(matrix, target, matrix, source);
    if (inverse)
        add_row(inverse, target, inverse, source);
}

static bool eliminate(struct xs_matrix *matrix, struct xs_matrix *inverse)
{
    for (size_t column = 0; column < matrix->rows; column++) {
        size_t pivot = column;

        while (pivot < matrix->rows && !xs_matrix_get(matrix, pivot, column))
            pivot++;
        if (pivot == matrix->rows)
            return false;
        if (pivot != column)
            add_in_both(matrix, inverse, column, pivot);
        for (size_t row = inverse ? 0 : column; row < matrix->rows; row++)
            if (row != column && xs_matrix_get(matrix, row, column))
                add_in_both(matrix, inverse, row, column);
    }
    return true;
}

int xc_linear_invert(struct xs_matrix *matrix, struct xs_matrix *inverse)
{
    if (inverse) {
        int error = xs_matrix_init(inverse, matrix->rows, matrix->rows);

        if (error)
            return error;
        for (size_t row = 0; row < matrix->rows; row++)
            xs_matrix_flip(inverse, row, row);
    }
    if (eliminate(matrix, inverse))
        return 0;
    if (inverse)
        xs_matrix_free(inverse);
    return -EIO;
}
