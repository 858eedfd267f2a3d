/* The weights of X-Sets: for each sum of two values, how many rows it would bring closer. */
#ifndef XS_XSET_TALLY_H
#define XS_XSET_TALLY_H

#include "sched/budget.h"
#include "sched/xorsched.h"
#include "sched/xset_list.h"

struct xs_candidate {
    uint64_t key;
    struct xs_op op; /* the first pair that was seen to give it */
    uint32_t weight;
    uint32_t nearest;  /* the size of the smallest set that it shrinks */
    uint32_t last_row; /* so that a row counts once */
};

/* Starts as all zeros, and is reused from count to count. */
struct xs_tally {
    struct xs_candidate *candidates;
    size_t count;
    uint32_t *slots;
    size_t capacity;
};

/*
 * Counts the pairs in each row's smallest sets. `keys` has a linear hash for each value, so that
 * different pairs with one sum count together. -E2BIG means too many pairs.
 */
int xs_tally_count(struct xs_tally *tally, const struct xs_xset_list *lists, size_t rows,
                   const uint64_t *keys, struct xs_budget *budget);
void xs_tally_free(struct xs_tally *tally);

#endif
