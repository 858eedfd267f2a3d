/* What operators, background threads and bad luck do to a pool. */
#include <string.h>

#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "tests/sim/scenario.h"

static void step_watch(struct scenario *scenario)
{
    session_watch(scenario, LONGER_THAN_ANY_RETRY_MS);
}

void step_reclaim(struct scenario *scenario)
{
    while (reclaim_step(scenario->pool))
        continue;
}

static void step_repair(struct scenario *scenario)
{
    session_compare(scenario);
    while (repair_next_queued(scenario->pool) > 0)
        continue;
}

void step_rebuild(struct scenario *scenario)
{
    if (session_job(scenario, json_pack("{s:s}", "command", "rebuild")) == EXIT_CLEAN)
        scenario->known.lacking = 0;
    session_start_writing(scenario);
}

void step_check(struct scenario *scenario)
{
    const int code =
        session_job(scenario, json_pack("{s:s, s:b}", "command", "fsck", "repair", true));
    if (code == EXIT_CLEAN || code == EXIT_REPAIRED)
        scenario->known.rotten = scenario->known.lacking = 0;
    else if (session_is_sound(scenario) && !scenario->known.tight && !scenario->faulted &&
             !scenario->read_only)
        scenario_fail(scenario, "the check gave %d on a sound pool", code);
    session_start_writing(scenario);
}

/* ---- Disks ---- */

unsigned scenario_pick_victim(struct scenario *scenario)
{
    const uint32_t away = scenario->machine->unplugged;
    const unsigned drive = scenario_roll(scenario, scenario->machine->count);
    if (!(scenario->known.listed & ~away & bit(drive)) ||
        !session_can_spare(scenario, away | bit(drive)))
        return MACHINE_DRIVES;
    scenario_trace(scenario, "  drive %u", drive);
    return drive;
}

void scenario_unplug(struct scenario *scenario, unsigned drive)
{
    machine_unplug(scenario->machine, drive, scenario_roll(scenario, FATES));
    /* On a full pool, the data that was on its way to the drive has nowhere else to go. */
    if (scenario->known.tight && session_can_spare(scenario, bit(drive)))
        scenario->known.lacking |= bit(drive);
}

void step_unplug(struct scenario *scenario)
{
    const unsigned drive = scenario_pick_victim(scenario);
    if (drive != MACHINE_DRIVES)
        scenario_unplug(scenario, drive);
}

/* The watch sees a disk go before it can see it come back. */
static void step_plug_in(struct scenario *scenario)
{
    if (!scenario->machine->unplugged)
        return;
    step_watch(scenario);
    scenario->machine->unplugged = 0;
    step_watch(scenario);
    session_commit(scenario);
}

static void step_wipe(struct scenario *scenario)
{
    const unsigned drive = scenario_pick_victim(scenario);
    if (drive == MACHINE_DRIVES)
        return;
    machine_remove(scenario->machine, drive, "");
    scenario->known.lacking |= bit(drive);
}

static void step_rot(struct scenario *scenario)
{
    const unsigned index = scenario_pick_victim(scenario);
    if (index == MACHINE_DRIVES)
        return;
    struct drive *drive = scenario->machine->drives[index];
    const uint32_t folder =
        machine_find(scenario->machine, index, scenario_roll(scenario, 2) ? SHARDS_FOLDER : "");
    const struct names *names = &drive->nodes[folder].seen;
    for (size_t i = 0; i < names->count; i++) {
        const uint32_t file = names->items[i].node;
        /* Most of a log is preallocated space, so the start of a file is hit more often. */
        const uint64_t reach = 1 + scenario_roll(scenario, drive->nodes[file].size + 1);
        if (scenario_roll(scenario, 2))
            drive_rot(drive, file, scenario_roll(scenario, reach));
    }
    scenario->known.rotten |= bit(index);
}

static void step_restart_with_all_disks(struct scenario *scenario)
{
    session_close(scenario);
    scenario->machine->unplugged = 0;
}

const struct step steps_repair[] = {
    {"close", 3, NEED_NOTHING, session_close},
    {"close and plug all in", 1, NEED_NOTHING, step_restart_with_all_disks},
    {"watch", 10, NEED_NOTHING, step_watch},
    {"reclaim", 4, NEED_NOTHING, step_reclaim},
    {"read and repair", 2, NEED_NOTHING, step_repair},
    {"rebuild", 2, NEED_NOTHING, step_rebuild},
    {"check", 1, NEED_NOTHING, step_check},
    {"unplug a drive", 2, NEED_NOTHING, step_unplug},
    {"plug all in", 3, NEED_NOTHING, step_plug_in},
    {"delete a disk", 1, NEED_NOTHING, step_wipe},
    {"rot", 1, NEED_NOTHING, step_rot},
    {0},
};
