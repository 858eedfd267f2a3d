/* Drives that answer, but with old bytes, with wrong ones, or not to everything. */
#include <inttypes.h>

#include "fs/pool/pool.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "fs/reshape/compact.h"
#include "tests/sim/hooks.h"
#include "tests/sim/scenario.h"

/* ---- An earlier copy ---- */

void backup_forget(struct scenario *scenario)
{
    drive_free(scenario->backup.image);
    scenario->backup.image = NULL;
}

static void back_up(struct scenario *scenario)
{
    const unsigned drive = scenario_pick_victim(scenario);
    if (drive == MACHINE_DRIVES || scenario->known.reshape.command)
        return;
    scenario->backup = (struct backup){drive_copy(scenario->machine->drives[drive]), drive,
                                       scenario->known.rotten & bit(drive)};
    drive_cut_power(scenario->backup.image, FATE_KEPT, &scenario->rng);
}

static void swap_in(struct scenario *scenario)
{
    struct machine *machine = scenario->machine;
    const unsigned drive = scenario->backup.drive;
    scenario_count(scenario, COUNT_SWAPPED_IN);
    machine_unplug(machine, drive, FATE_DROPPED);
    struct drive *newer = machine->drives[drive];
    scenario->backup.image->ticks = newer->ticks;
    machine->drives[drive] = scenario->backup.image;
    scenario->backup.image = newer;
    if (scenario->pool && scenario_roll(scenario, 2))
        session_watch(scenario, 400);
    machine->unplugged &= ~bit(drive);
}

static void put_back(struct scenario *scenario)
{
    const unsigned drive = scenario->backup.drive, way = scenario_roll(scenario, 3);
    if (!scenario_roll(scenario, 3))
        session_close(scenario);
    /* The points so far are of the drive as it was. */
    crash_try_points(scenario, false);
    if (scenario->machine->unplugged & bit(drive) ||
        !session_can_spare(scenario, scenario->machine->unplugged | bit(drive)))
        return;

    /* Old copies on most disks at once mean a restored backup, and the pool stops writing. */
    hooks.now_ms += LONGER_THAN_ANY_RETRY_MS;
    scenario->known.lacking |= bit(drive);
    scenario->known.rotten |= scenario->backup.rotten ? bit(drive) : 0;
    scenario_trace(scenario, "  drive %u is %s", drive, way ? "overwritten" : "swapped");
    if (way) {
        scenario_count(scenario, COUNT_OVERWRITTEN);
        drive_overwrite(scenario->machine->drives[drive], scenario->backup.image, way == 1);
    } else {
        swap_in(scenario);
    }
    backup_forget(scenario);
    if (scenario->pool && scenario->writing && scenario_roll(scenario, 2))
        step_write_and_sync(scenario);
    if (!scenario->pool)
        return;
    session_recover(scenario);
    status_check_claims(scenario);
    if (scenario_roll(scenario, 2))
        step_rebuild(scenario);
}

/* The copy is of a moment ago, or waits for a later step. */
static void step_copy_or_put_back(struct scenario *scenario)
{
    if (!scenario->backup.image) {
        back_up(scenario);
        if (!scenario->backup.image || !scenario->writing || scenario_roll(scenario, 2))
            return;
        step_write_and_sync(scenario);
        step_write(scenario);
    }
    put_back(scenario);
}

/* ---- Wrong parity ---- */

