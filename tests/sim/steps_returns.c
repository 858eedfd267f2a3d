/* Drives that are away in any number, and come back while the pool stays open. */
#include <errno.h>

#include "fs/pool/pool.h"
#include "tests/sim/scenario.h"

static uint32_t pick_some(struct scenario *scenario, uint32_t drives)
{
    return drives & scenario_roll(scenario, bit(scenario->machine->count));
}

static uint32_t pick_one(struct scenario *scenario, uint32_t drives)
{
    for (;;) {
        const uint32_t drive = drives & bit(scenario_roll(scenario, scenario->machine->count));
        if (drive)
            return drive;
    }
}

static void unplug_all(struct scenario *scenario, uint32_t drives)
{
    scenario_trace(scenario, "  drives %#x go", drives);
    for (unsigned i = 0; i < scenario->machine->count; i++) {
        if (drives & ~scenario->machine->unplugged & bit(i))
            machine_unplug(scenario->machine, i, scenario_roll(scenario, FATES));
    }
}

static void scrub(struct scenario *scenario)
{
    session_job(scenario, json_pack("{s:s, s:b}", "command", "fsck", "repair", true));
}

static void use_files(struct scenario *scenario)
{
    size_t count = 0;
    while (steps_files[count].name)
        count++;
    steps_files[scenario_roll(scenario, count)].take(scenario);
}

static void work(struct scenario *scenario)
{
    static void (*const steps[])(struct scenario *) = {step_write,
                                                       step_write_and_sync,
                                                       step_write_and_sync,
                                                       session_commit,
                                                       step_remove,
                                                       use_files,
                                                       use_files,
                                                       step_reclaim,
                                                       step_compact,
                                                       step_compact_in_background,
                                                       scrub};
    if (scenario->writing)
        steps[scenario_roll(scenario, COUNT(steps))](scenario);
}

static void bring_back(struct scenario *scenario)
{
    struct machine *machine = scenario->machine;
    if (scenario_roll(scenario, 2)) {
        machine->unplugged = pick_some(scenario, machine->unplugged);
        scenario_trace(scenario, "  all but drives %#x are back", machine->unplugged);
        for (unsigned rounds = 1 + scenario_roll(scenario, 8); rounds > 0; rounds--) {
            session_watch(scenario, 400);
            if (!scenario->known.tight && !scenario_roll(scenario, 3))
                work(scenario);
        }
    }
    scenario_trace(scenario, "  all drives are back");
    machine->unplugged = 0;
    session_recover(scenario);
}

/* ---- An outage ---- */

bool outage_strikes(struct scenario *scenario, const struct call *call)
{
    struct outage *outage = &scenario->outage;
    if (!outage->calls || call->kind < CALL_CREATE || --outage->calls)
        return false;
    scenario_trace_call(scenario, call, "an outage");
    scenario_count(scenario, COUNT_OUTAGE_IN_A_CALL);
    unplug_all(scenario, outage->drives);
    return outage->drives & bit(call->drive);
}

void outage_end_if_awaited(struct scenario *scenario)
{
    if (!scenario->outage.drives || !scenario->pool ||
        !pager_is_waiting(pool_pager(scenario->pool)))
        return;
    scenario_trace(scenario, "  the drives come back for a change that waits");
    scenario_count(scenario, COUNT_OUTAGE_AWAITED);
    scenario->machine->unplugged = 0;
}

static void step_outage(struct scenario *scenario)
{
    const uint32_t listed = scenario->known.listed;
    const uint32_t drives = scenario_roll(scenario, 2) ? listed : pick_some(scenario, listed);
    if (!drives || scenario->fault_point)
        return;
    scenario_count(scenario, COUNT_OUTAGE);
    if (drives == listed)
        scenario_count(scenario, COUNT_OUTAGE_OF_ALL);

    /* A full pool has no space to write again what the drives lose. */
    const bool idle = scenario->known.tight || !scenario_roll(scenario, 4);
    if (scenario->known.tight && scenario->writing && files_commit(scenario->files))
        return;
    pager_set_wait_limit(pool_pager(scenario->pool), LONGER_THAN_ANY_RETRY_MS);
    scenario->outage =
        (struct outage){drives, 1 + scenario_roll(scenario, 8 * scenario->machine->count)};
    for (unsigned tries = 0; tries < 3 && !idle && scenario->outage.calls; tries++)
        work(scenario);
    scenario->outage.calls = 0;
    unplug_all(scenario, drives);

    for (unsigned rounds = scenario_roll(scenario, 4); rounds > 0; rounds--) {
        session_watch(scenario, scenario_roll(scenario, 4) ? 400 : LONGER_THAN_ANY_RETRY_MS);
        if (scenario_roll(scenario, 2))
            session_compare(scenario);
        else if (!idle)
            work(scenario);
    }
    status_check_claims(scenario);
    bring_back(scenario);
    pager_set_wait_limit(pool_pager(scenario->pool), 0);
}

