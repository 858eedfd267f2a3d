/* Reed-Solomon matrices: m rows of k elements of GF(2^w), row by row. */
#ifndef XC_VANDERMONDE_H
#define XC_VANDERMONDE_H

#include "codec/xorcodec.h"

/* Element [i][j] is 2^(i * j). On its own this is a code only for m <= 3 and k < 2^w. */
void xc_vandermonde_powers(unsigned k, unsigned m, unsigned w, uint16_t *coefficients);

/*
 * The matrix of a new code. For m <= 3 it is the powers, or with time to search, the rows and the
 * cyclic run of their columns that schedule best (Huang, Li and Chen). For more parity it is the
 * systematic form of the extended Vandermonde matrix, which needs k + m <= 2^w.
 */
int xc_vandermonde_choose(const struct xc_request *request, unsigned w, uint16_t *coefficients);

#endif
