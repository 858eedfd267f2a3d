/* Edmonds' blossom algorithm for matchings in general graphs. */
#ifndef XS_MATCHING_H
#define XS_MATCHING_H

#include "sched/budget.h"

#include <stddef.h>

#define XS_UNMATCHED UINT32_MAX

struct xs_edge {
    uint32_t a, b;  /* two different vertices */
    int64_t weight; /* below 2^60 */
};

/*
 * Sets mates[v] for each vertex to its partner, or XS_UNMATCHED, in a matching of the greatest
 * weight. With equal weights that is one of the most edges. -ENOMEM or -ETIMEDOUT.
 */
int xs_match(uint32_t vertices, const struct xs_edge *edges, size_t edge_count,
             struct xs_budget *budget, uint32_t *mates);

#endif
