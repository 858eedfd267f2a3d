/*
 * A program as a graph that is cheap to edit. Each node has a key, a random linear hash of the sum
 * that it computes, so the key of a XOR is the XOR of the keys. No two nodes have the same key.
 * Nodes 0..inputs-1 are the inputs; the others, the gates, live for as long as they are used.
 */
#ifndef XS_CIRCUIT_H
#define XS_CIRCUIT_H

#include "sched/random.h"
#include "sched/xorsched.h"

#define XS_NO_NODE UINT32_MAX

struct xs_node {
    uint64_t key;
    uint32_t operands[2];
    uint32_t uses;  /* by gates and by rows */
    uint32_t chain; /* the next node in its hash bucket */
    uint32_t place; /* its index in `order` */
    uint32_t stamp; /* the last search that saw it */
};

struct xs_circuit {
    uint32_t inputs, count, capacity; /* of nodes, inputs included */
    struct xs_node *nodes;
    uint32_t *order; /* the inputs, then the live gates up to `count`, then the spare nodes */
    uint32_t *buckets;
    unsigned bucket_shift;
    uint32_t *stack;
    uint32_t stamp;
    size_t output_count;
    uint32_t *outputs;
};

int xs_circuit_init(struct xs_circuit *circuit, const struct xs_program *program,
                    struct xs_random *random);
void xs_circuit_free(struct xs_circuit *circuit);

/* Writes capacity - inputs ops, which with `outputs` make a graph for xs_program_sort. */
void xs_circuit_save(const struct xs_circuit *circuit, struct xs_op *ops);

static inline uint32_t xs_circuit_find(const struct xs_circuit *circuit, uint64_t key)
{
    uint32_t node = circuit->buckets[key >> circuit->bucket_shift];
    while (node != XS_NO_NODE && circuit->nodes[node].key != key)
        node = circuit->nodes[node].chain;
    return node;
}

/* A new gate, not yet used. There must be room, and no node with its key. */
uint32_t xs_circuit_add(struct xs_circuit *circuit, uint32_t a, uint32_t b);

/* Gives a gate two other operands with the same sum, and drops what falls out of use. */
void xs_circuit_rewire(struct xs_circuit *circuit, uint32_t gate, uint32_t a, uint32_t b);

/*
 * Turns (a + b) + c into (c + b) + a in place, where a + b is operand `side` of the gate, a is its
 * operand `inner_side`, nothing else uses it, and no node is c + b.
 */
void xs_circuit_rotate(struct xs_circuit *circuit, uint32_t gate, unsigned side,
                       unsigned inner_side);

/* Whether a or b is the gate or is computed from it. */
bool xs_circuit_depends(struct xs_circuit *circuit, uint32_t a, uint32_t b, uint32_t gate);

#endif
