#include "sched/circuit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void hash_insert(struct xs_circuit *circuit, uint32_t node)
{
    uint32_t *bucket = &circuit->buckets[circuit->nodes[node].key >> circuit->bucket_shift];
    circuit->nodes[node].chain = *bucket;
    *bucket = node;
}

static void hash_remove(struct xs_circuit *circuit, uint32_t node)
{
    uint32_t *link = &circuit->buckets[circuit->nodes[node].key >> circuit->bucket_shift];
    while (*link != node)
        link = &circuit->nodes[*link].chain;
    *link = circuit->nodes[node].chain;
}

uint32_t xs_circuit_add(struct xs_circuit *circuit, uint32_t a, uint32_t b)
{
    struct xs_node *nodes = circuit->nodes;
    uint32_t gate = circuit->order[circuit->count];
    nodes[gate] = (struct xs_node){
        .key = nodes[a].key ^ nodes[b].key,
        .operands = {a, b},
        .place = circuit->count++,
    };
    nodes[a].uses++;
    nodes[b].uses++;
    hash_insert(circuit, gate);
    return gate;
}

static void remove_gate(struct xs_circuit *circuit, uint32_t gate)
{
    uint32_t last = circuit->order[--circuit->count];
    hash_remove(circuit, gate);
    circuit->nodes[last].place = circuit->nodes[gate].place;
    circuit->order[circuit->nodes[gate].place] = last;
    circuit->order[circuit->count] = gate;
}

static void release(struct xs_circuit *circuit, uint32_t node)
{
    size_t depth = 0;
    circuit->stack[depth++] = node;
    while (depth > 0) {
        node = circuit->stack[--depth];
        if (--circuit->nodes[node].uses > 0 || node < circuit->inputs)
            continue;
        remove_gate(circuit, node);
        circuit->stack[depth++] = circuit->nodes[node].operands[0];
        circuit->stack[depth++] = circuit->nodes[node].operands[1];
    }
}

void xs_circuit_rewire(struct xs_circuit *circuit, uint32_t gate, uint32_t a, uint32_t b)
{
    uint32_t *operands = circuit->nodes[gate].operands;
    uint32_t old_a = operands[0], old_b = operands[1];
    operands[0] = a;
    operands[1] = b;
    circuit->nodes[a].uses++;
    circuit->nodes[b].uses++;
    release(circuit, old_a);
    release(circuit, old_b);
}

void xs_circuit_rotate(struct xs_circuit *circuit, uint32_t gate, unsigned side,
                       unsigned inner_side)
{
    struct xs_node *nodes = circuit->nodes;
    uint32_t inner = nodes[gate].operands[side];
    uint32_t a = nodes[inner].operands[inner_side], c = nodes[gate].operands[!side];
    hash_remove(circuit, inner);
    nodes[inner].key ^= nodes[a].key ^ nodes[c].key;
    nodes[inner].operands[inner_side] = c;
    nodes[gate].operands[!side] = a;
    hash_insert(circuit, inner);
}

static uint32_t next_stamp(struct xs_circuit *circuit)
{
    if (circuit->stamp == UINT32_MAX) {
        for (uint32_t node = 0; node < circuit->capacity; node++)
            circuit->nodes[node].stamp = 0;
        circuit->stamp = 0;
    }
    return ++circuit->stamp;
}

bool xs_circuit_depends(struct xs_circuit *circuit, uint32_t a, uint32_t b, uint32_t gate)
{
    uint32_t stamp = next_stamp(circuit);
    size_t depth = 0;
    circuit->stack[depth++] = a;
    circuit->stack[depth++] = b;
    while (depth > 0) {
        uint32_t node = circuit->stack[--depth];
        if (node == gate)
            return true;
        if (node < circuit->inputs || circuit->nodes[node].stamp == stamp)
            continue;
        circuit->nodes[node].stamp = stamp;
        circuit->stack[depth++] = circuit->nodes[node].operands[0];
        circuit->stack[depth++] = circuit->nodes[node].operands[1];
    }
    return false;
}

