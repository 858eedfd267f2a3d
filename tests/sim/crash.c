/* Crash points, and what must hold after each. */
#include <stdio.h>
#include <string.h>

#include "fs/repair/reclaim.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

/* A drive just before a call changed it. */
struct crash_point {
    struct drive *image;
    unsigned drive;
    uint64_t batch, number;
    struct knowledge known; /* its states are the scenario's, and may have moved */
};

void crash_note_point(struct scenario *scenario, unsigned drive)
{
    session_note_config(scenario);
    scenario->points =
        own_resize(scenario->points, (scenario->point_count + 1) * sizeof *scenario->points);
    scenario->points[scenario->point_count++] =
        (struct crash_point){drive_copy(scenario->machine->drives[drive]), drive, hooks.batch,
                             ++scenario->point, scenario->known};
}

/*
 * The calls of one batch ran here in turn, but real disks work side by side. So every other drive
 * may be anywhere in its part of the batch.
 */
static const struct drive *drive_at(const struct scenario *scenario, size_t index, unsigned drive,
                                    struct rng *rng)
{
    const struct crash_point *points = scenario->points;
    size_t from = index, to = index;
    if (index < scenario->point_count && points[index].drive != drive) {
        while (from && points[from - 1].batch == points[index].batch)
            from--;
        while (to < scenario->point_count && points[to].batch == points[index].batch)
            to++;
    }
    const struct drive *chosen = NULL;
    unsigned choices = 0;
    for (size_t i = from; i < scenario->point_count; i++) {
        if (points[i].drive != drive)
            continue;
        if (rng_one_in(rng, ++choices))
            chosen = points[i].image;
        if (i >= to)
            return chosen;
    }
    return rng_one_in(rng, ++choices) ? scenario->machine->drives[drive] : chosen;
}

static struct machine *machine_at(const struct scenario *scenario, size_t index, struct rng *rng)
{
    struct drive *drives[MACHINE_DRIVES];
    for (unsigned i = 0; i < scenario->machine->count; i++)
        drives[i] = drive_copy(drive_at(scenario, index, i, rng));
    return machine_new(drives, scenario->machine->count, rng_next(rng));
}

static void cut_power(struct scenario *scenario)
{
    const enum fate common = scenario_roll(scenario, FATES);
    const bool alike = rng_one_in(&scenario->rng, 2);
    scenario_trace(scenario, "  the power fails");
    for (unsigned i = 0; i < scenario->machine->count; i++)
        drive_cut_power(scenario->machine->drives[i],
                        alike ? common : scenario_roll(scenario, FATES), &scenario->rng);
}

/* Plugs all drives in, and then takes away up to as many as the pool must survive. */
static void choose_drives(struct scenario *scenario, bool most)
{
    struct machine *machine = scenario->machine;
    const unsigned count =
        most ? machine->count : scenario_roll(scenario, scenario->known.least_parity + 1);
    uint32_t gone = 0;
    for (unsigned i = 0; i < count; i++) {
        const uint32_t drive =
            bit(scenario_roll(scenario, machine->count)) & scenario->known.listed;
        gone |= session_can_spare(scenario, gone | drive) ? drive : 0;
    }
    machine->unplugged = 0;
    for (unsigned i = 0; i < machine->count; i++) {
        if (gone & bit(i))
            machine_unplug(machine, i, scenario_roll(scenario, FATES));
    }
    scenario_trace(scenario, "  drives %#x are away", gone);
}

static void expect_no_shards(const struct scenario *scenario)
{
    for (unsigned i = 0; i < scenario->machine->count; i++) {
        const uint32_t folder = machine_find(scenario->machine, i, SHARDS_FOLDER);
        const struct names *names = &scenario->machine->drives[i]->nodes[folder].seen;
        if (scenario->members & bit(i) && names->count)
            scenario_fail(scenario, "an empty pool keeps %s on drive %u", names->items[0].text, i);
    }
}

void crash_repair_all(struct scenario *scenario)
{
    scenario->doing = "repairing the pool";
    scenario->busy = false;
    session_close(scenario);
    cut_power(scenario);
    scenario->machine->unplugged = 0;
    if (!session_open(scenario))
        return;
    step_rebuild(scenario);
    step_finish_reshape(scenario);
    step_rebuild(scenario);
    step_check(scenario);
    if (!scenario->known.tight && (scenario->known.lacking || scenario->known.rotten))
        scenario_fail(scenario, "a rebuild and a check left the pool degraded");
    scenario->known.hurt = scenario->known.tight ? scenario->known.hurt : 0;
    session_compare(scenario);
    step_remove_all(scenario);
    step_rebuild(scenario);
    hooks.now_ms += UINT64_C(7) * 24 * 3600 * 1000; /* the quarantine of what crashes left */
    step_rebuild(scenario);
    if (!scenario->known.may_fork && !scenario->known.tight)
        expect_no_shards(scenario);
    session_close(scenario);
}