/* ---- Opening without a quorum ---- */

/* At least one of the drives, and too few of them to write. */
static uint32_t pick_minority(struct scenario *scenario, uint32_t drives)
{
    uint32_t chosen = pick_one(scenario, drives);
    for (unsigned more = scenario_roll(scenario, bit_count(scenario->members) / 2); more > 0;
         more--)
        chosen |= pick_one(scenario, drives);
    return chosen;
}

/* Leaves the drives behind by some edits or upkeep, if the pool can write without them. */
static void leave_behind(struct scenario *scenario, uint32_t drives)
{
    if (scenario->known.tight ||
        !session_can_spare(scenario, scenario->machine->unplugged | drives))
        return;
    unplug_all(scenario, drives);
    const bool edits = scenario_roll(scenario, 2) || !session_has_quorum(scenario);
    for (unsigned rounds = scenario_roll(scenario, 3); rounds > 0 && scenario->writing; rounds--) {
        if (edits) {
            step_remove(scenario);
            step_write_and_sync(scenario);
        } else if (scenario_roll(scenario, 2)) {
            step_compact(scenario);
        } else {
            step_rebuild(scenario);
        }
    }
}

/* The model is left as it is, since the pool may be in any older state. */
static bool open_with_only(struct scenario *scenario, uint32_t drives, bool read_only)
{
    struct problem problem;
    session_close(scenario);
    if (scenario->fault_point)
        return false;
    scenario->machine->unplugged &= ~drives;
    scenario->outage.drives = scenario->known.listed & ~drives;
    unplug_all(scenario, scenario->outage.drives);
    scenario->read_only = read_only;
    const int error = session_attach(scenario, &problem);
    if (error && drives & ~(scenario->known.lacking | scenario->known.rotten))
        scenario_fail(scenario, "%s", problem.text);
    if (error) {
        scenario->machine->unplugged = scenario->outage.drives = 0;
        scenario->read_only = false;
    }
    return !error;
}

static bool is_settled(const struct scenario *scenario)
{
    return !scenario->fault_point && !scenario->known.reshape.command && !scenario->known.may_fork;
}

/* As at boot, where the mount may come before most drives do. */
static void step_open_early(struct scenario *scenario)
{
    struct problem problem;
    const uint32_t away = scenario->machine->unplugged & scenario->members;
    if (!is_settled(scenario))
        return;
    const uint32_t first =
        pick_minority(scenario, away && scenario_roll(scenario, 2) ? away : scenario->members);
    if (scenario_roll(scenario, 2))
        leave_behind(scenario, first);
    if (!open_with_only(scenario, first, !scenario_roll(scenario, 3)))
        return;
    scenario_count(scenario, COUNT_EARLY_OPEN);
    scenario->mounted = true;
    if (!scenario->read_only && pool_set_read_only(scenario->pool, false, &problem) != -EROFS)
        scenario_fail(scenario, "drives %#x are too few to write, and that was not said", first);
    scenario->unread = true;
    bring_back(scenario);
}

/* The rebuild forces a commit, but changes no file. So it must give way to the others' commits. */
static void step_rebuild_on_minority(struct scenario *scenario)
{
    struct problem problem;
    json_t *result = NULL;
    if (!is_settled(scenario) || !session_is_sound(scenario))
        return;
    const uint32_t few = pick_minority(scenario, scenario->members);
    session_recover(scenario);
    leave_behind(scenario, few);
    if (!open_with_only(scenario, few, false))
        return;
    scenario_count(scenario, COUNT_IDLE_REBUILD);
    const int code = job_rebuild(scenario->pool, &(struct progress){0}, &result, &problem);
    json_decref(result);
    scenario_trace(scenario, "    rebuild gave %d", code);
    if (scenario_roll(scenario, 2)) {
        scenario->mounted = true;
        pool_set_read_only(scenario->pool, false, &problem);
        scenario->unread = true;
        bring_back(scenario);
        return;
    }
    session_close(scenario);
    scenario->machine->unplugged = scenario->outage.drives = 0;
}

const struct step steps_returns[] = {
    {"an outage", 4, NEED_NOTHING, step_outage},
    {"open before the drives", 1, NEED_NOTHING, step_open_early},
    {"rebuild on a minority", 1, NEED_WRITING, step_rebuild_on_minority},
    {0},
};
