/*
 * The compiler's last pass: wraps a listing in a loop over groups, as a System V function
 *
 *     void kernel(const union xc_pointer *table, ptrdiff_t offset);
 *
 * The table holds the end of each cell and then the scratch memory. `offset` is minus the cells'
 * length, not zero, and counts up, so one register addresses all cells and ends the loop.
 */
#ifndef XC_JIT_LOOP_H
#define XC_JIT_LOOP_H

#include "codec/jit/allocate.h"
#include "codec/jit/x86.h"

struct xc_loop {
    unsigned w;
    unsigned prefetch; /* bytes ahead in each input cell, or 0 for none */
    bool stream;       /* outputs bypass the caches, and must be aligned */
};

/* The packets of scratch memory that any loop around the listing needs. */
size_t xc_loop_slots(const struct xc_listing *listing, bool avx512);

void xc_loop_emit(const struct xc_listing *listing, struct xc_loop loop, struct xc_x86 *out);

#endif
