#include "codec/plan.h"

#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>

#include "codec/program.h"
#include "codec/zigzag.h"

enum {
    STACK_SCRATCH = 16384,
    /* A dense matrix with more entries takes long to schedule, and loses to its two factors. */
    MAX_DENSE_ENTRIES = 8192,
    /*
     * A small matrix reaches its fewest XORs early, and equally short schedules differ by several
     * percent in real cost. So a long search is cut into rounds, and each result is compiled.
     */
    SMALL_ENTRIES = 1024,
    ROUND_MS = 100,
    MAX_ROUNDS = 8,
};

struct effort {
    unsigned ms; /* 0 takes the quick scheduler */
    uint64_t seed;
};

/* Lists the cells of all shifts of `cells` in `all`, and ranks them there from `places` on. */
static size_t place_cells(const struct xc_shape *shape, const struct xc_piece *piece,
                          const struct xc_cells *cells, uint32_t *all, uint16_t *places,
                          size_t stride)
{
    size_t cell_count = (shape->k + shape->m) * shape->substrips, count = 0;

    /* `all` first marks the cells, then holds their ranks, and is packed last. */
    for (size_t cell = 0; cell < cell_count; cell++)
        all[cell] = XC_NONE;
    for (size_t run = 0; run < piece->shift_count; run++) {
        for (size_t i = 0; i < cells->count; i++) {
            uint32_t cell = xc_zigzag_shift(shape, cells->cells[i], piece->shifts[run]);

            places[run * stride + i] = (uint16_t)cell;
            all[cell] = 0;
        }
    }
    for (size_t cell = 0; cell < cell_count; cell++)
        if (all[cell] != XC_NONE)
            all[cell] = (uint32_t)count++;
    for (size_t run = 0; run < piece->shift_count; run++)
        for (size_t i = 0; i < cells->count; i++)
            places[run * stride + i] = (uint16_t)all[places[run * stride + i]];
    for (size_t cell = 0; cell < cell_count; cell++)
        if (all[cell] != XC_NONE)
            all[all[cell]] = (uint32_t)cell;
    return count;
}

/* An update's run reads an old cell, its new cell and the parity cells that it then writes. */
static void place_update_inputs(const struct xc_shape *shape, struct xc_plan *plan)
{
    for (size_t run = 0; run < plan->runs; run++) {
        uint16_t *places = &plan->places[run * (plan->run_inputs + plan->run_outputs)];

        places[1] = (uint16_t)(shape->substrips + places[0]);
        for (size_t i = 0; i < plan->run_outputs; i++)
            places[2 + i] = (uint16_t)(2 * shape->substrips + places[plan->run_inputs + i]);
    }
}

static int lay_out(const struct xc_recipe *recipe, const struct xc_piece *piece,
                   struct xc_plan *plan)
{
    const struct xc_shape *shape = &recipe->generator->shape;
    bool update = !recipe->pattern.lost;

    plan->runs = piece->shift_count;
    plan->run_outputs = piece->outputs.count;
    plan->run_inputs = update ? 2 + plan->run_outputs : piece->inputs.count;

    size_t stride = plan->run_inputs + plan->run_outputs;
    plan->places = calloc(plan->runs * stride, sizeof *plan->places);
    plan->inputs = calloc((shape->k + shape->m) * shape->substrips, sizeof *plan->inputs);
    if (!plan->places || !plan->inputs)
        return -ENOMEM;
    place_cells(shape, piece, &piece->outputs, plan->inputs, plan->places + plan->run_inputs,
                stride);
    plan->input_count =
        place_cells(shape, piece, &piece->inputs, plan->inputs, plan->places, stride);
    if (update)
        place_update_inputs(shape, plan);
    return 0;
}

/* Takes the program over, and keeps it if it runs more cheaply than the plan's present one. */
static int offer(const struct xc_recipe *recipe, struct xs_program *program, struct xc_plan *plan)
{
    struct xc_routine routine;
    bool thorough = recipe->search_ms || recipe->schedule;
    int error =
        xc_routine_build(program, recipe->generator->shape.w, recipe->kernel, thorough, &routine);

    if (!error && (!plan->program.outputs || routine.cost < plan->routine.cost)) {
        xs_program_free(&plan->program);
        xc_routine_free(&plan->routine);
        plan->program = *program;
        plan->routine = routine;
        return 0;
    }
    if (!error)
        xc_routine_free(&routine);
    xs_program_free(program);
    return error;
}

static int schedule(const struct xs_matrix *matrix, struct effort effort,
                    struct xs_program *program)
{
    if (effort.ms)
        return xs_schedule_best(matrix, effort.ms, effort.seed, program);
    return xs_schedule_quick(matrix, program);
}

static struct effort half(struct effort effort)
{
    return (struct effort){effort.ms / 2, effort.seed};
}

static int offer_whole(const struct xc_recipe *recipe, const struct xc_piece *piece,
                       struct effort effort, struct xc_plan *plan)
{
    struct xs_program program, update;
    int error = schedule(&piece->matrix, effort, &program);

