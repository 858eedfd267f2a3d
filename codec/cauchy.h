/*
 * Cauchy matrices: m rows of k elements of GF(2^w), row by row, with k + m <= 2^w.
 *
 * The caller proves whatever is chosen here. Any Cauchy matrix passes, also with its rows and
 * columns scaled.
 */
#ifndef XC_CAUCHY_H
#define XC_CAUCHY_H

#include "codec/xorcodec.h"

/* The smallest w that fits. */
unsigned xc_cauchy_min_w(unsigned k, unsigned m);

/* Element [i][j] is 1 / (i XOR (m + j)). */
void xc_cauchy_original(unsigned k, unsigned m, unsigned w, uint16_t *coefficients);

/* Scales the columns so that row 0 is all ones, then each other row to its fewest bits. */
void xc_cauchy_normalize(unsigned k, unsigned m, unsigned w, uint16_t *coefficients);

/* The field and matrix of a new code. The request's k, m and w (or 0) are known to fit. */
int xc_cauchy_choose(const struct xc_request *request, unsigned *w, uint16_t *coefficients);

#endif
