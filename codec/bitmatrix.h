/*
 * A code's bit matrices written out in full, for tools that study them. Rows and columns are
 * packets: packet l of the n-th cell is number n * w + l. The caller frees the matrix.
 */
#ifndef XC_BITMATRIX_H
#define XC_BITMATRIX_H

#include "codec/xorcodec.h"
#include "sched/xorsched.h"

/* Rows are the parity cells, and columns the data cells. */
int xc_bitmatrix_encoding(const struct xc_code *code, struct xs_matrix *matrix);

/*
 * Rows are the cells of the `lost` shards, a bit mask, and columns the cells that xc_plan_inputs
 * lists for them. Gives -EIO when they cannot be had, and -EINVAL for no shard or an unknown one.
 */
int xc_bitmatrix_decoding(const struct xc_code *code, uint32_t lost, struct xs_matrix *matrix);

/* A `cauchy` code of a given matrix, m rows of k. Gives -EINVAL unless it is proved. */
int xc_bitmatrix_cauchy_code(unsigned k, unsigned m, unsigned w, const uint16_t *coefficients,
                             struct xc_code **code);

#endif