    if (error || recipe->pattern.lost)
        return error ? error : offer(recipe, &program, plan);
    error = xc_program_update(&program, &update);
    xs_program_free(&program);
    return error ? error : offer(recipe, &update, plan);
}

static int offer_factored(const struct xc_recipe *recipe, const struct xc_piece *piece,
                          struct effort effort, struct xc_plan *plan)
{
    struct xs_program gather = {0}, solve = {0}, program = {0};
    int error = schedule(&piece->gather, half(effort), &gather);

    if (!error)
        error = schedule(&piece->solve, half(effort), &solve);
    if (!error)
        error = xc_program_chain(&gather, &solve, &program);
    if (!error)
        error = xs_program_check(&program, &piece->matrix);
    xs_program_free(&gather);
    xs_program_free(&solve);
    if (!error)
        return offer(recipe, &program, plan);
    xs_program_free(&program);
    return error;
}

static int offer_forms(const struct xc_recipe *recipe, const struct xc_piece *piece,
                       struct effort effort, struct xc_plan *plan)
{
    if (!piece->gather.rows)
        return offer_whole(recipe, piece, effort, plan);
    if (piece->matrix.rows * piece->matrix.columns > MAX_DENSE_ENTRIES)
        return offer_factored(recipe, piece, effort, plan);

    int error = offer_whole(recipe, piece, half(effort), plan);
    return error ? error : offer_factored(recipe, piece, half(effort), plan);
}

static int find_routine(const struct xc_recipe *recipe, const struct xc_piece *piece,
                        struct xc_plan *plan)
{
    unsigned rounds = recipe->search_ms / ROUND_MS;
    struct xs_program saved;
    int error = 0;

    if (recipe->schedule) {
        error = xc_program_parse(recipe->schedule, recipe->schedule_size, &piece->matrix, &saved);
        return error ? error : offer(recipe, &saved, plan);
    }
    if (rounds == 0 || piece->matrix.rows * piece->matrix.columns > SMALL_ENTRIES)
        rounds = 1;
    if (rounds > MAX_ROUNDS)
        rounds = MAX_ROUNDS;
    for (unsigned round = 1; !error && round <= rounds; round++)
        error =
            offer_forms(recipe, piece, (struct effort){recipe->search_ms / rounds, round}, plan);
    return error;
}

static int fill(const struct xc_recipe *recipe, struct xc_plan *plan)
{
    struct xc_pattern pattern = recipe->pattern;
    struct xc_piece piece;
    int error = pattern.lost
                    ? xc_piece_decode(recipe->generator, pattern.lost, pattern.wanted, &piece)
                    : xc_piece_contribution(recipe->generator,
                                            (unsigned)__builtin_ctz(pattern.wanted), &piece);

    if (error)
        return error;
    error = lay_out(recipe, &piece, plan);
    if (!error)
        error = find_routine(recipe, &piece, plan);
    xc_piece_free(&piece);
    return error;
}

int xc_plan_make(const struct xc_recipe *recipe, struct xc_plan **plan)
{
    struct xc_plan *made = calloc(1, sizeof *made);

    if (!made)
        return -ENOMEM;
    atomic_init(&made->references, 1);
    made->group = recipe->generator->shape.group;

    int error = recipe->pattern.wanted ? fill(recipe, made) : 0;
    if (error)
        xc_plan_release(made);
    else
        *plan = made;
    return error;
}

void xc_plan_release(struct xc_plan *plan)
{
    while (plan && atomic_fetch_sub_explicit(&plan->references, 1, memory_order_acq_rel) == 1) {
        struct xc_plan *predecessor = plan->predecessor;

        xc_routine_free(&plan->routine);
        xs_program_free(&plan->program);
        free(plan->places);
        free(plan->inputs);
        free(plan);
        plan = predecessor;
    }
}

size_t xc_plan_inputs(const struct xc_plan *plan, const uint32_t **cells)
{
    *cells = plan->inputs;
    return plan->input_count;
}

size_t xc_plan_xors(const struct xc_plan *plan)
{
    return plan->runs * plan->program.op_count;
}

enum xc_kernel xc_plan_kernel(const struct xc_plan *plan)
{
    return plan->routine.kernel;
}

int xc_plan_run(const struct xc_plan *plan, const uint8_t *const *inputs, uint8_t *const *outputs,
                size_t length)
{
    alignas(XC_PACKET) uint8_t small[STACK_SCRATCH];
    uint8_t *large = NULL;
    const uint16_t *place = plan->places;

    if (length % plan->group)
        return -EINVAL;
    if (length == 0)
        return 0;
    if (plan->routine.scratch > sizeof small) {
        large = aligned_alloc(XC_PACKET, plan->routine.scratch);
        if (!large)
            return -ENOMEM;
    }
    for (size_t run = 0; run < plan->runs; run++) {
        union xc_pointer table[XC_MAX_PIECE_CELLS + 1], *entry = table;

        for (size_t i = 0; i < plan->run_inputs; i++)
            entry++->in = inputs[*place++];
        for (size_t i = 0; i < plan->run_outputs; i++)
            entry++->out = outputs[*place++];
        entry->out = large ? large : small;
        xc_routine_run(&plan->routine, table, length);
    }
    free(large);
    return 0;
}
