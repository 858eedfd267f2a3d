/* Making plans: a piece, its schedule and its routine. A plan never changes once it is shared. */
#ifndef XC_PLAN_H
#define XC_PLAN_H

#include <stdatomic.h>

#include "codec/piece.h"
#include "codec/routine.h"

/*
 * With nothing `lost`, `wanted` is the one data shard of a parity update. That plan's inputs are
 * the shard's old cells, its new cells and the parity cells.
 */
struct xc_pattern {
    uint32_t lost, wanted;
};

struct xc_plan {
    atomic_uint references;
    struct xc_plan *predecessor; /* if set, holds a reference to the encoder that this replaced */
    size_t group;
    size_t input_count;
    uint32_t *inputs;

    /* For each run of the routine, its cells' places among the caller's inputs, then outputs. */
    size_t runs, run_inputs, run_outputs;
    uint16_t *places;

    struct xs_program program;
    struct xc_routine routine;
};

struct xc_recipe {
    const struct xc_generator *generator;
    struct xc_pattern pattern;
    enum xc_kernel kernel;
    unsigned search_ms;      /* 0 takes the quick scheduler */
    const uint8_t *schedule; /* if set, the untrusted bytes of a program to use instead */
    size_t schedule_size;
};

/* The new plan has one reference. */
int xc_plan_make(const struct xc_recipe *recipe, struct xc_plan **plan);

#endif