/* The node for a XOR b, where XS_ZERO stands for a sum in which everything cancels. */
static uint32_t find_or_add(struct xs_circuit *circuit, uint32_t a, uint32_t b)
{
    if (a == XS_ZERO || b == XS_ZERO)
        return a == XS_ZERO ? b : a;
    if (a == b)
        return XS_ZERO;
    uint32_t node = xs_circuit_find(circuit, circuit->nodes[a].key ^ circuit->nodes[b].key);
    return node == XS_NO_NODE ? xs_circuit_add(circuit, a, b) : node;
}

static void load_program(struct xs_circuit *circuit, const struct xs_program *program,
                         uint32_t *node_of)
{
    for (uint32_t input = 0; input < program->inputs; input++)
        node_of[input] = input;
    for (size_t i = 0; i < program->op_count; i++)
        node_of[program->inputs + i] =
            find_or_add(circuit, node_of[program->ops[i].a], node_of[program->ops[i].b]);
    for (size_t row = 0; row < program->output_count; row++) {
        uint32_t output = program->outputs[row];
        circuit->outputs[row] = output == XS_ZERO ? XS_ZERO : node_of[output];
        if (circuit->outputs[row] != XS_ZERO)
            circuit->nodes[circuit->outputs[row]].uses++;
    }
    /* Upwards, so that releasing a gate frees only gates that the loop has passed. */
    for (uint32_t gate = circuit->inputs, end = circuit->count; gate < end; gate++) {
        if (circuit->nodes[gate].uses == 0) {
            circuit->nodes[gate].uses = 1;
            release(circuit, gate);
        }
    }
}

int xs_circuit_init(struct xs_circuit *circuit, const struct xs_program *program,
                    struct xs_random *random)
{
    size_t capacity = program->inputs + program->op_count + program->op_count / 2 + 16;
    if (capacity > INT32_MAX / 16)
        return -E2BIG;
    unsigned bucket_bits = 4;
    while ((size_t)1 << bucket_bits < 8 * capacity)
        bucket_bits++;
    *circuit = (struct xs_circuit){
        .inputs = (uint32_t)program->inputs,
        .count = (uint32_t)program->inputs,
        .capacity = (uint32_t)capacity,
        .nodes = calloc(capacity, sizeof *circuit->nodes),
        .order = calloc(capacity, sizeof *circuit->order),
        .buckets = malloc(sizeof *circuit->buckets << bucket_bits),
        .bucket_shift = 64 - bucket_bits,
        .stack = calloc(capacity + 2, sizeof *circuit->stack),
        .output_count = program->output_count,
        .outputs = calloc(program->output_count + 1, sizeof *circuit->outputs),
    };
    uint32_t *node_of = calloc(capacity, sizeof *node_of);
    if (!node_of || !circuit->nodes || !circuit->order || !circuit->buckets || !circuit->stack ||
        !circuit->outputs) {
        free(node_of);
        xs_circuit_free(circuit);
        return -ENOMEM;
    }
    memset(circuit->buckets, 0xff, sizeof *circuit->buckets << bucket_bits);
    for (uint32_t node = 0; node < capacity; node++)
        circuit->order[node] = node;
    for (uint32_t input = 0; input < circuit->inputs; input++) {
        circuit->nodes[input].key = xs_random_next(random);
        hash_insert(circuit, input);
    }
    load_program(circuit, program, node_of);
    free(node_of);
    return 0;
}

void xs_circuit_free(struct xs_circuit *circuit)
{
    free(circuit->nodes);
    free(circuit->order);
    free(circuit->buckets);
    free(circuit->stack);
    free(circuit->outputs);
    *circuit = (struct xs_circuit){0};
}

void xs_circuit_save(const struct xs_circuit *circuit, struct xs_op *ops)
{
    for (uint32_t gate = circuit->inputs; gate < circuit->capacity; gate++) {
        const uint32_t *operands = circuit->nodes[gate].operands;
        ops[gate - circuit->inputs] = (struct xs_op){operands[0], operands[1]};
    }
}
