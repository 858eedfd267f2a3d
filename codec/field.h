/*
 * GF(2^w) for w = 2..16, with Jerasure's polynomials. An element is a polynomial in the generator
 * 2, lowest power in bit 0, and must be below 2^w. There are no tables: nothing here touches data.
 */
#ifndef XC_FIELD_H
#define XC_FIELD_H

#include "sched/xorsched.h"

enum {
    XC_FIELD_MIN_W = 2,
    XC_FIELD_MAX_W = 16,
};

uint16_t xc_field_multiply(unsigned w, uint16_t a, uint16_t b);
uint16_t xc_field_power(unsigned w, uint16_t base, unsigned exponent);

/* The divisor must not be zero. */
uint16_t xc_field_inverse(unsigned w, uint16_t a);
uint16_t xc_field_divide(unsigned w, uint16_t a, uint16_t b);

/* The ones in the element's w by w bit matrix. */
unsigned xc_field_ones(unsigned w, uint16_t a);

/*
 * Makes the bit matrix of `rows` by `columns` elements, given row by row. Its entry
 * [i * w + l][j * w + x] is bit l of element [i][j] times 2^x.
 */
int xc_field_expand(unsigned w, const uint16_t *elements, size_t rows, size_t columns,
                    struct xs_matrix *matrix);

#endif
