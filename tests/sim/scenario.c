#include "tests/sim/scenario.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/sim/hooks.h"

enum {
    LARGE_DRIVE = 64 << 20,
    TIGHT_DRIVE = 7 << 19,
    SCENARIO_SECONDS = 500, /* one that takes longer has met a deadlock */
    SPARE_DRIVES = 1,
    STEPS_AFTER_FAULT = 4,
    SLOW_STEPS = 8,
    CALLS_SHOWN = 30, /* before the point that is being replayed */
    MOST_KINDS = 64
};

static const struct shape shapes[] = {
    {"cauchy", 1, 1, 2}, {"cauchy", 2, 1, 3}, {"cauchy", 2, 2, 4}, {"cauchy", 4, 2, 6},
    {"cauchy", 2, 1, 5}, {"gz", 3, 2, 5},     {"cauchy", 2, 2, 7}, {"reed-solomon", 2, 3, 5},
};

void scenario_trace(const struct scenario *scenario, const char *format, ...)
{
    if (!scenario->plan->verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void scenario_trace_call(const struct scenario *scenario, const struct call *call, const char *what)
{
    static const char *const kinds[] = {"open",  "read", "look at", "create in",
                                        "write", "sync", "trim",    "change a name in"};
    scenario_trace(scenario, "    %s at point %" PRIu64 ": %s %s on drive %u", what,
                   scenario->point, kinds[call->kind], call->name, call->drive);
}

void scenario_fail(const struct scenario *scenario, const char *format, ...)
{
    static const char *const trials[] = {"power", "io", "memory"};
    const struct shape *shape = &scenario->known.shape;
    const uint64_t point = scenario->fault_point ? scenario->fault_point : scenario->point;
    va_list arguments;
    printf("FAILED on %s %u+%u over %u disks, in \"%s\": ", shape->code, shape->data, shape->parity,
           shape->disks, scenario->doing);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\nreplay: simulate %s --seed %" PRIu64 " --steps %u --point %" PRIu64 " -v\n",
           trials[scenario->plan->trial], scenario->seed, scenario->plan->steps, point);
    fflush(stdout);
    _exit(EXIT_FAILURE);
}

static int before_call(void *context, const struct call *call)
{
    struct scenario *scenario = context;
    const struct plan *plan = scenario->plan;
    if (scenario->read_only && call->kind >= CALL_CREATE)
        scenario_fail(scenario, "a read-only pool changed %s on drive %u", call->name, call->drive);
    if (plan->trial == TRIAL_POWER && call->kind >= CALL_CREATE) {
        crash_note_point(scenario, call->drive);
        if (scenario->point <= plan->only && scenario->point + CALLS_SHOWN > plan->only)
            scenario_trace_call(scenario, call, "next");
    }
    if (outage_strikes(scenario, call))
        return -EIO;
    if (plan->ignored_sync && call->kind == CALL_SYNC && strstr(call->name, plan->ignored_sync))
        return CALL_IGNORED;
    return plan->trial == TRIAL_IO ? fault_of_call(scenario, call) : 0;
}

static bool refuse_memory(void *context)
{
    return fault_of_allocation(context);
}

static void sealing(void *context)
{
    session_note_state(context);
}

static void slept(void *context)
{
    outage_end_if_awaited(context);
}

/* Each scenario leaves out some kinds of step and favours others, so that rare runs of them occur.
 */
struct menu {
    const struct step *steps[MOST_KINDS];
    unsigned weights[MOST_KINDS], count, total;
    unsigned crash_odds;
};

static void menu_add(struct menu *menu, const struct step *steps, struct rng *rng)
{
    static const unsigned factors[] = {0, 1, 1, 1, 2, 4};
    for (const struct step *step = steps; step->name; step++) {
        const unsigned factor = factors[rng_roll(rng, COUNT(factors))];
        menu->steps[menu->count] = step;
        menu->weights[menu->count] = step->weight * (factor || step->weight < 10 ? factor : 1);
        menu->total += menu->weights[menu->count++];
    }
}

static const struct step *menu_pick(const struct menu *menu, struct scenario *scenario)
{
    for (;;) {
        unsigned left = scenario_roll(scenario, menu->total), i = 0;
        while (left >= menu->weights[i])
            left -= menu->weights[i++];
        if (menu->steps[i]->need == NEED_NOTHING || scenario->writing)
            return menu->steps[i];
    }
}

static void step_open(struct scenario *scenario)
{
    if (!session_open(scenario))
        return;
    scenario->mounted = scenario_roll(scenario, 2);
    session_start_writing(scenario);
}

/*
 * In two scenarios of five, some drives are slow for a few steps at a time, whatever else happens.
 * Their catalog copies then lag behind the commits.
 */
static void choose_slow_drives(struct scenario *scenario)
{
    const uint64_t noise = noise_at(scenario->seed, scenario->steps++ / SLOW_STEPS);
    const unsigned count = scenario->seed % 5 == 0 || scenario->seed % 5 == 2 ? noise % 4 : 0;
    hooks.slow = 0;
    for (unsigned i = 0; i < count; i++)
        hooks.slow |= bit((unsigned)(noise_at(noise, i) % scenario->known.shape.disks));
    if (hooks.slow)
        scenario_trace(scenario, "drives %#x are slow", hooks.slow);
}

static void take_step(struct scenario *scenario, const struct menu *menu)
{
    static const struct step opening = {"open", 0, NEED_NOTHING, step_open};
    const struct step *step = scenario->pool ? menu_pick(menu, scenario) : &opening;
    choose_slow_drives(scenario);
    scenario->doing = step->name;
    scenario_trace(scenario, "%s, after point %" PRIu64, step->name, scenario->point);
    hooks.refuse_memory = scenario->plan->trial == TRIAL_MEMORY ? refuse_memory : NULL;
    step->take(scenario);
    hooks.refuse_memory = NULL;
    if (scenario->machine->misuse)
        scenario_fail(scenario, "%s", scenario->machine->misuse);
    scenario->totals->steps++;
    if (scenario->pool && pager_is_lagging(pool_pager(scenario->pool)))
        scenario_count(scenario, COUNT_LAGGING);
    status_check_claims(scenario);
    const bool crashes =
        scenario->rebooting && step == &opening
            ? scenario_roll(scenario, 6)
            : rng_one_in(&scenario->rng, menu->crash_odds * (scenario->point_count ? 1 : 4));
    crash_try_points(scenario,
                     scenario->blackout || (crashes && !scenario->ended && !scenario->fault_point));
    scenario->blackout = false;
}

static void begin(struct scenario *scenario)
{
    struct knowledge *known = &scenario->known;
    struct drive *drives[MACHINE_DRIVES];
    known->shape = shapes[scenario->seed % COUNT(shapes)];
    known->least_parity = known->shape.parity;
    known->listed = bit(known->shape.disks) - 1;
    known->tight = rng_one_in(&scenario->rng, 7);
    scenario->busy = rng_one_in(&scenario->rng, 2);
    scenario->rebooting = rng_one_in(&scenario->rng, 4);
    scenario->large = known->tight || rng_one_in(&scenario->rng, 4);
    for (unsigned i = 0; i < known->shape.disks + SPARE_DRIVES; i++)
        drives[i] = drive_new(known->tight ? TIGHT_DRIVE + i * (256u << 10) : LARGE_DRIVE);
    scenario->machine =
        machine_new(drives, known->shape.disks + SPARE_DRIVES, rng_next(&scenario->rng));
    hooks.now_ms = 1000000;
    hooks.slow = 0;
    hooks.context = scenario;
    hooks.sealing = sealing;
    hooks.slept = slept;
    session_create(scenario);
    scenario->machine->before = before_call;
    scenario->machine->context = scenario;
}

static void end(struct scenario *scenario)
{
    scenario->machine->before = NULL;
    if (scenario->pool && !scenario->ended)
        session_compare(scenario);
    if (!scenario->ended && (!scenario->fault_point || scenario->fault_point % 8 == 0))
        crash_repair_all(scenario);
    session_close(scenario);
    if (scenario->machine->misuse)
        scenario_fail(scenario, "%s", scenario->machine->misuse);
    model_clear(&scenario->model);
    backup_forget(scenario);
    machine_free(scenario->machine);
    own_free(scenario->known.states);
    own_free(scenario->points);
    sectors_release(0);
}

/* Returns how many points it has. */
static uint64_t run_once(const struct plan *plan, uint64_t seed, struct totals *totals)
{
    struct scenario scenario = {
        .plan = plan, .totals = totals, .seed = seed, .rng = {seed, 0}, .doing = "init"};
    const long allocated = hooks.allocated;
    struct menu menu = {.crash_odds = 4u << scenario_roll(&scenario, 4)};
    menu_add(&menu, steps_files, &scenario.rng);
    menu_add(&menu, steps_repair, &scenario.rng);
    if (scenario_roll(&scenario, 2))
        menu_add(&menu, steps_reshape, &scenario.rng);
    if (scenario_roll(&scenario, 4)) {
        menu_add(&menu, steps_returns, &scenario.rng);
        menu_add(&menu, steps_damage, &scenario.rng);
        menu_add(&menu, steps_openers, &scenario.rng);
    }
    /* The seeds that replay old bugs are odd, and must keep their steps. */
    if (seed % 2 == 0)
        menu_add(&menu, steps_defrag, &scenario.rng);
    alarm(SCENARIO_SECONDS);
    begin(&scenario);
    for (unsigned i = 0; i < plan->steps && !scenario.ended && !scenario.fault_point; i++)
        take_step(&scenario, &menu);
    for (unsigned i = 0; i < STEPS_AFTER_FAULT && !scenario.ended && scenario.fault_point; i++)
        take_step(&scenario, &menu);
    if (scenario.fault_point && !scenario.ended) {
        if (scenario.pool)
            session_commit(&scenario);
        crash_try_now(&scenario);
    }
    end(&scenario);
    if (hooks.allocated > allocated)
        scenario_fail(&scenario, "%ld blocks of memory were never freed",
                      hooks.allocated - allocated);
    return scenario.point;
}

bool plan_tries(const struct plan *plan, uint64_t seed, uint64_t point)
{
    return plan->only ? point == plan->only : noise_at(~seed, point) % plan->every == 0;
}

/* A fault changes all that follows it, so the scenario is run anew for each. */
void scenario_run(const struct plan *plan, uint64_t seed, struct totals *totals)
{
    const uint64_t points = run_once(plan, seed, totals);
    totals->scenarios++;
    for (struct plan one = *plan;
         plan->trial != TRIAL_POWER && ++one.only <= points && !plan->only;) {
        if (plan_tries(plan, seed, one.only)) {
            struct totals again = {0};
            run_once(&one, seed, &again);
            totals->counts[COUNT_STATUS] += again.counts[COUNT_STATUS];
            totals->points++;
        }
    }
}
