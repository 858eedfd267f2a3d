/*
 * The X-Sets heuristics of Plank, Schuman and Robison. Each step adds the sum of two values of some
 * row's smallest set. The techniques differ only in which.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/matching.h"
#include "sched/methods.h"
#include "sched/random.h"
#include "sched/starts.h"
#include "sched/xset_tally.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_LOOKAHEADS = 32, /* MW² tries only so many of the tied sums */
};

struct state {
    struct xs_job *job;
    struct xs_builder builder;
    struct xs_starts starts;    /* start i is op i */
    struct xs_xset_list *lists; /* for each row */
    uint64_t *keys;             /* a random linear hash of each value */
    uint32_t *partners;         /* for each value, the one that with it makes the newest sum */
    uint32_t *set;              /* room for one */
    uint64_t *rest;             /* room for one row */
    struct xs_tally *tally, *ahead;
    int error; /* of add_sets, which as a visitor cannot return it */
};

static uint32_t value_count(const struct state *state)
{
    return (uint32_t)(state->builder.program.inputs + state->builder.program.op_count);
}

/* Gives a row the set of these starts and of the inputs that they leave. */
static int add_set(struct state *state, size_t row, const struct xs_combination *start,
                   const uint64_t *sum)
{
    const struct xs_matrix *matrix = state->job->matrix;
    uint32_t *set = state->set;
    set[0] = 0;
    xs_bits_xor(state->rest, xs_matrix_row(matrix, row), sum, matrix->words);
    XS_EACH_ONE (column, state->rest, matrix->words)
        set[++set[0]] = (uint32_t)column;
    for (size_t i = start->count; i-- > 0;)
        set[++set[0]] = start->values[i];
    return xs_xset_list_add(&state->lists[row], set);
}

static size_t add_sets(void *context, const struct xs_combination *start, const uint64_t *sum)
{
    struct state *state = context;
    const struct xs_matrix *matrix = state->job->matrix;
    size_t work = matrix->rows * matrix->words;
    for (size_t row = 0; row < matrix->rows && !state->error; row++) {
        const struct xs_xset_list *list = &state->lists[row];
        if (list->smallest < 2)
            continue;
        size_t inputs = xs_bits_distance(xs_matrix_row(matrix, row), sum, matrix->words);
        if (start->count + inputs <= list->smallest + list->threshold) {
            state->error = add_set(state, row, start, sum);
            work += 4 * list->count;
        }
    }
    return work;
}

static void add_sum_of(const struct state *state, uint64_t *sum, uint32_t value)
{
    size_t inputs = state->builder.program.inputs, words = state->starts.words;
    if (value < inputs)
        sum[value / 64] ^= UINT64_C(1) << (value % 64);
    else
        xs_bits_xor(sum, sum, state->starts.sums + (value - inputs) * words, words);
}

/* Fills `partners`, and returns the value that has the key, or the next new one. */
static uint32_t find_partners(struct state *state, uint64_t key)
{
    uint32_t values = value_count(state), found = values;
    memset(state->partners, 0xff, (values + (size_t)1) * sizeof *state->partners);
    for (uint32_t a = 0; a < values; a++) {
        uint64_t wanted = key ^ state->keys[a];
        if (wanted == 0)
            found = a;
        for (uint32_t b = a + 1; b < values; b++)
            if (state->keys[b] == wanted)
                state->partners[a] = b;
    }
    xs_budget_spend(&state->job->budget, (uint64_t)values * values / 4);
    return found;
}

static int take(struct state *state, struct xs_op op)
{
    uint64_t key = state->keys[op.a] ^ state->keys[op.b];
    uint32_t value = find_partners(state, key);
    for (size_t row = 0; row < state->job->matrix->rows; row++)
        if (state->lists[row].smallest >= 2)
            xs_xset_list_merge(&state->lists[row], state->partners, value);
    if (value < value_count(state))
        return 0;
    xs_builder_xor(&state->builder, op.a, op.b);
    state->keys[value] = key;
    uint64_t *sum = xs_starts_add(&state->starts, value);
    memset(sum, 0, state->starts.words * sizeof *sum);
    add_sum_of(state, sum, op.a);
    add_sum_of(state, sum, op.b);
    xs_starts_visit(&state->starts, &state->job->budget, add_sets, state);
    return state->error;
}

static int count_weights(struct state *state, struct xs_tally *tally)
{
    return xs_tally_count(tally, state->lists, state->job->matrix->rows, state->keys,
                          &state->job->budget);
}

static uint64_t rank(enum xs_method method, const struct xs_candidate *candidate)
{
    uint64_t weight = candidate->weight, nearness = UINT32_MAX - candidate->nearest;
    if (candidate->nearest == 2)
        return UINT64_MAX; /* it is a row: Theorem 4.1 */
    if (method == XS_UBER_XSET)
        return nearness << 32 | weight;
    return weight << 32 | (method == XS_MW_SS ? nearness : 0);
}

/* Keeps only the candidates of the highest rank. */
static void keep_leaders(enum xs_method method, struct xs_tally *tally)
{
    uint64_t best = 0;
    size_t kept = 0;
    for (size_t i = 0; i < tally->count; i++) {
        uint64_t standing = rank(method, &tally->candidates[i]);
        if (standing > best) {
            best = standing;
            kept = 0;
        }
        if (standing == best)
            tally->candidates[kept++] = tally->candidates[i];
    }
    tally->count = kept;
}