/* The pool must not only open, but take new work and keep it while the disks change again. */
static void write_on(struct scenario *scenario)
{
    scenario->doing = "writing after the crash";
    session_start_writing(scenario);
    if (scenario->writing) {
        while (scenario_roll(scenario, 2) && reclaim_step(scenario->pool))
            continue;
        step_write(scenario);
        session_commit(scenario);
    }
    session_close(scenario);
    cut_power(scenario);
    choose_drives(scenario, true);
    session_open(scenario);
}

/* Other drives may be ahead of the crash point, so any state that the step reached is allowed. */
static struct knowledge known_at(const struct scenario *scenario, size_t index)
{
    struct knowledge known =
        index < scenario->point_count ? scenario->points[index].known : scenario->known;
    known.state_count = scenario->known.state_count;
    known.states = own_copy(scenario->known.states, known.state_count * sizeof *known.states);
    return known;
}

static void try_recovery(const struct scenario *scenario, size_t index)
{
    const struct hooks saved = hooks;
    const size_t mark = sectors_mark();
    struct scenario recovery = {
        .plan = scenario->plan,
        .totals = scenario->totals,
        .seed = scenario->seed,
        .doing = "opening after the crash",
        .known = known_at(scenario, index),
        .point = index < scenario->point_count ? scenario->points[index].number : scenario->point,
        .fault_point = scenario->fault_point,
    };
    hooks.refuse_memory = NULL;
    hooks.context = &recovery;
    recovery.rng.seed = noise_at(scenario->seed, recovery.point + (index == scenario->point_count));
    recovery.machine = machine_at(scenario, index, &recovery.rng);
    cut_power(&recovery);
    choose_drives(&recovery, rng_one_in(&recovery.rng, 2));
    const unsigned depth = scenario_roll(&recovery, 24);
    if (session_open(&recovery) && depth < 3)
        write_on(&recovery);
    if (!recovery.ended && depth == 0)
        crash_repair_all(&recovery);
    session_close(&recovery);
    if (recovery.machine->misuse)
        scenario_fail(&recovery, "%s", recovery.machine->misuse);
    model_clear(&recovery.model);
    own_free(recovery.known.states);
    machine_free(recovery.machine);
    sectors_release(mark);
    hooks.now_ms = saved.now_ms;
    hooks.context = saved.context;
    hooks.refuse_memory = saved.refuse_memory;
}

void crash_try_now(struct scenario *scenario)
{
    try_recovery(scenario, scenario->point_count);
}

/* The old process is closed down on drives that are then thrown away. */
static void crash_at(struct scenario *scenario, size_t index)
{
    struct machine *old = scenario->machine, *next = machine_at(scenario, index, &scenario->rng);
    const struct knowledge known = known_at(scenario, index);
    scenario_trace(scenario, "  the process dies at point %zu of the step", index);
    next->before = old->before;
    next->context = old->context;
    old->before = NULL;
    scenario->faulted = true;
    session_close(scenario);
    machine_free(old);
    own_free(scenario->known.states);
    scenario->known = known;
    scenario->machine = next;
    if (scenario_roll(scenario, 3))
        cut_power(scenario);
    choose_drives(scenario, scenario->rebooting && scenario_roll(scenario, 4));
    scenario->totals->crashes++;
}

void crash_try_points(struct scenario *scenario, bool for_real)
{
    for (size_t i = 0; i < scenario->point_count; i++) {
        if (!plan_tries(scenario->plan, scenario->seed, scenario->points[i].number))
            continue;
        try_recovery(scenario, i);
        scenario->totals->points++;
    }
    /* A step ends with its commit, and a commit that reached only some disks is the hard case. */
    const size_t reach =
        scenario_roll(scenario, 3) ? 2 * scenario->machine->count : scenario->point_count;
    const size_t back = scenario_roll(scenario, min_u64(reach, scenario->point_count) + 1);
    if (for_real)
        crash_at(scenario, scenario->point_count - back);
    while (scenario->point_count)
        drive_free(scenario->points[--scenario->point_count].image);
}
