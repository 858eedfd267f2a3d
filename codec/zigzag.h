/*
 * The substrip arithmetic of the Z codes.
 *
 * A substrip's number is a vector of k - 1 digits modulo m, most significant first. With step(j)
 * the vector of j ones and then zeros, substrip x of parity i takes substrip x - i * step(j) of
 * data shard j. Adding one vector to every substrip of an equation gives another equation with the
 * same coefficients, which is why one small program serves a whole stripe.
 *
 * A code with one substrip has vectors of no digits, and every function here then gives 0.
 */
#ifndef XC_ZIGZAG_H
#define XC_ZIGZAG_H

#include "codec/xorcodec.h"

/* x + times * y. `times` may be negative. */
unsigned xc_zigzag_add(const struct xc_shape *shape, unsigned x, int times, unsigned y);

unsigned xc_zigzag_step(const struct xc_shape *shape, unsigned shard);

/* Whether the other data shards give this substrip to the repair of data shard `lost`. */
bool xc_zigzag_repairs(const struct xc_shape *shape, unsigned lost, unsigned substrip);

/* The cell of the same shard whose substrip is `shift` further. */
uint32_t xc_zigzag_shift(const struct xc_shape *shape, uint32_t cell, unsigned shift);

/* The cell of data shard `shard` that a parity cell takes. */
uint32_t xc_zigzag_source(const struct xc_shape *shape, uint32_t parity_cell, unsigned shard);

/* The cell of parity number `parity` (0..m-1) that takes a data cell. */
uint32_t xc_zigzag_sink(const struct xc_shape *shape, uint32_t data_cell, unsigned parity);

#endif
