/* What operators, background threads and bad luck do to a pool. */
#include <string.h>

#include "tests/sim/scenario.h"

static void step_watch(struct story *story)
{
    session_watch(story, LONGER_THAN_ANY_RETRY_MS);
}

void step_reclaim(struct story *story)
{
    while (reclaim_step(story->pool))
        continue;
}

static void step_repair(struct story *story)
{
    session_compare(story);
    while (repair_next_queued(story->pool) > 0)
        continue;
}

void step_rebuild(struct story *story)
{
    if (session_job(story, json_pack("{s:s}", "command", "rebuild")) == EXIT_CLEAN)
        story->known.lacking = 0;
    session_start_writing(story);
}

void step_check(struct story *story)
{
    const int code = session_job(story, json_pack("{s:s, s:b}", "command", "fsck", "repair", true));
    if (code == EXIT_CLEAN || code == EXIT_REPAIRED)
        story->known.rotten = story->known.lacking = 0;
    else if (session_is_sound(story) && !story->known.tight && !story->faulted && !story->read_only)
        story_fail(story, "the check gave %d on a sound pool", code);
    session_start_writing(story);
}

/* ---- Disks ---- */

unsigned story_pick_victim(struct story *story)
{
    const uint32_t away = story->machine->unplugged;
    const unsigned drive = story_roll(story, story->machine->count);
    if (!(story->known.listed & ~away & bit(drive)) || !session_can_spare(story, away | bit(drive)))
        return MACHINE_DRIVES;
    story_trace(story, "  drive %u", drive);
    return drive;
}

void story_unplug(struct story *story, unsigned drive)
{
    machine_unplug(story->machine, drive, story_roll(story, FATES));
    /* On a full pool, the data that was on its way to the drive has nowhere else to go. */
    if (story->known.tight && session_can_spare(story, bit(drive)))
        story->known.lacking |= bit(drive);
}

void step_unplug(struct story *story)
{
    const unsigned drive = story_pick_victim(story);
    if (drive != MACHINE_DRIVES)
        story_unplug(story, drive);
}

/* The watch sees a disk go before it can see it come back. */
static void step_plug_in(struct story *story)
{
    if (!story->machine->unplugged)
        return;
    step_watch(story);
    story->machine->unplugged = 0;
    step_watch(story);
    session_commit(story);
}

static void step_wipe(struct story *story)
{
    const unsigned drive = story_pick_victim(story);
    if (drive == MACHINE_DRIVES)
        return;
    machine_remove(story->machine, drive, "");
    story->known.lacking |= bit(drive);
}

static void step_rot(struct story *story)
{
    const unsigned index = story_pick_victim(story);
    if (index == MACHINE_DRIVES)
        return;
    struct drive *drive = story->machine->drives[index];
    const uint32_t folder =
        machine_find(story->machine, index, story_roll(story, 2) ? SHARDS_FOLDER : "");
    const struct names *names = &drive->nodes[folder].seen;
    for (size_t i = 0; i < names->count; i++) {
        const uint32_t file = names->items[i].node;
        /* Most of a log is room to spare, so the start of a file is hit more often. */
        const uint64_t reach = 1 + story_roll(story, drive->nodes[file].size + 1);
        if (story_roll(story, 2))
            drive_rot(drive, file, story_roll(story, reach));
    }
    story->known.rotten |= bit(index);
}

static void step_restart_with_all_disks(struct story *story)
{
    session_close(story);
    story->machine->unplugged = 0;
}

const struct step steps_care[] = {
    {"close", 3, NEED_NOTHING, session_close},
    {"close and plug all in", 1, NEED_NOTHING, step_restart_with_all_disks},
    {"watch", 10, NEED_NOTHING, step_watch},
    {"tidy", 4, NEED_NOTHING, step_reclaim},
    {"read and heal", 2, NEED_NOTHING, step_repair},
    {"rebuild", 2, NEED_NOTHING, step_rebuild},
    {"check", 1, NEED_NOTHING, step_check},
    {"unplug a drive", 2, NEED_NOTHING, step_unplug},
    {"plug all in", 3, NEED_NOTHING, step_plug_in},
    {"delete a disk", 1, NEED_NOTHING, step_wipe},
    {"rot", 1, NEED_NOTHING, step_rot},
    {0},
};
