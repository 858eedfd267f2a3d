/* The matrices that the papers measure, and random ones. Any failure here aborts. */
#ifndef SCHED_SAMPLES_H
#define SCHED_SAMPLES_H

#include "codec/search/search.h"
#include "sched/random.h"

/* One or more matrices, over which a figure is a mean. */
struct samples {
    struct xs_matrix *matrices;
    size_t count;
};

struct samples_result {
    double xors, copies, ms; /* means */
    size_t proved;
};

/* Aborts with the message unless `error` is 0. */
void samples_require(int error, const char *what);

/* The bit matrices of the elements `first` to `last` of GF(2^w). */
struct samples samples_elements(unsigned w, unsigned first, unsigned last);
struct samples samples_cauchy(struct xc_search search);

/* With no loss the encoding matrix, else the decoding of each set of so many data shards. */
struct samples samples_of(const struct xc_code *code, unsigned losses);
struct samples samples_code(struct xc_request request, unsigned losses);

/* Each entry is 1 with a chance of `percent`. */
struct samples samples_random(struct xs_random *random, size_t rows, size_t columns,
                              unsigned percent);

/* These two free the samples. */
double samples_ones(struct samples samples);
struct samples_result samples_schedule(struct samples samples, struct xs_options options);

void samples_free(struct samples samples);

#endif
