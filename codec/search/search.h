/*
 * Looking for Cauchy matrices that encode in few XORs. Every result is a Cauchy matrix, perhaps
 * with its rows and columns scaled, and so is MDS. No search reads the clock: `ms` is turned into a
 * count of steps, so the same request gives the same matrix however busy the machine is.
 */
#ifndef XC_SEARCH_H
#define XC_SEARCH_H

#include "codec/xorcodec.h"
#include "sched/xorsched.h"

enum xc_search_kind {
    XC_SEARCH_ORIGINAL,
    XC_SEARCH_NORMALIZED,
    XC_SEARCH_GOOD,     /* Plank's GC */
    XC_SEARCH_OPTIMAL,  /* the fewest ones of any unscaled Cauchy matrix */
    XC_SEARCH_ANNEALED, /* Zhou and Tian's two searches */
    XC_SEARCH_GENETIC,
    XC_SEARCH_BEST, /* scales rows and columns freely, and judges by annealed schedules */
    XC_SEARCH_KIND_COUNT,
};

/* What the annealed and the genetic search minimise. */
enum xc_search_cost {
    XC_COST_OPERATIONS, /* XORs and copies */
    XC_COST_XORS,
    XC_COST_WEIGHTED, /* three for a XOR and two for a copy */
};

enum xc_search_crossover {
    XC_CROSSOVER_COMMON, /* the elements that both parents have come first */
    XC_CROSSOVER_RANDOM,
};

struct xc_search {
    enum xc_search_kind kind;
    unsigned k, m;
    unsigned w; /* 0 takes the smallest that fits; XC_SEARCH_BEST then tries the next one too */
    unsigned ms;
    bool compiled; /* XC_SEARCH_BEST judges wide shapes by the cost of AVX-512 code, on any CPU */
    uint64_t seed;
    enum xc_search_cost cost;
    enum xc_search_crossover crossover;
};

const char *xc_search_kind_name(enum xc_search_kind kind);

/*
 * Writes m rows of k elements of GF(2^*w). Gives -EINVAL unless k and m are at least 1 and within
 * the library's limits and k + m <= 2^w, and -E2BIG where enumeration would take too long.
 */
int xc_search_run(const struct xc_search *search, unsigned *w, uint16_t *coefficients);

/* The XORs and copies of a bit matrix under Zhou and Tian's schedule, which pairs inputs only. */
int xc_search_count_operations(const struct xs_matrix *matrix, size_t *xors, size_t *copies);

#endif
