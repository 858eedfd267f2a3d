/*
 * Huang, Li and Chen's Subex: of the pairs that most rows share, compute as many disjoint ones as
 * possible, and repeat. The weighted form prefers among those the values with the fewest partners.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/matching.h"
#include "sched/methods.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_WORDS = 1 << 26,
    MAX_EDGES = 1 << 24,
};

struct state {
    struct xs_job *job;
    struct xs_builder builder;
    struct xs_matrix users; /* a row for each value: the rows of the matrix that have to add it */
    uint32_t *degrees, *mates;
    struct xs_edge *edges;
    size_t edge_count, edge_capacity;
};

static int add_edge(struct state *state, uint32_t a, uint32_t b)
{
    if (state->edge_count == state->edge_capacity) {
        size_t capacity = 2 * state->edge_capacity + 64;
        if (capacity > MAX_EDGES)
            return -E2BIG;
        struct xs_edge *edges = realloc(state->edges, capacity * sizeof *edges);
        if (!edges)
            return -ENOMEM;
        state->edges = edges;
        state->edge_capacity = capacity;
    }
    state->edges[state->edge_count++] = (struct xs_edge){a, b, 1};
    return 0;
}

static size_t shared_rows(const struct xs_matrix *users, uint32_t a, uint32_t b)
{
    size_t count = 0;
    for (size_t i = 0; i < users->words; i++)
        count += xs_popcount(xs_matrix_row(users, a)[i] & xs_matrix_row(users, b)[i]);
    return count;
}

/* Lists the pairs that most rows share, if at least two do. */
static int find_edges(struct state *state, uint32_t values)
{
    size_t most = 2;
    state->edge_count = 0;
    memset(state->degrees, 0, values * sizeof *state->degrees);
    for (uint32_t a = 0; a < values; a++) {
        if (!xs_budget_spend(&state->job->budget, (values - a) * state->users.words))
            return -ETIMEDOUT;
        for (uint32_t b = a + 1; b < values; b++) {
            size_t shared = shared_rows(&state->users, a, b);
            state->degrees[a] += shared > 0;
            state->degrees[b] += shared > 0;
            if (shared > most) {
                most = shared;
                state->edge_count = 0;
            }
            int error = shared == most ? add_edge(state, a, b) : 0;
            if (error)
                return error;
        }
    }
    return 0;
}

static void weigh_edges(struct state *state, uint32_t values)
{
    /* More than all degrees together, so that the number of edges still comes first. */
    int64_t base = (int64_t)values * values;
    for (size_t i = 0; i < state->edge_count; i++) {
        struct xs_edge *edge = &state->edges[i];
        edge->weight = base - state->degrees[edge->a] - state->degrees[edge->b];
    }
}

static void pair_values(struct state *state, uint32_t a, uint32_t b)
{
    const struct xs_matrix *users = &state->users;
    uint64_t *shared = xs_matrix_row(users, xs_builder_xor(&state->builder, a, b));
    for (size_t i = 0; i < users->words; i++) {
        shared[i] = xs_matrix_row(users, a)[i] & xs_matrix_row(users, b)[i];
        xs_matrix_row(users, a)[i] ^= shared[i];
        xs_matrix_row(users, b)[i] ^= shared[i];
    }
}

static int pair_all(struct state *state)
{
    const struct xs_options *options = &state->job->options;
    const struct xs_program *program = &state->builder.program;
    for (;;) {
        uint32_t values =
            (uint32_t)(program->inputs + (options->inputs_only ? 0 : program->op_count));
        int error = find_edges(state, values);
        if (error || state->edge_count == 0)
            return error;
        if (options->method == XS_SUBEX_WEIGHTED)
            weigh_edges(state, values);
        error =
            xs_match(values, state->edges, state->edge_count, &state->job->budget, state->mates);
        if (error)
            return error;
        for (uint32_t value = 0; value < values; value++)
            if (state->mates[value] != XS_UNMATCHED && value < state->mates[value])
                pair_values(state, value, state->mates[value]);
    }
}

static int schedule(struct state *state)
{
    const struct xs_matrix *matrix = state->job->matrix;
    for (size_t row = 0; row < matrix->rows; row++)
        XS_EACH_ONE (column, xs_matrix_row(matrix, row), matrix->words)
            xs_matrix_flip(&state->users, column, row);
    int error = pair_all(state);
    size_t values = matrix->columns + state->builder.program.op_count;
    for (uint32_t value = 0; !error && value < values; value++)
        XS_EACH_ONE (row, xs_matrix_row(&state->users, value), state->users.words)
            xs_builder_add_to_row(&state->builder, row, value);
    return error;
}

int xs_run_subex(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    size_t most_values = matrix->columns + xs_matrix_ones(matrix) / 2 + 1;
    if (most_values > MAX_WORDS / (matrix->rows / 64 + 1))
        return -E2BIG;
    struct state state = {
        .job = job,
        .degrees = calloc(most_values, sizeof *state.degrees),
        .mates = calloc(most_values, sizeof *state.mates),
    };
    int error = state.degrees && state.mates ? 0 : -ENOMEM;
    if (!error)
        error = xs_matrix_init(&state.users, most_values, matrix->rows);
    if (!error)
        error = xs_builder_for_matrix(&state.builder, matrix);
    if (!error)
        error = schedule(&state);
    xs_matrix_free(&state.users);
    free(state.degrees);
    free(state.mates);
    free(state.edges);
    return xs_builder_finish(&state.builder, error, program);
}
