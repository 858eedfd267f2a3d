/* Disks that go and come back while the pool is open. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/care/internal.h"
#include "fs/disk/room.h"

enum {
    PATIENCE_MS = 250,
    RETRY_LEAST_MS = 2000,
    RETRY_MOST_MS = 600000,
    PROBE_MS = 1000
};

static bool is_quiet(const struct pool *pool, const struct site *site)
{
    return clock_ms() - site->found_at >= pool->options.quiet_ms;
}

void watch_probe(struct pool *pool, struct disk *disk)
{
    struct site *site = pool_site(pool, disk);
    struct finding finding;
    if (disks_probe(&disk, 1, &finding))
        return;
    if (finding.kind != site->finding.kind || finding.intact != site->finding.intact ||
        finding.root.changed_ns != site->finding.root.changed_ns)
        site->found_at = clock_ms();
    site->finding = finding;
}

static bool has_current_copy(const struct pool *pool)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct disk *disk = pool->members[i].disk;
        const enum copy_state state =
            disk ? mirror_copy_state(pool_mirror(pool), disk, NULL) : COPY_ABSENT;
        if (state == COPY_CURRENT || state == COPY_DAMAGED)
            return true;
    }
    return false;
}

/* A disk that is put back from a backup is brought up to date. Most of them are a restore. */
static void note_rollback(struct pool *pool, struct member *member)
{
    size_t count = 0;
    member->rolled_back_at = max_u64(clock_ms(), 1);
    for (size_t i = 0; i < pool->member_count; i++) {
        const uint64_t at = pool->members[i].rolled_back_at;
        count += at && clock_ms() < at + RETRY_MOST_MS;
    }
    if (2 * count > pool->member_count)
        epoch_halt(pool,
                   "most of the pool's disks were replaced by older copies while it was open");
    else
        report(&pool->options.listener, EVENT_WARNING,
               "%s was replaced by an older copy of itself. It is out of date until it is rebuilt.",
               disk_path(member->disk));
}

static int seat(struct pool *pool, struct member *member, struct disk *disk, enum kinship kinship)
{
    catalog_commit_lock(pool->catalog);
    const int older = mirror_adopt(pool_mirror(pool), disk, kinship == KIN_ANCESTOR);
    catalog_commit_unlock(pool->catalog);
    if (older < 0)
        return older;
    if (member->disk && member->disk != disk)
        disk_assign(member->disk, 0);
    roster_seat(pool, member, disk);
    pool_site(pool, disk)->claimed = false;
    if (older)
        note_rollback(pool, member);
    return 0;
}

/* Returns whether the pool now follows the history of all its disks, this one among them. */
static bool reload(struct pool *pool, const struct disk *disk)
{
    struct problem problem;
    if (!pool->provisional || pool->jobs || forks_reload(pool, &problem))
        return false;
    report(&pool->options.listener, EVENT_NOTICE, "the catalog was read anew, now that %s is here",
           disk_path(disk));
    return true;
}

