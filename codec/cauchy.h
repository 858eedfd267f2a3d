/*
 * Cauchy matrices: m rows of k elements of GF(2^w), row by row, with k + m <= 2^w.
 *
 * The caller proves whatever is chosen here. Any Cauchy matrix passes, also with its rows and
 * columns scaled.
 */
#ifndef XC_CAUCHY_H
#define XC_CAUCHY_H

#include "codec/search/plain.h"
#include "codec/xorcodec.h"

/*
 * The field and matrix of a new code: the normalised one in the smallest field or, given search_ms,
 * the best that a search finds. The same request always gives the same matrix.
 */
int xc_cauchy_choose(const struct xc_request *request, unsigned *w, uint16_t *coefficients);

#endif
