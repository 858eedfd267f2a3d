/* The Cauchy matrices that need no search: m rows of k elements of GF(2^w), k + m <= 2^w. */
#ifndef XC_SEARCH_PLAIN_H
#define XC_SEARCH_PLAIN_H

#include <stdint.h>

/* The smallest w that fits. */
unsigned xc_cauchy_min_w(unsigned k, unsigned m);

/* Element [i][j] is 1 / (i XOR (m + j)). */
void xc_cauchy_original(unsigned k, unsigned m, unsigned w, uint16_t *coefficients);

/* Scales the columns so that row 0 is all ones, then each other row to its fewest bits. */
void xc_cauchy_normalize(unsigned k, unsigned m, unsigned w, uint16_t *coefficients);

#endif
