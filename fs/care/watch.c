/* Disks that go and come back while the pool is open. */
#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/care/internal.h"

enum {
    PATIENCE_MS = 250,
    RETRY_LEAST_MS = 2000,
    RETRY_MOST_MS = 600000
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

static void admit(struct pool *pool, struct disk *disk)
{
    struct site *site = pool_site(pool, disk);
    struct member *member = roster_find(pool, &site->finding.label.disk);
    enum kinship kinship = KIN_ANCESTOR;
    int error = disk_attach(disk, &site->finding.label);
    if (!error && (error = roster_judge(pool, disk, &kinship)))
        disk_detach(disk);
    if (error) {
        site->objection = error == -EBUSY ? OBJECTION_BUSY : OBJECTION_NONE;
    } else if (!member || roster_online(member)) {
        site->objection = kinship == KIN_FORK ? OBJECTION_APART
                          : member            ? OBJECTION_CLONE
                                              : OBJECTION_STRANGER;
    } else if (kinship == KIN_FORK) {
        site->objection = OBJECTION_FORK;
    } else {
        if (member->disk && member->disk != disk)
            disk_assign(member->disk, 0);
        roster_seat(pool, member, disk);
        report(&pool->options.listener, EVENT_DISK_BACK, "disk %s is back", disk_path(disk));
    }
}

/* A disk that failed is tried again ever more seldom. One that is only absent costs little. */
static void look_for_disk(struct pool *pool, struct disk *disk, bool patiently)
{
    struct site *site = pool_site(pool, disk);
    const struct disk_health health = disk_health(disk);
    if (site->retired || (health.readable && !health.failed))
        return;
    if (health.failed && site->retry_at < health.changed) {
        site->retry_ms = min_u64(max_u64(2 * site->retry_ms, RETRY_LEAST_MS), RETRY_MOST_MS);
        site->retry_at = health.changed + site->retry_ms;
    }
    if (patiently && health.failed && clock_ms() < site->retry_at)
        return;
    watch_probe(pool, disk);
    const struct finding *finding = &site->finding;
    const bool ours = finding->kind == FOUND_LABELLED && id_equal(&finding->label.pool, &pool->id);
    /* Half a disk may be one that `rm -rf` is still working on. */
    if (ours && (finding->intact || !patiently || is_quiet(pool, site)))
        admit(pool, disk);
    else if (!ours && finding->kind != FOUND_ERROR)
        disk_detach(disk);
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
    disks_check(pool->set, PATIENCE_MS);
    epoch_update_policy(pool);
    for (size_t i = 0; i < disks_count(pool->set); i++)
        look_for_disk(pool, disks_at(pool->set, i), patiently);
    epoch_update_policy(pool);
}

void pool_watch(struct pool *pool)
{
    pthread_mutex_lock(&pool->roster_lock);
    watch_disks(pool, true);
    store_release_idle(pool->store);
    /* A commit may be waiting for a disk that hangs, and the watch must go on meanwhile. */
    const bool behind = pool->writing && any_copy_behind(pool);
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
