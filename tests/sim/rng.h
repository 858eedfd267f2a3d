/* The simulator's seeded random numbers, from which all its choices come. */
#ifndef XORFS_SIM_RNG_H
#define XORFS_SIM_RNG_H

#include <stdbool.h>

#include "tests/support/noise.h"

struct rng {
    uint64_t seed, rolls;
};

static inline uint64_t rng_next(struct rng *rng)
{
    return noise_at(rng->seed, rng->rolls++);
}

/* From 0 to sides - 1. */
static inline unsigned rng_roll(struct rng *rng, uint64_t sides)
{
    return sides ? (unsigned)(rng_next(rng) % sides) : 0;
}

static inline bool rng_one_in(struct rng *rng, unsigned sides)
{
    return rng_roll(rng, sides) == 0;
}

#endif
