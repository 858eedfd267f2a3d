/*
 * A knock-out contest. Sparse matrices are drawn, those with the shortest quick schedules enter,
 * and each round anneals all their schedules further and drops the worse half.
 */
#include "codec/search/space.h"

#include "codec/field.h"
#include "codec/jit/allocate.h"
#include "codec/jit/compiler.h"
#include "codec/search/plain.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_ENTRANTS = 32,
    MIN_MOVES = 1000, /* for each op and round; fewer would say too little about a matrix */
    MOVE_NS = 28,
    DRAW_SHARE = 3,
    MIN_DRAWS = 16,
    SCORE_STEPS = 16, /* to an instruction, so that halving loses nothing */
};

struct entrant {
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    struct xs_matrix matrix;
    struct xs_program program;
    size_t score;
};

/* Sorted by score, lowest first. */
struct contest {
    struct xc_space *space;
    bool compiled;
    struct entrant entrants[MAX_ENTRANTS + 1];
    size_t count;
};

static void keep_first(struct contest *contest, size_t count)
{
    while (contest->count > count) {
        contest->count--;
        xs_matrix_free(&contest->entrants[contest->count].matrix);
        xs_program_free(&contest->entrants[contest->count].program);
    }
}

static void move_up(struct contest *contest, size_t at)
{
    struct entrant *entrants = contest->entrants, moved = entrants[at];
    for (; at > 0 && entrants[at - 1].score > moved.score; at--)
        entrants[at] = entrants[at - 1];
    entrants[at] = moved;
}

static int enter(struct contest *contest, const uint16_t *coefficients)
{
    const struct xc_space *space = contest->space;
    size_t bytes = space->k * space->m * sizeof *coefficients;
    for (size_t i = 0; i < contest->count; i++)
        if (memcmp(contest->entrants[i].coefficients, coefficients, bytes) == 0)
            return 0;
    struct entrant *entrant = &contest->entrants[contest->count];
    memcpy(entrant->coefficients, coefficients, bytes);
    int error = xc_field_expand(space->w, coefficients, space->m, space->k, &entrant->matrix);
    if (error)
        return error;
    error = xs_schedule_quick(&entrant->matrix, &entrant->program);
    if (error) {
        xs_matrix_free(&entrant->matrix);
        return error;
    }
    entrant->score = entrant->program.op_count;
    move_up(contest, contest->count++);
    keep_first(contest, MAX_ENTRANTS);
    return 0;
}

static int draw_entrants(struct contest *contest, uint64_t ns)
{
    struct xc_space *space = contest->space;
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    xc_cauchy_original(space->k, space->m, space->w, coefficients);
    xc_cauchy_normalize(space->k, space->m, space->w, coefficients);
    int error = enter(contest, coefficients);
    if (error)
        return error;
    uint64_t step_ns = xc_search_sparse_step_ns(space);
    uint64_t steps = 2 * space->m * space->size, affordable = ns / MIN_DRAWS / step_ns;
    steps = steps < affordable ? steps : affordable;
    uint64_t draw_ns = (steps + 2) * step_ns + 400 * contest->entrants[0].program.op_count + 2000;
    for (uint64_t draws = ns / draw_ns; !error && draws > 0; draws--) {
        xc_search_sparse(space, (unsigned)steps, coefficients);
        error = enter(contest, coefficients);
    }
    return error;
}

static unsigned rounds_for(size_t entrants)
{
    unsigned rounds = 1;
    for (; entrants > 2; entrants = (entrants + 1) / 2)
        rounds++;
    return rounds;
}

static int compiled_cost(const struct contest *contest, const struct entrant *entrant, size_t *cost)
{
    struct xc_sums sums;
    int error = xc_sums_build(&entrant->program, &sums);
    if (error)
        return error;
    error = xc_machine_cost(&sums, (struct xc_compilation){contest->space->w, true, false}, cost);
    xc_sums_free(&sums);
    return error;
}

/* What one schedule compiles to is partly luck, so an entrant keeps half of its earlier score. */
static int judge(const struct contest *contest, struct entrant *entrant, bool first_round)
{
    if (!contest->compiled) {
        entrant->score = entrant->program.op_count;
        return 0;
    }
    size_t cost = 0;
    int error = compiled_cost(contest, entrant, &cost);
    cost *= SCORE_STEPS;
    entrant->score = first_round ? cost : (entrant->score + cost) / 2;
    return error;
}

static int play_rounds(struct contest *contest, uint64_t ns)
{
    uint64_t moves = ns / MOVE_NS, least = MIN_MOVES * contest->entrants[0].program.op_count;
    while (contest->count > 1 && contest->count * rounds_for(contest->count) * least > moves)
        keep_first(contest, contest->count - 1);
    unsigned rounds = rounds_for(contest->count);
    for (unsigned round = 0; round < rounds; round++) {
        for (size_t i = 0; i < contest->count; i++) {
            struct entrant *entrant = &contest->entrants[i];
            int error = xs_program_improve(&entrant->program, &entrant->matrix,
                                           moves / rounds / contest->count,
                                           xs_random_next(&contest->space->random));
            if (!error)
                error = judge(contest, entrant, !round);
            if (error)
                return error;
            move_up(contest, i);
        }
        keep_first(contest, (contest->count + 1) / 2);
    }
    return 0;
}

int xc_search_best(struct xc_space *space, const struct xc_search *search, uint16_t *coefficients,
                   size_t *xors)
{
    struct contest *contest = calloc(1, sizeof *contest);
    if (!contest)
        return -ENOMEM;
    contest->space = space;
    /* While all inputs fit in registers little can spill, and XORs are the steadier measure. */
    contest->compiled = search->compiled && space->k * space->w > XC_MAX_REGISTERS;
    uint64_t ns = search->ms * UINT64_C(1000000);
    int error = draw_entrants(contest, ns / DRAW_SHARE);
    if (!error)
        error = play_rounds(contest, ns - ns / DRAW_SHARE);
    if (!error) {
        memcpy(coefficients, contest->entrants[0].coefficients,
               space->k * space->m * sizeof *coefficients);
        *xors = contest->entrants[0].program.op_count;
    }
    keep_first(contest, 0);
    free(contest);
    return error;
}
