#include "sched/anneal.h"

#include "sched/builder.h"
#include "sched/circuit.h"

#include <errno.h>
#include <stdlib.h>

enum {
    BATCH = 1024, /* moves at one temperature */
    MOVE_NS = 25,
    CERTAIN = 1 << 24, /* chances are out of this */
    SIBLING_BOOST = 4,
};

/*
 * For as many moves as there are gates: how many may add a gate at the start, and how many search
 * all nodes. Like the mix of moves, these were tuned on Cauchy and Blaum-Roth matrices.
 */
static const double UPHILL_RATE = 0.3, SCAN_RATE = 1.5;

struct walk {
    struct xs_circuit circuit;
    struct xs_random random;
    uint32_t uphill;  /* the chance to take a move that adds a gate */
    uint32_t *reader; /* for each node, a gate that was lately seen to use it */
    struct xs_op *best;
    uint32_t best_count;
};

static void save_if_best(struct walk *walk)
{
    if (walk->circuit.count <= walk->best_count) {
        walk->best_count = walk->circuit.count;
        xs_circuit_save(&walk->circuit, walk->best);
    }
}

/* Computes the gate as a + (b + c). Only this can lose the best circuit, so only this saves it. */
static void grow(struct walk *walk, uint32_t gate, uint32_t a, uint32_t b, uint32_t c)
{
    struct xs_circuit *circuit = &walk->circuit;
    if (b == c || circuit->count == circuit->capacity)
        return;
    save_if_best(walk);
    xs_circuit_rewire(circuit, gate, a, xs_circuit_add(circuit, b, c));
}

static bool try_operands(struct xs_circuit *circuit, uint32_t gate, uint32_t a, uint32_t b)
{
    if (xs_circuit_depends(circuit, a, b, gate))
        return false;
    xs_circuit_rewire(circuit, gate, a, b);
    return true;
}

/* (a + b) + c becomes a + (b + c). */
static void try_rotation(struct walk *walk, uint32_t gate, unsigned side, unsigned inner_side,
                         uint32_t dice)
{
    struct xs_circuit *circuit = &walk->circuit;
    const struct xs_node *nodes = circuit->nodes;
    uint32_t inner = nodes[gate].operands[side], c = nodes[gate].operands[!side];
    if (inner < circuit->inputs)
        return;
    uint32_t a = nodes[inner].operands[inner_side], b = nodes[inner].operands[!inner_side];
    uint32_t sum = xs_circuit_find(circuit, nodes[b].key ^ nodes[c].key);
    if (sum != XS_NO_NODE)
        try_operands(circuit, gate, a, sum);
    else if (nodes[inner].uses == 1 && b != c)
        xs_circuit_rotate(circuit, gate, side, inner_side);
    else if (dice < walk->uphill)
        grow(walk, gate, a, b, c);
}

/* a + b becomes (a + c) + (b + c), where some other gate is a + c. This brings in cancellation. */
static void try_sibling(struct walk *walk, uint32_t gate, unsigned side, uint32_t dice)
{
    struct xs_circuit *circuit = &walk->circuit;
    const struct xs_node *nodes = circuit->nodes;
    uint32_t a = nodes[gate].operands[side], b = nodes[gate].operands[!side];
    uint32_t sibling = walk->reader[a];
    walk->reader[a] = gate;
    if (sibling == gate || sibling < circuit->inputs || nodes[sibling].uses == 0)
        return;
    const uint32_t *operands = nodes[sibling].operands;
    if (operands[0] != a && operands[1] != a)
        return;
    uint32_t c = operands[operands[0] == a];
    uint32_t sum = xs_circuit_find(circuit, nodes[b].key ^ nodes[c].key);
    if (sum != XS_NO_NODE)
        try_operands(circuit, gate, sibling, sum);
    else if (dice / SIBLING_BOOST < walk->uphill && !xs_circuit_depends(circuit, c, c, gate))
        grow(walk, gate, sibling, b, c);
}

