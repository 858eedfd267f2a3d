/*
 * The sums from which a row may be started, shared by Uber-CSHR and X-Sets: a row is some of these
 * together, plus whichever inputs they leave to be added.
 */
#ifndef XS_STARTS_H
#define XS_STARTS_H

#include "sched/budget.h"
#include "sched/xorsched.h"

struct xs_starts {
    size_t words, count, depth;
    uint64_t *sums;   /* `words` for each start */
    uint32_t *values; /* what each is called in the program */
    uint64_t *partial;
};

struct xs_combination {
    size_t count;
    uint32_t values[XS_MAX_DEPTH]; /* the newest first */
};

/* Returns the work that it did, for the budget. */
typedef size_t xs_combination_visitor(void *context, const struct xs_combination *combination,
                                      const uint64_t *sum);

/* -E2BIG if `capacity` starts would take unreasonable memory. */
int xs_starts_init(struct xs_starts *starts, size_t words, size_t capacity, size_t depth);
void xs_starts_free(struct xs_starts *starts);

/* Adds a start, and returns its sum for the caller to fill. */
uint64_t *xs_starts_add(struct xs_starts *starts, uint32_t value);

/* Visits each combination of at most `depth` starts that has the newest. False if time ran out. */
bool xs_starts_visit(struct xs_starts *starts, struct xs_budget *budget,
                     xs_combination_visitor *visit, void *context);

#endif
