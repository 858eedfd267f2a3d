/*
 * Sums to machine code for AVX2 or AVX-512. The code is written to private pages, which then become
 * executable and read-only in one step; they are never writable and executable at once.
 */
#ifndef XC_JIT_COMPILER_H
#define XC_JIT_COMPILER_H

#include "codec/interpreter.h"

/* One listing is compiled twice, and the size of a run's cells picks the function. */
enum xc_reach {
    XC_CACHED,
    XC_UNCACHED, /* prefetches, and streams the outputs */
    XC_REACH_COUNT,
};

struct xc_machine {
    uint8_t *pages;
    size_t size;
    size_t starts[XC_REACH_COUNT], ends[XC_REACH_COUNT]; /* of each function in the pages */
    size_t input_cells, cells;
    size_t scratch; /* bytes */
    size_t cost;    /* of the listing */
};

struct xc_compilation {
    unsigned w;
    bool avx512;
    bool thorough; /* takes some milliseconds more to try several orders */
};

/* The cost that xc_machine_build would give, on any CPU. */
int xc_machine_cost(const struct xc_sums *sums, struct xc_compilation how, size_t *cost);

/* Gives -EPERM when the system denies executable memory. */
int xc_machine_build(const struct xc_sums *sums, struct xc_compilation how,
                     struct xc_machine *machine);
void xc_machine_free(struct xc_machine *machine);

/* The CPU must have the instructions. Overwrites the table. */
void xc_machine_run(const struct xc_machine *machine, union xc_pointer *table, size_t length);

#endif
