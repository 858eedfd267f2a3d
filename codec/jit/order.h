/*
 * The compiler's first pass: cuts sums into XORs of two or three values, in an order that keeps few
 * values live.
 */
#ifndef XC_JIT_ORDER_H
#define XC_JIT_ORDER_H

#include "codec/sums.h"

/* Values 0..inputs-1 are input packets, and link i defines value inputs + i. */
struct xc_link {
    uint32_t count; /* of sources: none gives zero, and one a copy */
    uint32_t sources[3];
    uint32_t output; /* the packet that it is stored to, or XC_NONE */
};

struct xc_order {
    size_t inputs, outputs, count;
    struct xc_link *links;
};

/*
 * `arity` is 2 or 3. Variant 0 finishes one sum after another, in linear time. The others take
 * whichever XOR frees most registers, in quadratic time, and differ in how they break ties. They
 * also try to read each cell's w packets in address order, which the CPU's prefetcher rewards.
 */
int xc_order_build(const struct xc_sums *sums, unsigned w, unsigned arity, unsigned variant,
                   struct xc_order *order);
void xc_order_free(struct xc_order *order);

#endif