/* Opens the directory anew. Returns whether it is a member now. */
static bool admit(struct pool *pool, struct disk *disk)
{
    struct site *site = pool_site(pool, disk);
    struct member *member = roster_find(pool, &site->finding.label.disk);
    struct owner owner;
    enum kinship kinship = KIN_ANCESTOR;
    int error = disk_attach(disk, &site->finding.label);
    const bool attached = !error;
    if (!error)
        error = claims_check_disk(pool, disk, &owner);
    if (!error)
        error = roster_judge(pool, disk, &kinship);
    const bool wanted = !error && member && !roster_online(member);
    const bool apart = kinship == KIN_FORK || kinship == KIN_IDLE;

    /* A job would not survive the reload, so the disk is looked at again after it. */
    if (wanted && apart && pool->provisional && pool->jobs)
        error = -EAGAIN;
    else if (wanted && apart && reload(pool, disk))
        return disk_health(disk).member;

    /* An idle history can be dropped only while there is a copy of ours to put in its place. */
    const bool forked = kinship == KIN_FORK || (apart && !has_current_copy(pool));
    if (!error && wanted && !forked && !(error = seat(pool, member, disk, kinship)))
        return true;
    if (error && attached)
        disk_detach(disk);
    if (error)
        site->objection = error == -EBUSY ? OBJECTION_BUSY : OBJECTION_NONE;
    else if (wanted)
        site->objection = OBJECTION_FORK;
    else
        site->objection = kinship == KIN_FORK ? OBJECTION_APART
                          : member            ? OBJECTION_CLONE
                                              : OBJECTION_STRANGER;
    return false;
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
    struct site *site = pool_site(pool, disk);
    const uint64_t now = clock_ms();
    if (site->failed_at != failed_at) {
        if (!site->retry_ms || failed_at > site->retry_at + RETRY_MOST_MS) {
            site->retry_ms = 0;
            site->failing_since = failed_at;
        }
        site->failed_at = failed_at;
        site->retry_ms = min_u64(max_u64(2 * site->retry_ms, RETRY_LEAST_MS), RETRY_MOST_MS);
        site->retry_at = failed_at + site->retry_ms;
        site->probe_at = failed_at + PROBE_MS;
    }
    if (now < site->probe_at)
        return false;
    const enum finding_kind kind = site->finding.kind;
    const struct io_stat root = site->finding.root;
    const bool read_only = site->finding.read_only;
    watch_probe(pool, disk);
    site->probe_at = clock_ms() + PROBE_MS;
    if (site->finding.kind != kind || site->finding.read_only != read_only ||
        site->finding.root.device != root.device || site->finding.root.inode != root.inode)
        site->retry_at = now;
    const uint64_t soon = max_u64(RETRY_LEAST_MS, (failed_at - site->failing_since) / 16);
    return now >= site->retry_at || (is_short_of_disks(pool) && now >= failed_at + soon);
}

/* An attached disk may be on a read-only drive, or have a catalog that could not be read. */
static void look_again(struct pool *pool, struct disk *disk, bool patiently)
{
    struct site *site = pool_site(pool, disk);
    const bool unread = !pool->writing && mirror_is_unread(pool_mirror(pool), disk) &&
                        disk_health(disk).member && !pool->halted[0];
    if (!(unread || site->finding.read_only) || (patiently && clock_ms() < site->probe_at))
        return;
    watch_probe(pool, disk);
    if (unread && pool->provisional && !pool->jobs) {
        struct mirror *theirs = NULL;
        struct problem problem;
        if (!mirror_open(pool->set, &pool->id, &disk, 1, NULL, &theirs) &&
            !mirror_is_unread(theirs, NULL))
            forks_reload(pool, &problem);
        mirror_free(theirs);
    }
    site->retry_ms = unread ? min_u64(site->retry_ms + PROBE_MS, RETRY_MOST_MS) : 0;
    site->probe_at = clock_ms() + max_u64(site->retry_ms, PROBE_MS);
}

static void look_for_disk(struct pool *pool, struct disk *disk, bool patiently)
{
    struct site *site = pool_site(pool, disk);
    const struct finding *finding = &site->finding;
    const struct disk_health health = disk_health(disk);
    if (site->retired)
        return;
    if (health.readable && !health.failed) {
        look_again(pool, disk, patiently);
        return;
    }
    if (!patiently || !health.failed)
        watch_probe(pool, disk);
    else if (!is_time_to_retry(pool, disk, health.changed))
        return;

    /* It is read as it is, and would only fail again. */
    if (health.readable && finding->read_only)
        return;
    const bool ours = finding->kind == FOUND_LABELLED && id_equal(&finding->label.pool, &pool->id);
    /* Half a disk may be one that `rm -rf` is still working on. */
    if (ours && (finding->intact || !patiently || is_quiet(pool, site))) {
        if (admit(pool, disk))
            report(&pool->options.listener, EVENT_DISK_BACK, "disk %s is back", disk_path(disk));
    } else if (!ours && finding->kind != FOUND_ERROR) {
        disk_detach(disk);
    }
}