/* Looks among all nodes for another two that add up to the gate. */
static void try_any_pair(struct walk *walk, uint32_t gate)
{
    struct xs_circuit *circuit = &walk->circuit;
    const struct xs_node *nodes = circuit->nodes;
    uint32_t at = xs_random_below(&walk->random, circuit->count);
    for (uint32_t left = circuit->count; left > 0; left--) {
        uint32_t a = circuit->order[at];
        at = at + 1 == circuit->count ? 0 : at + 1;
        uint32_t b = xs_circuit_find(circuit, nodes[gate].key ^ nodes[a].key);
        if (b != XS_NO_NODE && a != nodes[gate].operands[0] && a != nodes[gate].operands[1] &&
            try_operands(circuit, gate, a, b))
            return;
    }
}

static void run_batch(struct walk *walk)
{
    struct xs_circuit *circuit = &walk->circuit;
    uint32_t scan = (uint32_t)(SCAN_RATE * CERTAIN / (circuit->count + 8));
    for (unsigned move = 0; move < BATCH && circuit->count > circuit->inputs; move++) {
        uint64_t bits = xs_random_next(&walk->random);
        uint32_t gates = circuit->count - circuit->inputs;
        uint32_t gate = circuit->order[circuit->inputs + ((bits >> 32) * gates >> 32)];
        uint32_t dice = bits >> 8 & (CERTAIN - 1);
        if (CERTAIN - dice <= scan)
            try_any_pair(walk, gate);
        else if (bits & 4)
            try_sibling(walk, gate, bits & 1, dice);
        else
            try_rotation(walk, gate, bits & 1, bits >> 1 & 1, dice);
    }
}

static void cool(struct walk *walk, const struct xs_annealing *annealing)
{
    double hottest = annealing->heat * UPHILL_RATE * CERTAIN / (walk->circuit.count + 16);
    for (uint64_t done = 0; done < annealing->moves; done += BATCH) {
        double left = 1 - (double)done / (double)annealing->moves;
        walk->uphill = (uint32_t)(hottest * (0.05 + 0.95 * left * left));
        run_batch(walk);
        if (annealing->budget && !xs_budget_spend(annealing->budget, BATCH * MOVE_NS))
            break;
    }
    save_if_best(walk);
}

static int walk_program(struct xs_program *program, const struct xs_annealing *annealing)
{
    struct walk walk = {.random = {xs_random_next(annealing->random)}, .best_count = UINT32_MAX};
    struct xs_circuit *circuit = &walk.circuit;
    int error = xs_circuit_init(circuit, program, annealing->random);
    if (error)
        return error;
    walk.reader = calloc(circuit->capacity, sizeof *walk.reader);
    walk.best = calloc(circuit->capacity, sizeof *walk.best);
    error = -ENOMEM;
    if (walk.reader && walk.best) {
        cool(&walk, annealing);
        struct xs_program graph = {circuit->inputs, circuit->capacity - circuit->inputs,
                                   circuit->output_count, walk.best, circuit->outputs};
        xs_program_free(program);
        error = xs_program_sort(&graph, program);
    }
    free(walk.reader);
    free(walk.best);
    xs_circuit_free(circuit);
    return error;
}

int xs_anneal(const struct xs_program *start, const struct xs_matrix *matrix,
              const struct xs_annealing *annealing, struct xs_program *program)
{
    bool transpose = (matrix->columns > matrix->rows) != annealing->wide;
    int error = xs_program_sort(start, program);
    if (error)
        return error;
    if (transpose)
        error = xs_program_transpose(program);
    if (!error)
        error = walk_program(program, annealing);
    if (!error && transpose)
        error = xs_program_transpose(program);
    if (!error)
        error = xs_program_check(program, matrix);
    if (!error && program->op_count <= start->op_count)
        return 0;
    xs_program_free(program);
    /* A failed check means that two sums had the same key. That costs this walk and no more. */
    return error && error != -EINVAL ? error : xs_program_sort(start, program);
}

int xs_program_improve(struct xs_program *program, const struct xs_matrix *matrix, uint64_t moves,
                       uint64_t seed)
{
    int error = xs_program_check(program, matrix);
    if (error)
        return error;
    struct xs_random random = {seed};
    struct xs_annealing annealing = {.moves = moves, .heat = 1, .random = &random};
    struct xs_program shorter;
    error = xs_anneal(program, matrix, &annealing, &shorter);
    if (!error)
        xs_program_keep_shorter(program, &shorter);
    return error;
}
