/*
 * Simulated annealing on a program itself. Each move computes one value in another way, so the
 * program is right at all times, and it shrinks whenever a value falls out of use.
 */
#ifndef XS_ANNEAL_H
#define XS_ANNEAL_H

#include "sched/budget.h"
#include "sched/random.h"
#include "sched/xorsched.h"

struct xs_annealing {
    uint64_t moves;
    double heat; /* 1 suits most programs */
    /*
     * The walk is far better on whichever of the matrix and its transpose has fewer columns, as
     * sums of few inputs meet by chance much more often. This takes the other one.
     */
    bool wide;
    struct xs_random *random;
    struct xs_budget *budget; /* may be NULL */
};

/* Makes a checked program for the matrix, no longer than `start`, which must be right. */
int xs_anneal(const struct xs_program *start, const struct xs_matrix *matrix,
              const struct xs_annealing *annealing, struct xs_program *program);

#endif
