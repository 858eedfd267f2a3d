/* Disks that go and come back while the pool is open. */
#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/pool/internal.h"

enum {
    WAIT_MS = 250,
    RETRY_LEAST_MS = 2000,
    RETRY_MOST_MS = 600000,
    PROBE_MS = 1000
};

static bool is_quiet(const struct pool *pool, const struct slot *slot)
{
    return clock_ms() - slot->unchanged_since >= pool->options.quiet_ms;
}

/*
 * Errors of a filesystem that is gone. We detach it, or our open files would keep it from being
 * unmounted, and so from coming back.
 */
static bool is_dead(int error)
{
    return error == -EIO || error == -ENOTCONN || error == -ESTALE || error == -ENODEV ||
           error == -ENXIO || error == -ESHUTDOWN;
}

/*
 * A filesystem that has shut down may still list names. Returns the error if no file reads, or 0.
 */
static int try_reading(struct pool *pool, struct disk *disk)
{
    static const char *const names[] = {LABEL_FILE, CATALOG_FILE, CATALOG_LOG};
    struct attempt {
        struct peek peek;
        uint8_t byte;
    };
    struct batch *batch = batch_new(pool->set, COUNT(names), COUNT(names) * sizeof(struct attempt));
    for (size_t i = 0; batch && i < COUNT(names); i++) {
        struct attempt *attempt = (struct attempt *)batch_memory(batch) + i;
        attempt->peek = (struct peek){.name = names[i], .size = 1, .bytes = &attempt->byte};
        batch_peek(batch, disk, &attempt->peek);
    }
    if (!batch)
        return 0;
    batch_wait(batch);
    int error = batch_error(batch, NULL);
    for (size_t i = 0; i < COUNT(names); i++)
        error = is_dead((int)batch_op(batch, i)->result) ? error : 0;
    batch_free(batch);
    return error;
}

void watch_probe(struct pool *pool, struct disk *disk)
{
    members_assert_locked(pool);
    struct slot *slot = pool_slot(pool, disk);
    struct probe_result probe;
    if (disks_probe(&disk, 1, &probe))
        return;
    if (probe.kind == PROBE_LABELLED && !probe.intact && (probe.error = try_reading(pool, disk)))
        probe.kind = PROBE_ERROR;
    if (probe.kind != slot->probe.kind || probe.intact != slot->probe.intact ||
        probe.root.changed_ns != slot->probe.root.changed_ns)
        slot->unchanged_since = clock_ms();
    slot->probe = probe;
}

/* Whether the pool cannot write, or cannot read everything, without more disks. */
static bool is_short_of_disks(const struct pool *pool)
{
    return !pool->accepting ||
           pool->online_count + store_shape(pool->store)->tolerance < pool->member_count;
}

/*
 * A disk that keeps failing is taken in again ever more seldom, but sooner if the pool needs it,
 * and at once if its drive was plugged in or mounted anew.
 */
static bool is_time_to_retry(struct pool *pool, struct disk *disk, uint64_t failed_at)
{
    struct slot *slot = pool_slot(pool, disk);
    const uint64_t now = clock_ms();
    if (slot->failed_at != failed_at) {
        if (!slot->retry_ms || failed_at > slot->retry_at + RETRY_MOST_MS) {
            slot->retry_ms = 0;
            slot->failing_since = failed_at;
        }
        slot->failed_at = failed_at;
        slot->retry_ms = min_u64(max_u64(2 * slot->retry_ms, RETRY_LEAST_MS), RETRY_MOST_MS);
        slot->retry_at = failed_at + slot->retry_ms;
        slot->probe_at = failed_at + PROBE_MS;
    }
    if (now < slot->probe_at)
        return false;
    const enum probe_kind kind = slot->probe.kind;
    const struct io_stat root = slot->probe.root;
    const bool read_only = slot->probe.read_only;
    watch_probe(pool, disk);
    slot->probe_at = clock_ms() + PROBE_MS;
    if (slot->probe.kind != kind || slot->probe.read_only != read_only ||
        slot->probe.root.device != root.device || slot->probe.root.inode != root.inode)
        slot->retry_at = now;
    const uint64_t soon = max_u64(RETRY_LEAST_MS, (failed_at - slot->failing_since) / 16);
    return now >= slot->retry_at || (is_short_of_disks(pool) && now >= failed_at + soon);
}

/* An attached disk may be on a read-only drive, or have a catalog that could not be read. */
static void look_again(struct pool *pool, struct disk *disk, bool with_backoff)
{
    struct slot *slot = pool_slot(pool, disk);
    const bool unread = !pool->writing && pager_is_unread(pool_pager(pool), disk) &&
                        disk_health(disk).member && !pool->halted[0];
    if (!(unread || slot->probe.read_only) || (with_backoff && clock_ms() < slot->probe_at))
        return;
    watch_probe(pool, disk);
    if (unread && pool->provisional && !pool->jobs) {
        struct pager *theirs = NULL;
        struct problem problem;
        if (!pager_open(pool->set, &pool->id, &disk, 1, NULL, &theirs) &&
            !pager_is_unread(theirs, NULL))
            forks_reload(pool, &problem);
        pager_free(theirs);
    }
    slot->retry_ms = unread ? min_u64(slot->retry_ms + PROBE_MS, RETRY_MOST_MS) : 0;
    slot->probe_at = clock_ms() + max_u64(slot->retry_ms, PROBE_MS);
}