/* Invariant 11: what someone else wrote is never overwritten, unless it is only an older copy. */
static void examine_change(struct pool *pool, struct disk *disk)
{
    struct owner owner;
    enum kinship kinship = KIN_ANCESTOR;
    if (error_is_shortage(claims_check_disk(pool, disk, &owner)))
        return;
    if (owner_overtakes(&owner, &pool->claim)) {
        epoch_halt(pool, "process %" PRIu64 " on %s has opened %s", owner.host.process,
                   owner.host.name, disk_path(disk));
        return;
    }
    if (roster_judge(pool, disk, &kinship))
        return;
    if (kinship != KIN_ANCESTOR) {
        if (!reload(pool, disk))
            epoch_halt(pool, "something else has written to the catalog on %s", disk_path(disk));
        return;
    }

    /* Its shards may have been overwritten too, so no file that is open there is written again. */
    if (!admit(pool, disk) || !pool->writing || pool->halted[0])
        return;
    pool_site(pool, disk)->resync_at = clock_ms() + pool->options.quiet_ms;
    catalog_lock(pool->catalog);
    catalog_unlock(pool->catalog, store_appends(pool->store) ? history_doubt(pool->catalog) : 0);
}

static void examine_changes(struct pool *pool)
{
    for (size_t i = 0; i < pool->member_count && !pool->halted[0]; i++) {
        struct disk *disk = pool->members[i].disk;
        if (disk && mirror_copy_state(pool_mirror(pool), disk, NULL) == COPY_CHANGED)
            examine_change(pool, disk);
    }
}

void watch_copies(struct pool *pool)
{
    catalog_commit_lock(pool->catalog);
    mirror_check(pool_mirror(pool), 4 * PATIENCE_MS);
    catalog_commit_unlock(pool->catalog);
    examine_changes(pool);
    epoch_update_policy(pool);
}

static bool any_copy_behind(const struct pool *pool)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (roster_online(member) &&
            mirror_copy_state(pool_mirror(pool), member->disk, NULL) != COPY_CURRENT)
            return true;
    }
    return false;
}

void watch_disks(struct pool *pool, bool patiently)
{
    if (!patiently)
        disks_retry_full(pool->set, false);
    disks_check(pool->set, PATIENCE_MS);
    epoch_update_policy(pool);
    for (size_t i = 0; i < disks_count(pool->set); i++)
        look_for_disk(pool, disks_at(pool->set, i), patiently);
    examine_changes(pool);
    if (pool->writing && !pool->halted[0])
        claims_extend(pool);
    epoch_update_policy(pool);
}

void pool_watch(struct pool *pool)
{
    pthread_mutex_lock(&pool->roster_lock);
    watch_disks(pool, true);
    epoch_retry(pool);
    store_release_idle(pool->store);
    /* A commit may be waiting for a disk that hangs, and the watch must go on meanwhile. */
    const bool behind = pool->accepting && any_copy_behind(pool);
    if (behind)
        catalog_commit_lock(pool->catalog);
    if (behind || catalog_commit_trylock(pool->catalog)) {
        struct progress progress = {0};
        mirror_check(pool_mirror(pool), PATIENCE_MS);
        if (pool->accepting) {
            epoch_mend_labels(pool, &progress);
            epoch_resync(pool, true, &progress);
        }
        catalog_commit_unlock(pool->catalog);
    }
    if (pool->accepting)
        roster_save(pool);
    pthread_mutex_unlock(&pool->roster_lock);
}

int watch_replace(struct pool *pool, bool patiently, struct progress *progress)
{
    bool waiting = false, any = false;
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        if (!member->disk || disk_health(member->disk).readable)
            continue;
        struct site *site = pool_site(pool, member->disk);
        if (!patiently || !disk_health(member->disk).failed)
            watch_probe(pool, member->disk);
        if (patiently && !is_quiet(pool, site)) {
            waiting = true;
            continue;
        }
        if (!roster_replaceable(pool, member) || (patiently && clock_ms() < site->resync_at))
            continue;
        const int error = disk_format(member->disk, &(struct label){pool->id, member->row.id});
        if (error) {
            site->resync_at = clock_ms() + RETRY_MOST_MS;
            report(&pool->options.listener, EVENT_WARNING, "cannot make %s a disk again: %s",
                   disk_path(member->disk), strerror(-error));
            continue;
        }
        watch_probe(pool, member->disk);
        roster_seat(pool, member, member->disk);
        site->claimed = false;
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
