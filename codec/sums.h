/*
 * An XOR program as the kernels want it: sums of many terms. A value that is used once is folded
 * into its user, which leaves a kernel free to add the terms in any order and two at a time.
 */
#ifndef XC_SUMS_H
#define XC_SUMS_H

#include "sched/xorsched.h"

#define XC_NONE UINT32_MAX

struct xc_sum {
    uint32_t first, count; /* in `terms`. No terms make zero, and a term may repeat. */
    uint32_t output;       /* the packet that it is stored to, or XC_NONE */
};

/*
 * Values 0..inputs-1 are input packets, and sum i is value inputs + i. Terms are earlier values.
 * Each output has a sum of its own, and the order is depth first from the outputs.
 */
struct xc_sums {
    size_t inputs, outputs, count, term_count;
    struct xc_sum *sums;
    uint32_t *terms;
};

/* The program must be well formed. */
int xc_sums_build(const struct xs_program *program, struct xc_sums *sums);
void xc_sums_free(struct xc_sums *sums);

#endif
