/*
 * Uber-CSHR: compute the cheapest row, then see whether it makes others cheaper. CSHR is depth 1
 * from finished rows, and the naive schedule is depth 0.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"
#include "sched/starts.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The cheapest known way to a row. */
struct route {
    size_t row, terms;
    struct xs_combination start;
};

struct state {
    struct xs_job *job;
    struct xs_builder builder;
    struct xs_starts starts;
    struct route *routes; /* of the rows that are still missing */
    size_t route_count;
    uint64_t *sum, *rest; /* of the row under way: what is done, and what is not */
};

static size_t shorten_routes(void *context, const struct xs_combination *start, const uint64_t *sum)
{
    const struct state *state = context;
    const struct xs_matrix *matrix = state->job->matrix;
    for (size_t i = 0; i < state->route_count; i++) {
        struct route *route = &state->routes[i];
        size_t terms =
            start->count + xs_bits_distance(xs_matrix_row(matrix, route->row), sum, matrix->words);
        if (terms < route->terms)
            *route = (struct route){route->row, terms, *start};
    }
    return state->route_count * matrix->words;
}

static struct route take_cheapest(struct state *state)
{
    struct route *routes = state->routes;
    size_t cheapest = 0;
    for (size_t i = 1; i < state->route_count; i++)
        if (routes[i].terms < routes[cheapest].terms)
            cheapest = i;
    struct route route = routes[cheapest];
    state->route_count--;
    memmove(routes + cheapest, routes + cheapest + 1,
            (state->route_count - cheapest) * sizeof *routes);
    return route;
}

static const uint64_t *sum_of_start(const struct xs_starts *starts, uint32_t value)
{
    size_t i = starts->count - 1;
    while (starts->values[i] != value)
        i--;
    return starts->sums + i * starts->words;
}

/* Adds a term, whose bits are already in state->sum, and offers the result as a start. */
static void add_term(struct state *state, size_t row, uint32_t value, bool last)
{
    const struct xs_options *options = &state->job->options;
    bool first = state->builder.program.outputs[row] == XS_ZERO;
    xs_builder_add_to_row(&state->builder, row, value);
    if (first || options->depth == 0 || !(last || options->intermediates))
        return;
    memcpy(xs_starts_add(&state->starts, state->builder.program.outputs[row]), state->sum,
           state->starts.words * sizeof *state->sum);
    xs_starts_visit(&state->starts, &state->job->budget, shorten_routes, state);
}

static void follow_route(struct state *state, struct route route)
{
    const struct xs_matrix *matrix = state->job->matrix;
    size_t left = route.terms;
    memset(state->sum, 0, matrix->words * sizeof *state->sum);
    for (size_t i = route.start.count; i-- > 0;) {
        uint32_t value = route.start.values[i];
        xs_bits_xor(state->sum, state->sum, sum_of_start(&state->starts, value), matrix->words);
        add_term(state, route.row, value, --left == 0);
    }
    xs_bits_xor(state->rest, state->sum, xs_matrix_row(matrix, route.row), matrix->words);
    XS_EACH_ONE (column, state->rest, matrix->words) {
        state->sum[column / 64] ^= UINT64_C(1) << (column % 64);
        add_term(state, route.row, (uint32_t)column, --left == 0);
    }
}

static int follow_routes(struct state *state)
{
    const struct xs_matrix *matrix = state->job->matrix;
    for (size_t row = 0; row < matrix->rows; row++) {
        size_t ones = xs_bits_count(xs_matrix_row(matrix, row), matrix->words);
        state->routes[state->route_count++] = (struct route){.row = row, .terms = ones};
    }
    while (state->route_count > 0) {
        if (!xs_budget_spend(&state->job->budget, state->route_count))
            return -ETIMEDOUT;
        follow_route(state, take_cheapest(state));
    }
    return 0;
}

int xs_run_cshr(struct xs_job *job, struct xs_program *program)
{
    const struct xs_matrix *matrix = job->matrix;
    struct state state = {
        .job = job,
        .routes = calloc(matrix->rows + 1, sizeof *state.routes),
        .sum = calloc(matrix->words + 1, sizeof *state.sum),
        .rest = calloc(matrix->words + 1, sizeof *state.rest),
    };
    int error = state.routes && state.sum && state.rest ? 0 : -ENOMEM;
    if (!error)
        error = xs_builder_for_matrix(&state.builder, matrix);
    size_t capacity = job->options.intermediates ? state.builder.capacity : matrix->rows;
    if (!error)
        error = xs_starts_init(&state.starts, matrix->words, capacity, job->options.depth);
    if (!error)
        error = follow_routes(&state);
    xs_starts_free(&state.starts);
    free(state.routes);
    free(state.sum);
    free(state.rest);
    return xs_builder_finish(&state.builder, error, program);
}
