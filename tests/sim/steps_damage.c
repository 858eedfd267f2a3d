/* Drives that answer, but with old bytes, with wrong ones, or not to everything. */
#include <inttypes.h>

#include "fs/pool/internal.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

/* ---- An earlier copy ---- */

void backup_forget(struct story *story)
{
    drive_free(story->backup.image);
    story->backup.image = NULL;
}

static void back_up(struct story *story)
{
    const unsigned drive = story_pick_victim(story);
    if (drive == MACHINE_DRIVES || story->known.errand.command)
        return;
    story->backup = (struct backup){drive_copy(story->machine->drives[drive]), drive,
                                    story->known.rotten & bit(drive)};
    drive_cut_power(story->backup.image, FATE_KEPT, &story->dice);
}

static void swap_in(struct story *story)
{
    struct machine *machine = story->machine;
    const unsigned drive = story->backup.drive;
    story_count(story, TALLY_SWAPPED_IN);
    machine_unplug(machine, drive, FATE_DROPPED);
    struct drive *newer = machine->drives[drive];
    story->backup.image->ticks = newer->ticks;
    machine->drives[drive] = story->backup.image;
    story->backup.image = newer;
    if (story->pool && story_roll(story, 2))
        session_watch(story, 400);
    machine->unplugged &= ~bit(drive);
}

static void put_back(struct story *story)
{
    const unsigned drive = story->backup.drive, way = story_roll(story, 3);
    if (!story_roll(story, 3))
        session_close(story);
    /* The points so far are of the drive as it was. */
    crash_try_points(story, false);
    if (story->machine->unplugged & bit(drive) ||
        !session_can_spare(story, story->machine->unplugged | bit(drive)))
        return;

    /* Most disks in a short time are a restore, at which the pool stops writing. */
    hooks.now_ms += LONGER_THAN_ANY_RETRY_MS;
    story->known.lacking |= bit(drive);
    story->known.rotten |= story->backup.rotten ? bit(drive) : 0;
    story_trace(story, "  drive %u is %s", drive, way ? "overwritten" : "swapped");
    if (way) {
        story_count(story, TALLY_OVERWRITTEN);
        drive_overwrite(story->machine->drives[drive], story->backup.image, way == 1);
    } else {
        swap_in(story);
    }
    backup_forget(story);
    if (story->pool && story->writing && story_roll(story, 2))
        step_write_and_sync(story);
    if (!story->pool)
        return;
    session_recover(story);
    truth_check(story);
    if (story_roll(story, 2))
        step_rebuild(story);
}

/* The copy is of a moment ago, or waits for a later step. */
static void step_copy_or_put_back(struct story *story)
{
    if (!story->backup.image) {
        back_up(story);
        if (!story->backup.image || !story->writing || story_roll(story, 2))
            return;
        step_write_and_sync(story);
        step_write(story);
    }
    put_back(story);
}

/* ---- Wrong parity ---- */

/* As if memory had failed between the encoder and the checksum. */
static bool falsify(struct story *story, struct drive *drive, const struct name *name)
{
    struct shard_name shard;
    struct segment segment;
    struct stripe stripe;
    uint8_t block[SECTOR + CHECKSUM];
    bool temporary;
    if (!shard_name_parse(name->text, &shard, &temporary) || temporary)
        return false;
    catalog_lock(story->pool->catalog);
    const int error = store_segment(story->pool->store, shard.number, &segment);
    catalog_unlock(story->pool->catalog, 0);
    if (error || shard.shard < segment.k || !segment.durable_runs)
        return false;
    const uint32_t row = story_roll(story, segment_rows(&segment, segment.durable_runs));
    const size_t size = segment_stride(&segment, shard.shard);
    segment_locate(&segment, row, &stripe);
    const uint64_t offset = stripe.parity_offset + (row - stripe.first_row) * size;
    if (drive_read(drive, name->node, block, size, offset) < size ||
        !block_check(&segment, shard.shard, row, block))
        return false;
    block[story_roll(story, segment.row.block)] ^= 0x55;
    block_set_checksum(&segment, shard.shard, row, block);
    drive_spoil(drive, name->node, block, size, offset);
    story_trace(story, "  row %u of %s", row, name->text);
    return true;
}

static void step_wrong_parity(struct story *story)
{
    const unsigned index = story_pick_victim(story);
    if (index == MACHINE_DRIVES)
        return;
    struct drive *drive = story->machine->drives[index];
    const struct names *names =
        &drive->nodes[machine_find(story->machine, index, SHARDS_FOLDER)].seen;
    bool any = false;
    for (size_t i = 0; i < 3 * names->count; i++)
        any |= falsify(story, drive, &names->items[i / 3]);
    if (!any)
        return;
    story_count(story, TALLY_WRONG_PARITY);
    story->known.rotten |= bit(index);
    if (story_roll(story, 2))
        step_check(story);
}

/* ---- A drive that refuses only creation ---- */

static void idle(struct story *story, unsigned seconds)
{
    while (seconds-- > 0) {
        session_watch(story, 1000);
        repair_next_queued(story->pool);
        reclaim_step(story->pool);
        compact_step(story->pool, false);
        if (files_commit_due(story->files) <= hooks.now_ms)
            session_commit(story);
        story->waiting = true;
    }
    story->waiting = false;
}

static void step_refuse_creation(struct story *story)
{
    enum {
        SECONDS = 30,
        MOST_TRIES = SECONDS / 3
    };
    struct machine *machine = story->machine;
    const unsigned drive = story_pick_victim(story);
    if (drive == MACHINE_DRIVES || !session_is_sound(story) || story->fault_point ||
        story->known.tight)
        return;
    session_recover(story);
    if (story->fault_point)
        return;
    story_count(story, TALLY_NO_INODES);
    machine->no_inodes = bit(drive);

    /* With no other drive to take it, data that was on its way is kept with less parity. */
    if (bit_count(story->members) <= story->known.shape.data + story->known.shape.parity)
        story->known.lacking |= bit(drive);
    if (story_roll(story, 2)) {
        session_close(story);
        if (!session_open(story))
            return;
        story->mounted = true;
        session_start_writing(story);
    }
    for (unsigned rounds = 1 + story_roll(story, 4); rounds > 0 && story->writing; rounds--) {
        step_write_and_sync(story);
        step_remove(story);
    }
    idle(story, SECONDS);
    const uint64_t tries = machine->refused_creations, bytes = machine->shard_bytes;
    idle(story, SECONDS);
    if (machine->refused_creations - tries > MOST_TRIES || machine->shard_bytes > bytes)
        story_fail(story, "an idle pool tried %" PRIu64 " new files, and wrote %" PRIu64 " bytes",
                   machine->refused_creations - tries, machine->shard_bytes - bytes);
    truth_check(story);
    machine->no_inodes = 0;
    session_recover(story);
}

const struct step steps_damage[] = {
    {"copy a drive, or put it back", 4, NEED_NOTHING, step_copy_or_put_back},
    {"wrong parity", 3, NEED_NOTHING, step_wrong_parity},
    {"refuse creation", 1, NEED_WRITING, step_refuse_creation},
    {0},
};
