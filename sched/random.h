/* A small seeded generator (SplitMix64) that gives the same numbers on every machine. */
#ifndef XS_RANDOM_H
#define XS_RANDOM_H

#include <stdint.h>

struct xs_random {
    uint64_t state;
};

static inline uint64_t xs_random_next(struct xs_random *random)
{
    uint64_t mixed = random->state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

/* From 0 to bound - 1. */
static inline uint32_t xs_random_below(struct xs_random *random, uint32_t bound)
{
    return (uint32_t)((xs_random_next(random) >> 32) * bound >> 32);
}

/* At least 0 and less than 1. */
static inline double xs_random_fraction(struct xs_random *random)
{
    return (double)(xs_random_next(random) >> 11) * 0x1p-53;
}

#endif