static int choose_by_matching(struct state *state, struct xs_op *op)
{
    const struct xs_tally *leaders = state->tally;
    struct xs_edge *edges = calloc(leaders->count, sizeof *edges);
    if (!edges)
        return -ENOMEM;
    for (size_t i = 0; i < leaders->count; i++)
        edges[i] = (struct xs_edge){leaders->candidates[i].op.a, leaders->candidates[i].op.b, 1};
    uint32_t *mates = state->partners;
    int error = xs_match(value_count(state), edges, leaders->count, &state->job->budget, mates);
    for (size_t i = leaders->count; !error && i-- > 0;)
        if (mates[edges[i].a] == edges[i].b)
            *op = leaders->candidates[i].op;
    free(edges);
    return error;
}

/* Takes the op on a copy of the sets, and scores the greatest weight and how many sums have it. */
static int look_ahead(struct state *state, struct xs_op op, uint64_t *score)
{
    size_t rows = state->job->matrix->rows, op_count = state->builder.program.op_count;
    struct xs_xset_list *real = state->lists, *copies = calloc(rows + 1, sizeof *copies);
    if (!copies)
        return -ENOMEM;
    int error = 0;
    for (size_t row = 0; !error && row < rows; row++)
        error = xs_xset_list_copy(&copies[row], &real[row]);
    state->lists = copies;
    if (!error)
        error = take(state, op);
    if (!error)
        error = count_weights(state, state->ahead);
    *score = 0;
    for (size_t i = 0; !error && i < state->ahead->count; i++) {
        uint64_t weight = state->ahead->candidates[i].weight;
        if (weight > *score >> 32)
            *score = weight << 32;
        *score += weight == *score >> 32;
    }
    state->lists = real;
    state->builder.program.op_count = state->starts.count = op_count;
    for (size_t row = 0; row < rows; row++)
        xs_xset_list_free(&copies[row]);
    free(copies);
    return error;
}

static int choose_by_lookahead(struct state *state, struct xs_op *op)
{
    const struct xs_tally *leaders = state->tally;
    size_t tries = leaders->count < MAX_LOOKAHEADS ? leaders->count : MAX_LOOKAHEADS;
    uint64_t best = 0;
    for (size_t i = 0; i < tries; i++) {
        struct xs_op tried = leaders->candidates[i * leaders->count / tries].op;
        uint64_t score;
        int error = look_ahead(state, tried, &score);
        if (error)
            return error;
        if (score > best) {
            best = score;
            *op = tried;
        }
    }
    return 0;
}

static int choose(struct state *state, struct xs_op *op)
{
    enum xs_method method = state->job->options.method;
    keep_leaders(method, state->tally);
    const struct xs_candidate *first = &state->tally->candidates[0];
    *op = first->op;
    if (state->tally->count == 1 || first->nearest == 2)
        return 0;
    if (method == XS_MW_MATCHING)
        return choose_by_matching(state, op);
    return method == XS_MW2 ? choose_by_lookahead(state, op) : 0;
}

static int start_sets(struct state *state)
{
    const struct xs_matrix *matrix = state->job->matrix;
    struct xs_random random = {state->job->options.seed};
    for (size_t column = 0; column < matrix->columns; column++)
        state->keys[column] = xs_random_next(&random);
    const uint64_t *nothing = state->starts.partial;
    int error = 0;
    for (size_t row = 0; !error && row < matrix->rows; row++) {
        size_t ones = xs_bits_count(xs_matrix_row(matrix, row), matrix->words);
        state->lists[row] = xs_xset_list_make((uint32_t)ones, state->job->options.threshold);
        error = add_set(state, row, &(struct xs_combination){0}, nothing);
    }
    return error;
}

static int schedule(struct state *state)
{
    int error = start_sets(state);
    while (!error) {
        error = count_weights(state, state->tally);
        if (error || state->tally->count == 0)
            break;
        struct xs_op op;
        error = choose(state, &op);
        if (!error)
            error = take(state, op);
    }
    for (size_t row = 0; !error && row < state->job->matrix->rows; row++)
        for (size_t i = 0; i < state->lists[row].count; i++)
            if (xs_xset_at(&state->lists[row], i)[0] == 1)
                state->builder.program.outputs[row] = xs_xset_at(&state->lists[row], i)[1];
    return error;
}

int xs_run_xsets(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    struct xs_tally tally = {0}, ahead = {0};
    struct state state = {.job = job, .tally = &tally, .ahead = &ahead};
    int error = xs_builder_for_matrix(&state.builder, matrix);
    size_t capacity = state.builder.capacity;
    if (!error)
        error = xs_starts_init(&state.starts, matrix->words, capacity, job->options.depth);
    if (error)
        return xs_builder_finish(&state.builder, error, program);
    state.lists = calloc(matrix->rows + 1, sizeof *state.lists);
    state.keys = calloc(matrix->columns + capacity + 1, sizeof *state.keys);
    state.partners = calloc(matrix->columns + capacity + 1, sizeof *state.partners);
    state.set = calloc(matrix->columns + XS_MAX_DEPTH + 1, sizeof *state.set);
    state.rest = calloc(matrix->words + 1, sizeof *state.rest);
    bool allocated = state.lists && state.keys && state.partners && state.set && state.rest;
    error = allocated ? schedule(&state) : -ENOMEM;
    for (size_t row = 0; state.lists && row < matrix->rows; row++)
        xs_xset_list_free(&state.lists[row]);
    free(state.lists);
    free(state.keys);
    free(state.partners);
    free(state.set);
    free(state.rest);
    xs_tally_free(&tally);
    xs_tally_free(&ahead);
    xs_starts_free(&state.starts);
    return xs_builder_finish(&state.builder, error, program);
}