/* As if memory had failed between the encoder and the checksum. */
static bool falsify(struct scenario *scenario, struct drive *drive, const struct name *name)
{
    struct shard_name shard;
    struct segment segment;
    struct stripe stripe;
    uint8_t block[SECTOR + CHECKSUM];
    bool temporary;
    if (!shard_name_parse(name->text, &shard, &temporary) || temporary)
        return false;
    catalog_lock(pool_catalog(scenario->pool));
    const int error = store_segment(pool_store(scenario->pool), shard.number, &segment);
    catalog_unlock(pool_catalog(scenario->pool), 0);
    if (error || shard.shard < segment.k || !segment.durable_runs)
        return false;
    const uint32_t row = scenario_roll(scenario, segment_rows(&segment, segment.durable_runs));
    const size_t size = segment_stride(&segment, shard.shard);
    segment_locate(&segment, row, &stripe);
    const uint64_t offset = stripe.parity_offset + (row - stripe.first_row) * size;
    if (drive_read(drive, name->node, block, size, offset) < size ||
        !block_check(&segment, shard.shard, row, block))
        return false;
    block[scenario_roll(scenario, segment.row.block)] ^= 0x55;
    block_set_checksum(&segment, shard.shard, row, block);
    drive_spoil(drive, name->node, block, size, offset);
    scenario_trace(scenario, "  row %u of %s", row, name->text);
    return true;
}

static void step_wrong_parity(struct scenario *scenario)
{
    const unsigned index = scenario_pick_victim(scenario);
    if (index == MACHINE_DRIVES)
        return;
    struct drive *drive = scenario->machine->drives[index];
    const struct names *names =
        &drive->nodes[machine_find(scenario->machine, index, SHARDS_FOLDER)].seen;
    bool any = false;
    for (size_t i = 0; i < 3 * names->count; i++)
        any |= falsify(scenario, drive, &names->items[i / 3]);
    if (!any)
        return;
    scenario_count(scenario, COUNT_WRONG_PARITY);
    scenario->known.rotten |= bit(index);
    if (scenario_roll(scenario, 2))
        step_check(scenario);
}

/* ---- A drive that refuses only creation ---- */

static void idle(struct scenario *scenario, unsigned seconds)
{
    while (seconds-- > 0) {
        session_watch(scenario, 1000);
        repair_next_queued(scenario->pool);
        reclaim_step(scenario->pool);
        compact_step(scenario->pool, false);
        if (files_commit_due(scenario->files) <= hooks.now_ms)
            session_commit(scenario);
        scenario->waiting = true;
    }
    scenario->waiting = false;
}

static void step_refuse_creation(struct scenario *scenario)
{
    enum {
        SECONDS = 30,
        MOST_TRIES = SECONDS / 3
    };
    struct machine *machine = scenario->machine;
    const unsigned drive = scenario_pick_victim(scenario);
    if (drive == MACHINE_DRIVES || !session_is_sound(scenario) || scenario->fault_point ||
        scenario->known.tight)
        return;
    session_recover(scenario);
    if (scenario->fault_point)
        return;
    scenario_count(scenario, COUNT_NO_INODES);
    machine->no_inodes = bit(drive);

    /* With no other drive to take it, data that was on its way is kept with less parity. */
    if (bit_count(scenario->members) <= scenario->known.shape.data + scenario->known.shape.parity)
        scenario->known.lacking |= bit(drive);
    if (scenario_roll(scenario, 2)) {
        session_close(scenario);
        if (!session_open(scenario))
            return;
        scenario->mounted = true;
        session_start_writing(scenario);
    }
    for (unsigned rounds = 1 + scenario_roll(scenario, 4); rounds > 0 && scenario->writing;
         rounds--) {
        step_write_and_sync(scenario);
        step_remove(scenario);
    }
    idle(scenario, SECONDS);
    const uint64_t tries = machine->refused_creations, bytes = machine->shard_bytes;
    idle(scenario, SECONDS);
    if (machine->refused_creations - tries > MOST_TRIES || machine->shard_bytes > bytes)
        scenario_fail(scenario,
                      "an idle pool tried %" PRIu64 " new files, and wrote %" PRIu64 " bytes",
                      machine->refused_creations - tries, machine->shard_bytes - bytes);
    status_check_claims(scenario);
    machine->no_inodes = 0;
    session_recover(scenario);
}

const struct step steps_damage[] = {
    {"copy a drive, or put it back", 4, NEED_NOTHING, step_copy_or_put_back},
    {"wrong parity", 3, NEED_NOTHING, step_wrong_parity},
    {"refuse creation", 1, NEED_WRITING, step_refuse_creation},
    {0},
};
