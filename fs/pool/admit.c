/* Taking in a disk that has come to an open pool, or that something else has changed. */
#include <errno.h>
#include <inttypes.h>

#include "fs/base/clock.h"
#include "fs/pool/internal.h"

/* Disks that are put back within this time of each other count as one restore. */
enum {
    ROLLBACK_MS = 600000
};

/*
 * One disk that is rolled back to an older copy is brought up to date. If most are, the user is
 * restoring a backup, and writing must stop.
 */
static void note_rollback(struct pool *pool, struct member *member)
{
    size_t count = 0;
    member->rolled_back_at = max_u64(clock_ms(), 1);
    for (size_t i = 0; i < pool->member_count; i++) {
        const uint64_t at = pool->members[i].rolled_back_at;
        count += at && clock_ms() < at + ROLLBACK_MS;
    }
    if (2 * count > pool->member_count)
        epoch_halt(pool,
                   "most of the pool's disks were replaced by older copies while it was open");
    else
        report(&pool->options.listener, EVENT_WARNING,
               "%s was replaced by an older copy of itself. It is out of date until it is rebuilt.",
               disk_path(member->disk));
}

static int adopt(struct pool *pool, struct member *member, struct disk *disk,
                 enum ancestry ancestry)
{
    catalog_commit_lock(pool->catalog);
    const int older = pager_adopt(pool_pager(pool), disk, ancestry == ANCESTRY_ANCESTOR);
    catalog_commit_unlock(pool->catalog);
    if (older < 0)
        return older;
    if (member->disk && member->disk != disk)
        disk_assign(member->disk, 0);
    members_assign(pool, member, disk);
    pool_slot(pool, disk)->claimed = false;
    if (older)
        note_rollback(pool, member);
    return 0;
}

/* Loads the catalog again from all disks, if the pool is provisional. Returns whether it did. */
static bool reload(struct pool *pool, const struct disk *disk)
{
    struct problem problem;
    if (!pool->provisional || pool->jobs || forks_reload(pool, &problem))
        return false;
    report(&pool->options.listener, EVENT_NOTICE, "the catalog was read again, now that %s is here",
           disk_path(disk));
    return true;
}

bool admit_disk(struct pool *pool, struct disk *disk)
{
    members_assert_locked(pool);
    struct slot *slot = pool_slot(pool, disk);
    struct member *member = members_find(pool, &slot->probe.label.disk);
    struct owner owner;
    enum ancestry ancestry = ANCESTRY_ANCESTOR;
    int error = disk_attach(disk, &slot->probe.label);
    const bool attached = !error;
    if (!error)
        error = claims_check_disk(pool, disk, &owner);
    if (!error)
        error = slot_ancestry(pool, disk, &ancestry);
    const bool wanted = !error && member && !member_is_online(member);
    const bool apart = ancestry == ANCESTRY_FORK || ancestry == ANCESTRY_IDLE;

    /* A running job would not survive a reload of the catalog, so the disk waits until it ends. */
    if (wanted && apart && pool->provisional && pool->jobs)
        error = -EAGAIN;
    else if (wanted && apart && reload(pool, disk))
        return disk_health(disk).member;

    /* A history with no edits may be dropped, but only while we have a copy to put in its place. */
    const bool forked = ancestry == ANCESTRY_FORK || (apart && !epoch_has_current_copy(pool));
    if (!error && wanted && !forked && !(error = adopt(pool, member, disk, ancestry)))
        return true;
    if (error && attached)
        disk_detach(disk);
    if (error)
        slot->rejected = error == -EBUSY ? REJECT_BUSY : REJECT_NONE;
    else if (wanted)
        slot->rejected = REJECT_FORK;
    else
        slot->rejected = ancestry == ANCESTRY_FORK ? REJECT_APART
                         : member                  ? REJECT_CLONE
                                                   : REJECT_NON_MEMBER;
    return false;
}

/* Invariant 11: what someone else wrote is never overwritten, unless it is only an older copy. */
static void examine_change(struct pool *pool, struct disk *disk)
{
    struct owner owner;
    enum ancestry ancestry = ANCESTRY_ANCESTOR;
    if (error_is_shortage(claims_check_disk(pool, disk, &owner)))
        return;
    if (owner_overtakes(&owner, &pool->claim)) {
        epoch_halt(pool, "process %" PRIu64 " on %s has opened %s", owner.host.process,
                   owner.host.name, disk_path(disk));
        return;
    }
    if (slot_ancestry(pool, disk, &ancestry))
        return;
    if (ancestry != ANCESTRY_ANCESTOR) {
        if (!reload(pool, disk))
            epoch_halt(pool, "something else has written to the catalog on %s", disk_path(disk));
        return;
    }

    /*
     * Its shards may have been overwritten too. Attaching it again ends all writes to its open
     * files.
     */
    if (!admit_disk(pool, disk) || !pool->writing || pool->halted[0])
        return;
    pool_slot(pool, disk)->resync_at = clock_ms() + pool->options.quiet_ms;
    catalog_lock(pool->catalog);
    catalog_unlock(pool->catalog,
                   store_appends(pool->store) ? history_mark_unverified(pool->catalog) : 0);
}

void admit_changed_disks(struct pool *pool)
{
    members_assert_locked(pool);
    /*
     * The owner that we take over from may still be writing. Claiming the disks reloads the
     * catalog.
     */
    if (pool->options.take_over && !pool->options.read_only && !pool->options.keep)
        return;
    for (size_t i = 0; i < pool->member_count && !pool->halted[0]; i++) {
        struct disk *disk = pool->members[i].disk;
        if (disk && pager_copy_state(pool_pager(pool), disk, NULL) == COPY_CHANGED)
            examine_change(pool, disk);
    }
}
