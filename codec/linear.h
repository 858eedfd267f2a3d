/* Linear algebra on bit matrices. A function that makes a matrix leaves none when it fails. */
#ifndef XC_LINEAR_H
#define XC_LINEAR_H

#include "sched/xorsched.h"

/* A w by w block of a matrix, by the block's row and column. */
struct xc_block {
    size_t row, column;
};

/* Adds a block of `from` to a block of `to`. */
void xc_linear_add_block(struct xs_matrix *to, struct xc_block target, const struct xs_matrix *from,
                         struct xc_block source, unsigned w);
void xc_linear_add_identity(struct xs_matrix *to, struct xc_block target, unsigned w);

int xc_linear_multiply(const struct xs_matrix *left, const struct xs_matrix *right,
                       struct xs_matrix *product);

/*
 * Destroys the square matrix, and gives -EIO when it is singular. `inverse` may be NULL, to ask
 * only that.
 */
int xc_linear_invert(struct xs_matrix *matrix, struct xs_matrix *inverse);

#endif
