/* Drives that are away in any number, and come back while the pool stays open. */
#include <errno.h>

#include "fs/pool/internal.h"
#include "tests/sim/scenario.h"

static uint32_t pick_some(struct story *story, uint32_t drives)
{
    return drives & story_roll(story, bit(story->machine->count));
}

static uint32_t pick_one(struct story *story, uint32_t drives)
{
    for (;;) {
        const uint32_t drive = drives & bit(story_roll(story, story->machine->count));
        if (drive)
            return drive;
    }
}

static void unplug_all(struct story *story, uint32_t drives)
{
    story_trace(story, "  drives %#x go", drives);
    for (unsigned i = 0; i < story->machine->count; i++) {
        if (drives & ~story->machine->unplugged & bit(i))
            machine_unplug(story->machine, i, story_roll(story, FATES));
    }
}

static void scrub(struct story *story)
{
    session_job(story, json_pack("{s:s, s:b}", "command", "fsck", "repair", true));
}

static void use_files(struct story *story)
{
    size_t count = 0;
    while (steps_files[count].name)
        count++;
    steps_files[story_roll(story, count)].take(story);
}

static void work(struct story *story)
{
    static void (*const steps[])(struct story *) = {step_write,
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
    if (story->writing)
        steps[story_roll(story, COUNT(steps))](story);
}

static void bring_back(struct story *story)
{
    struct machine *machine = story->machine;
    if (story_roll(story, 2)) {
        machine->unplugged = pick_some(story, machine->unplugged);
        story_trace(story, "  all but drives %#x are back", machine->unplugged);
        for (unsigned rounds = 1 + story_roll(story, 8); rounds > 0; rounds--) {
            session_watch(story, 400);
            if (!story->known.tight && !story_roll(story, 3))
                work(story);
        }
    }
    story_trace(story, "  all drives are back");
    machine->unplugged = 0;
    session_recover(story);
}

/* ---- An outage ---- */

bool outage_strikes(struct story *story, const struct call *call)
{
    struct outage *outage = &story->outage;
    if (!outage->calls || call->kind < CALL_CREATE || --outage->calls)
        return false;
    story_trace_call(story, call, "an outage");
    story_count(story, TALLY_OUTAGE_IN_A_CALL);
    unplug_all(story, outage->drives);
    return outage->drives & bit(call->drive);
}

void outage_end_if_awaited(struct story *story)
{
    if (!story->outage.drives || !story->pool || !pager_is_waiting(pool_pager(story->pool)))
        return;
    story_trace(story, "  the drives come back for a change that waits");
    story_count(story, TALLY_OUTAGE_AWAITED);
    story->machine->unplugged = 0;
}

static void step_outage(struct story *story)
{
    const uint32_t listed = story->known.listed;
    const uint32_t drives = story_roll(story, 2) ? listed : pick_some(story, listed);
    if (!drives || story->fault_point)
        return;
    story_count(story, TALLY_OUTAGE);
    if (drives == listed)
        story_count(story, TALLY_OUTAGE_OF_ALL);

    /* A full pool has no room to write again what the drives lose. */
    const bool idle = story->known.tight || !story_roll(story, 4);
    if (story->known.tight && story->writing && files_commit(story->files))
        return;
    pager_set_wait_limit(pool_pager(story->pool), LONGER_THAN_ANY_RETRY_MS);
    story->outage = (struct outage){drives, 1 + story_roll(story, 8 * story->machine->count)};
    for (unsigned tries = 0; tries < 3 && !idle && story->outage.calls; tries++)
        work(story);
    story->outage.calls = 0;
    unplug_all(story, drives);

    for (unsigned rounds = story_roll(story, 4); rounds > 0; rounds--) {
        session_watch(story, story_roll(story, 4) ? 400 : LONGER_THAN_ANY_RETRY_MS);
        if (story_roll(story, 2))
            session_compare(story);
        else if (!idle)
            work(story);
    }
    truth_check(story);
    bring_back(story);
    pager_set_wait_limit(pool_pager(story->pool), 0);
}

/* ---- Opening without a quorum ---- */

/* At least one of the drives, and too few of them to write. */
static uint32_t pick_minority(struct story *story, uint32_t drives)
{
    uint32_t chosen = pick_one(story, drives);
    for (unsigned more = story_roll(story, bit_count(story->members) / 2); more > 0; more--)
        chosen |= pick_one(story, drives);
    return chosen;
}

/* Leaves the drives behind by some edits or upkeep, if the pool can write without them. */
static void leave_behind(struct story *story, uint32_t drives)
{
    if (story->known.tight || !session_can_spare(story, story->machine->unplugged | drives))
        return;
    unplug_all(story, drives);
    const bool edits = story_roll(story, 2) || !session_has_quorum(story);
    for (unsigned rounds = story_roll(story, 3); rounds > 0 && story->writing; rounds--) {
        if (edits) {
            step_remove(story);
            step_write_and_sync(story);
        } else if (story_roll(story, 2)) {
            step_compact(story);
        } else {
            step_rebuild(story);
        }
    }
}

/* The model is left as it is, since the pool may be in any older state. */
static bool open_with_only(struct story *story, uint32_t drives, bool read_only)
{
    struct problem problem;
    session_close(story);
    if (story->fault_point)
        return false;
    story->machine->unplugged &= ~drives;
    story->outage.drives = story->known.listed & ~drives;
    unplug_all(story, story->outage.drives);
    story->read_only = read_only;
    const int error = session_attach(story, &problem);
    if (error && drives & ~(story->known.lacking | story->known.rotten))
        story_fail(story, "%s", problem.text);
    if (error) {
        story->machine->unplugged = story->outage.drives = 0;
        story->read_only = false;
    }
    return !error;
}

static bool is_settled(const struct story *story)
{
    return !story->fault_point && !story->known.errand.command && !story->known.may_fork;
}

/* As at boot, where the mount may come before most drives do. */
static void step_open_early(struct story *story)
{
    struct problem problem;
    const uint32_t away = story->machine->unplugged & story->members;
    if (!is_settled(story))
        return;
    const uint32_t first =
        pick_minority(story, away && story_roll(story, 2) ? away : story->members);
    if (story_roll(story, 2))
        leave_behind(story, first);
    if (!open_with_only(story, first, !story_roll(story, 3)))
        return;
    story_count(story, TALLY_EARLY_OPEN);
    story->mounted = true;
    if (!story->read_only && pool_set_read_only(story->pool, false, &problem) != -EROFS)
        story_fail(story, "drives %#x are too few to write, and that was not said", first);
    story->unread = true;
    bring_back(story);
}

/* It insists on writing, but changes no file. So it must give way to the others' commits. */
static void step_rebuild_on_minority(struct story *story)
{
    struct problem problem;
    json_t *result = NULL;
    if (!is_settled(story) || !session_is_sound(story))
        return;
    const uint32_t few = pick_minority(story, story->members);
    session_recover(story);
    leave_behind(story, few);
    if (!open_with_only(story, few, false))
        return;
    story_count(story, TALLY_IDLE_REBUILD);
    const int code = job_rebuild(story->pool, &(struct progress){0}, &result, &problem);
    json_decref(result);
    story_trace(story, "    rebuild gave %d", code);
    if (story_roll(story, 2)) {
        story->mounted = true;
        pool_set_read_only(story->pool, false, &problem);
        story->unread = true;
        bring_back(story);
        return;
    }
    session_close(story);
    story->machine->unplugged = story->outage.drives = 0;
}

const struct step steps_returns[] = {
    {"an outage", 4, NEED_NOTHING, step_outage},
    {"open before the drives", 1, NEED_NOTHING, step_open_early},
    {"rebuild on a minority", 1, NEED_WRITING, step_rebuild_on_minority},
    {0},
};
