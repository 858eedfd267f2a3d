/*
 * The compiler's second pass: gives values registers. When none is free, the value whose next use
 * is furthest away loses its own (Belady's rule). An input is then simply read again, and anything
 * else is spilled to scratch memory.
 */
#ifndef XC_JIT_ALLOCATE_H
#define XC_JIT_ALLOCATE_H

#include "codec/jit/order.h"

enum {
    XC_MAX_REGISTERS = 32,
    XC_IN_MEMORY = 0xff, /* in place of a register: the instruction's packet */
};

enum xc_opcode {
    XC_OP_ZERO,  /* target = 0 */
    XC_OP_MOVE,  /* target = last */
    XC_OP_XOR,   /* target = first ^ last */
    XC_OP_XOR3,  /* target ^= first ^ last */
    XC_OP_STORE, /* packet = target */
};

/* Packets are numbered through the inputs, the outputs and then the spill slots. */
struct xc_instruction {
    enum xc_opcode opcode;
    uint8_t target, first, last; /* only `last` may be XC_IN_MEMORY, as it is for a store */
    uint32_t packet;
};

struct xc_listing {
    size_t inputs, outputs, slots, count;
    struct xc_instruction *instructions;
};

int xc_listing_build(const struct xc_order *order, unsigned registers, struct xc_listing *listing);
void xc_listing_free(struct xc_listing *listing);

/* Instructions, plus loads, plus twice the stores, which a CPU does at half the rate. */
size_t xc_listing_cost(const struct xc_listing *listing);

#endif
