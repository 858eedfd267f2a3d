/* A program as text, JSON, a Graphviz graph or C. */
#ifndef XORSCHED_LISTING_H
#define XORSCHED_LISTING_H

#include "tools/xorsched/cli.h"

struct listing {
    struct xs_program program;
    enum xs_method method;
    bool optimal;
    uint32_t *slots; /* from xs_program_slots */
    size_t slot_count;
};

void listing_print(const struct listing *listing, enum format format);

#endif
