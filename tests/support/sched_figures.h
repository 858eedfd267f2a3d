/*
 * The published XOR counts that the schedulers are held to. The tests check the quick ones, and the
 * report in docs/schedulers.md prints them all.
 */
#ifndef SCHED_FIGURES_H
#define SCHED_FIGURES_H

#include "tests/support/sched_samples.h"

enum figure_rule {
    FIGURE_EXACT, /* to the digits that were published */
    FIGURE_NEAR,  /* at most 2% more */
    FIGURE_AT_MOST,
    FIGURE_NONE, /* nothing was published */
};

struct figure {
    enum xs_method method;
    unsigned depth, threshold;
    enum figure_rule rule;
    const char *reference; /* a number; with † if it was measured and not printed in a paper */
    unsigned ms;           /* 0 for the method's default */
    bool slow;             /* left out of the tests */
    bool intermediates;
};

struct figure_set {
    const char *title;
    struct samples (*make)(void);
    unsigned words; /* the XORs are given for each of so many rows; 1 for the whole matrix */
    const struct figure *figures;
    size_t count;
};

/* By index, then NULL. */
const struct figure_set *figure_set_at(size_t index);

/* `xors` comes back in the set's unit. */
struct samples_result figure_measure(const struct figure_set *set, const struct figure *figure);

bool figure_holds(enum figure_rule rule, const char *reference, double value);

#endif