static void look_for_disk(struct pool *pool, struct disk *disk, bool with_backoff)
{
    struct slot *slot = pool_slot(pool, disk);
    const struct probe_result *probe = &slot->probe;
    const struct disk_health health = disk_health(disk);
    if (slot->retired)
        return;
    if (health.readable && !health.failed) {
        look_again(pool, disk, with_backoff);
        return;
    }
    if (!with_backoff || !health.failed)
        watch_probe(pool, disk);
    else if (!is_time_to_retry(pool, disk, health.changed))
        return;

    /*
     * A read-only drive can be read as it is, and attaching it for writing would only fail again.
     */
    if (health.readable && probe->read_only)
        return;
    const bool ours = pool_owns_label(pool, probe);
    /*
     * A disk with parts missing may be one that `rm -rf` is still deleting, so it has to be quiet.
     */
    if (ours && (probe->intact || !with_backoff || is_quiet(pool, slot))) {
        if (admit_disk(pool, disk))
            report(&pool->options.listener, EVENT_DISK_BACK, "disk %s is back", disk_path(disk));
    } else if (!ours && (probe->kind != PROBE_ERROR || is_dead(probe->error))) {
        disk_detach(disk);
    }
}

void watch_copies(struct pool *pool)
{
    members_assert_locked(pool);
    catalog_commit_lock(pool->catalog);
    pager_check(pool_pager(pool), 4 * WAIT_MS);
    catalog_commit_unlock(pool->catalog);
    admit_changed_disks(pool);
    epoch_update_policy(pool);
}

static bool any_copy_behind(const struct pool *pool)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) &&
            pager_copy_state(pool_pager(pool), member->disk, NULL) != COPY_CURRENT)
            return true;
    }
    return false;
}

void watch_disks(struct pool *pool, bool with_backoff)
{
    members_assert_locked(pool);
    if (!with_backoff)
        disks_retry_full(pool->set, false);
    disks_check(pool->set, WAIT_MS);
    epoch_update_policy(pool);
    for (size_t i = 0; i < disks_count(pool->set); i++)
        look_for_disk(pool, disks_at(pool->set, i), with_backoff);
    admit_changed_disks(pool);
    if (pool->writing && !pool->halted[0])
        claims_extend(pool);
    epoch_update_policy(pool);
}

void pool_watch(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    watch_disks(pool, true);
    epoch_retry(pool);
    store_release_idle(pool->store);
    /* A commit may be waiting for a disk that hangs, and the watch must go on meanwhile. */
    const bool behind = pool->accepting && any_copy_behind(pool);
    if (behind)
        catalog_commit_lock(pool->catalog);
    if (behind || catalog_commit_trylock(pool->catalog)) {
        struct progress progress = {0};
        pager_check(pool_pager(pool), WAIT_MS);
        if (pool->accepting) {
            epoch_repair_labels(pool, &progress);
            epoch_resync(pool, true, &progress);
        }
        catalog_commit_unlock(pool->catalog);
    }
    if (pool->accepting)
        members_save(pool);
    lock_release(&pool->members_lock);
}

void pool_refresh(struct pool *pool, bool with_backoff)
{
    lock_acquire(&pool->members_lock);
    watch_disks(pool, with_backoff);
    lock_release(&pool->members_lock);
    /* Uncommitted data has no segment row yet, and a job would miss it. */
    if (pool->accepting)
        files_commit(pool->files);
    lock_acquire(&pool->members_lock);
    watch_copies(pool);
    lock_release(&pool->members_lock);
}

void pool_probe_members(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        if (member_is_online(&pool->members[i]))
            watch_probe(pool, pool->members[i].disk);
    }
    lock_release(&pool->members_lock);
}

/* ---- Deleted directories ---- */

/* With backoff, gives -EAGAIN while someone is still changing one of them. */
static int recreate_disks(struct pool *pool, bool with_backoff, struct progress *progress)
{
    members_assert_locked(pool);
    bool waiting = false, any = false;
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        if (!member->disk || disk_health(member->disk).readable)
            continue;
        struct slot *slot = pool_slot(pool, member->disk);
        if (!with_backoff || !disk_health(member->disk).failed)
            watch_probe(pool, member->disk);
        if (with_backoff && !is_quiet(pool, slot)) {
            waiting = true;
            continue;
        }
        if (!member_is_replaceable(pool, member) || (with_backoff && clock_ms() < slot->resync_at))
            continue;
        const int error = disk_format(member->disk, &(struct label){pool->id, member->row.id});
        if (error) {
            slot->resync_at = clock_ms() + RETRY_MOST_MS;
            report(&pool->options.listener, EVENT_WARNING, "cannot make %s a disk again: %s",
                   disk_path(member->disk), strerror(-error));
            continue;
        }
        watch_probe(pool, member->disk);
        members_assign(pool, member, member->disk);
        slot->claimed = false;
        report(&pool->options.listener, EVENT_DISK_BACK, "%s is a disk again",
               disk_path(member->disk));
        any = true;
    }
    if (any) {
        catalog_commit_lock(pool->catalog);
        epoch_resync(pool, false, progress);
        catalog_commit_unlock(pool->catalog);
        epoch_update_policy(pool);
    }
    return waiting ? -EAGAIN : 0;
}

void pool_recreate_disks(struct pool *pool, struct progress *progress)
{
    lock_acquire(&pool->members_lock);
    recreate_disks(pool, false, progress);
    lock_release(&pool->members_lock);
}

int pool_prepare_auto_repair(struct pool *pool, struct progress *progress)
{
    lock_acquire(&pool->members_lock);
    disks_check(pool->set, 100);
    epoch_update_policy(pool);
    int error = pool->accepting ? 0 : -EROFS;
    if (!error && pool->config->auto_replace)
        error = recreate_disks(pool, true, progress);
    lock_release(&pool->members_lock);
    return error;
}
