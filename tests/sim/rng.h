/* The simulator's only source of chance. */
#ifndef XORFS_SIM_RNG_H
#define XORFS_SIM_RNG_H

#include <stdbool.h>

#include "tests/support/noise.h"

struct dice {
    uint64_t seed, rolls;
};

static inline uint64_t dice_next(struct dice *dice)
{
    return noise_at(dice->seed, dice->rolls++);
}

/* From 0 to sides - 1. */
static inline unsigned dice_roll(struct dice *dice, uint64_t sides)
{
    return sides ? (unsigned)(dice_next(dice) % sides) : 0;
}

static inline bool dice_one_in(struct dice *dice, unsigned sides)
{
    return dice_roll(dice, sides) == 0;
}

#endif
