/* A program as text, JSON, a Graphviz graph or C. */
#ifndef XORSCHED_LISTING_H
#define XORSCHED_LISTING_H

#include "tools/xorsched/cli.h"

struct store {
    uint32_t value, row;
};

struct listing {
    struct xs_program program;
    enum xs_method method;
    bool optimal;
    uint32_t *slots; /* from xs_program_slots */
    size_t slot_count;
    struct store *stores; /* one for each row, by value */
};

/* Schedules the matrix. The listing must be freed even after an error. */
int listing_make(const struct xs_matrix *matrix, const struct xs_options *options,
                 enum xs_order order, struct listing *listing);
void listing_free(struct listing *listing);

void listing_print(const struct listing *listing, enum format format);

#endif
