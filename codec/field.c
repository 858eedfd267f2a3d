#include "codec/field.h"

static const uint32_t polynomials[XC_FIELD_MAX_W + 1] = {
    [2] = 0x7,     [3] = 0xb,     [4] = 0x13,    [5] = 0x25,    [6] = 0x43,
    [7] = 0x89,    [8] = 0x11d,   [9] = 0x211,   [10] = 0x409,  [11] = 0x805,
    [12] = 0x1053, [13] = 0x201b, [14] = 0x4443, [15] = 0x8003, [16] = 0x1100b,
};

static uint16_t times_two(unsigned w, uint16_t a)
{
    uint32_t doubled = (uint32_t)a << 1;

    return (uint16_t)(doubled >> w ? doubled ^ polynomials[w] : doubled);
}

uint16_t xc_field_multiply(unsigned w, uint16_t a, uint16_t b)
{
    uint16_t product = 0;

    for (; b; b >>= 1, a = times_two(w, a))
        if (b & 1)
            product ^= a;
    return product;
}

uint16_t xc_field_power(unsigned w, uint16_t base, unsigned exponent)
{
    uint16_t result = 1;

    for (; exponent; exponent >>= 1, base = xc_field_multiply(w, base, base))
        if (exponent & 1)
            result = xc_field_multiply(w, result, base);
    return result;
}

uint16_t xc_field_inverse(unsigned w, uint16_t a)
{
    return xc_field_power(w, a, (1U << w) - 2);
}

uint16_t xc_field_divide(unsigned w, uint16_t a, uint16_t b)
{
    return xc_field_multiply(w, a, xc_field_inverse(w, b));
}

unsigned xc_field_ones(unsigned w, uint16_t a)
{
    unsigned ones = 0;

    for (unsigned x = 0; x < w; x++, a = times_two(w, a))
        ones += (unsigned)__builtin_popcount(a);
    return ones;
}

static void place_element(unsigned w, uint16_t a, struct xs_matrix *matrix, size_t top, size_t left)
{
    for (unsigned x = 0; x < w; x++, a = times_two(w, a))
        for (unsigned l = 0; l < w; l++)
            if (a >> l & 1)
                xs_matrix_flip(matrix, top + l, left + x);
}

int xc_field_expand(unsigned w, const uint16_t *elements, size_t rows, size_t columns,
                    struct xs_matrix *matrix)
{
    int error = xs_matrix_init(matrix, rows * w, columns * w);

    if (error)
        return error;
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++)
            place_element(w, elements[i * columns + j], matrix, i * w, j * w);
    return 0;
}
