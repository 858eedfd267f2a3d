/*
 * Starting and stopping writing. Each period of writing is an epoch, and by invariant 5 needs a
 * majority of the disks, or a job that forces it.
 */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/pool/internal.h"
#include "fs/store/place.h"

enum {
    RESYNC_RETRY_MS = 10000,
    START_RETRY_MS = 2000
};

/* More than half, so that any two quorums meet, and more than m, so that one copy survives. */
unsigned epoch_quorum_of(const struct pool *pool, size_t members)
{
    return (unsigned)max_u64(members / 2, store_shape(pool->store)->m) + 1;
}

static unsigned epoch_quorum(const struct pool *pool)
{
    return epoch_quorum_of(pool, pool->member_count);
}

static size_t count_online(const struct pool *pool)
{
    size_t count = 0;
    for (size_t i = 0; i < pool->member_count; i++)
        count += member_is_online(&pool->members[i]);
    return count;
}

bool epoch_has_current_copy(const struct pool *pool)
{
    members_assert_locked(pool);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct disk *disk = pool->members[i].disk;
        const enum copy_state state =
            disk ? pager_copy_state(pool_pager(pool), disk, NULL) : COPY_ABSENT;
        if (state == COPY_CURRENT || state == COPY_DAMAGED)
            return true;
    }
    return false;
}

static size_t count_copies(const struct pool *pool)
{
    size_t count = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        count += member_is_online(member) &&
                 pager_copy_state(pool_pager(pool), member->disk, NULL) != COPY_ABSENT;
    }
    return count;
}

/*
 * A forced job commits to whichever disks are online. But in an epoch that a majority opened it
 * still needs a majority: the others would take a commit on fewer for an unacknowledged one, and
 * drop it.
 */
static unsigned forced_quorum(const struct pool *pool, size_t online)
{
    const size_t majority = pool->member_count / 2 + 1;
    bool by_majority = true;
    if (online < majority) {
        catalog_lock(pool->catalog);
        if (catalog_unlock(pool->catalog, history_has_majority(pool->catalog, &by_majority)))
            by_majority = true;
    }
    return (unsigned)max_u64(online, by_majority ? majority : 1);
}

static void announce(struct pool *pool, bool accepting, size_t online)
{
    const struct listener *listener = &pool->options.listener;
    if (pool->accepting && !accepting && !pool->options.read_only && !pool->halted[0]) {
        pool->said_read_only = true;
        if (online < epoch_quorum(pool))
            report(listener, EVENT_READ_ONLY,
                   "only %zu of %zu disks are left, so the pool is read-only. Bring the others "
                   "back, or "
                   "run `xorfs rebuild`.",
                   online, pool->member_count);
        else
            report(listener, EVENT_READ_ONLY,
                   "no disk has the catalog as it was left, so the pool is read-only. Run `xorfs "
                   "status`.");
    } else if (accepting && pool->said_read_only) {
        pool->said_read_only = false;
        report(listener, EVENT_WRITABLE, "the pool takes writes again");
    }
}

static bool has_seen_all(struct pool *pool)
{
    bool all = true;
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        member->seen |=
            member_is_online(member) && !pager_is_unread(pool_pager(pool), member->disk);
        all &= member->seen;
    }
    return all;
}

void epoch_update_policy(struct pool *pool)
{
    members_assert_locked(pool);
    const size_t online = count_online(pool);
    const unsigned quorum = epoch_quorum(pool);
    const bool writing = pool->writing && !pool->halted[0];
    const bool accepting =
        writing && !pool->options.read_only && online >= quorum && epoch_has_current_copy(pool);
    if (online < pool->online_count)
        pool->losses++;
    announce(pool, accepting, online);
    pool->online_count = online;
    pool->accepting = accepting;
    pool->has_accepted |= accepting;
    pool->provisional = !pool->has_accepted && !pool->halted[0] && !has_seen_all(pool);
    struct files_policy policy = {.writable = accepting, .force = pool->forced_jobs};
    if (writing)
        policy.quorum = pool->forced_jobs && !accepting ? forced_quorum(pool, online) : quorum;
    files_set_policy(pool->files, &policy);
    const uint64_t catalog_size = (uint64_t)pager_stamp(pool_pager(pool)).page_count * PAGE;
    disks_keep_ballast(pool->set, writing && !pool->options.read_only ? catalog_size : 0);
}

void epoch_halt(struct pool *pool, const char *format, ...)
{
    members_assert_locked(pool);
    if (pool->halted[0])
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(pool->halted, sizeof pool->halted, format, arguments);
    va_end(arguments);
    epoch_update_policy(pool);
    struct problem why;
    epoch_why_read_only(pool, &why);
    report(&pool->options.listener, EVENT_READ_ONLY, "%s", why.text);
}

/*
 * Rewrites catalog copies that are not current. Without `absent_too`, skips disks that have none.
 */
static int resync_copies(struct pool *pool, bool with_backoff, bool absent_too,
                         struct progress *progress)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    int first_error = 0;
    claims_extend(pool);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (!member_is_online(member))
            continue;
        struct slot *slot = pool_slot(pool, member->disk);
        const enum copy_state state = pager_copy_state(pool_pager(pool), member->disk, NULL);
        if (state == COPY_CURRENT || state == COPY_CHANGED ||
            (state == COPY_ABSENT && !absent_too) || (with_backoff && clock_ms() < slot->resync_at))
            continue;
        const int error = pager_resync(pool_pager(pool), member->disk, &progress->bytes_written);
        slot->resync_at = error ? clock_ms() + RESYNC_RETRY_MS : 0;
        progress->found++;
        progress->repaired += !error;
        if (error && !first_error)
            first_error = error;
    }
    return first_error;
}

int epoch_resync(struct pool *pool, bool with_backoff, struct progress *progress)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    return pool->halted[0] ? -EROFS : resync_copies(pool, with_backoff, true, progress);
}

/* A label that has rotted is written again from the marker, and the other way round. */
void epoch_repair_labels(struct pool *pool, struct progress *progress)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        if (!member_is_online(member) || pool_slot(pool, member->disk)->probe.intact)
            continue;
        progress->found++;
        const int error =
            disk_repair_label(member->disk, &(struct label){pool->id, member->row.id});
        pool_slot(pool, member->disk)->probe.intact = !error;
        progress->repaired += !error;
    }
}

/* Whether as many copies as a quorum are unread, so that a later commit may be on them alone. */
static bool may_be_stale(const struct pool *pool)
{
    struct pager *pager = pool_pager(pool);
    size_t unseen = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        unseen += !member_is_online(member) ||
                  (!pool_slot(pool, member->disk)->judged &&
                   pager_copy_state(pager, member->disk, NULL) == COPY_ABSENT);
    }
    return unseen >= epoch_quorum(pool) &&
           (count_online(pool) < pool->member_count || pager_is_unread(pager, NULL));
}

static int check_drives(const struct pool *pool, unsigned needed, struct problem *problem)
{
    const char *path = NULL;
    size_t writable = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (member->disk && pool_slot(pool, member->disk)->probe.read_only &&
            disk_health(member->disk).readable)
            path = disk_path(member->disk);
        else
            writable += member_is_online(member);
    }
    if (path && writable < needed)
        return problem_set(problem, -EROFS,
                           "%s is on a drive that is mounted read-only, and too few others can be "
                           "written. Check the drives, and remount them with -o rw.",
                           path);
    return 0;
}

static int check_writable(const struct pool *pool, bool forced, struct problem *problem)
{
    if (pool->halted[0])
        return problem_set(
            problem, -EROFS,
            "%s, so this xorfs has stopped writing to the pool. Unmount it, and make "
            "sure that nothing else uses the disks before you mount it again.",
            pool->halted);
    if (catalog_is_too_new_to_write(pool->catalog))
        return problem_set(problem, -EROFS,
                           "it uses a feature that this xorfs can only read. Install a newer one.");
    if (pool->options.read_only)
        return problem_set(problem, -EROFS,
                           "the pool is mounted with -o ro. Remount it rw, or unmount it first.");
    for (size_t i = 0; i < disks_count(pool->set) && !pool->writing; i++) {
        if (pool->slots[i].rejected == REJECT_FORK &&
            slot_explain(pool, disks_at(pool->set, i), problem))
            return -EROFS;
    }
    const size_t online = count_online(pool);
    if (check_drives(pool, forced ? 1 : epoch_quorum(pool), problem))
        return -EROFS;
    if (!online || (!forced && online < epoch_quorum(pool)))
        return problem_set(problem, -EROFS,
                           "only %zu of its %zu disks are here, and writing needs %u. Bring the "
                           "others back, or run `xorfs rebuild`.",
                           online, pool->member_count, epoch_quorum(pool));
    if (pool->writing && !epoch_has_current_copy(pool))
        return problem_set(
            problem, -EROFS,
            "no disk that is here has its present catalog. Bring the others back, or "
            "mount it again.");
    if (!forced && pager_lost_commits(pool_pager(pool)))
        return problem_set(problem, -EROFS,
                           "its last commits are damaged on every disk that is here. Bring the "
                           "other disks back, or run `xorfs rebuild` to go on without them.");
    if (!forced && !pool->writing && may_be_stale(pool))
        return problem_set(
            problem, -EROFS,
            "too few copies of its catalog can be read to tell that this one is the "
            "newest. Bring the other disks back, or run `xorfs rebuild` to go on from it.");
    return 0;
}

bool epoch_why_read_only(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    if (check_writable(pool, false, problem))
        return true;
    if (catalog_failed(pool->catalog))
        problem_describe(problem, false, "a change to its catalog failed halfway. Mount it again.");
    else if (pool->start_error == -EUSERS)
        problem_describe(problem, false, "it is open on another machine. Unmount it there.");
    else if (pool->start_error)
        pool_explain(pool->start_error, "write the catalog", problem);
    return catalog_failed(pool->catalog) || pool->start_error;
}

static int commit_new_epoch(struct pool *pool, bool majority, unsigned quorum)
{
    uint64_t id = 0;
    int error = disks_random(pool->set, &id, sizeof id);
    if (error)
        return error;
    catalog_lock(pool->catalog);
    error = history_begin_epoch(pool->catalog, id, majority);
    if (pool->options.keep)
        history_give_up_others(pool->catalog);
    if (!error && pool->drops_a_fork)
        error = history_mark_unverified(pool->catalog);
    if (catalog_unlock(pool->catalog, error))
        return error;
    pool->drops_a_fork = false;
    files_set_policy(pool->files, &(struct files_policy){.quorum = quorum, .force = !majority});
    error = files_commit_locked(pool->files);
    if (error)
        return error;
    /*
     * The first commit has no page map, so that a reader of format 1 can see the new format number.
     * On full disks a large map waits for a later epoch, or writing it could prevent deleting
     * files.
     */
    if (pager_stamp(pool_pager(pool)).page_count <= 8 * MAP_ENTRIES ||
        store_count_catalog_space(pool->store) >= quorum)
        error = pager_learn_versions(pool_pager(pool));
    if (error)
        return error;
    catalog_lock(pool->catalog);
    error = catalog_unlock(pool->catalog, history_confirm_epoch(pool->catalog));
    if (!error)
        error = files_commit_locked(pool->files);
    if (error)
        return error;
    if (catalog_format(pool->catalog) < CATALOG_FORMAT && !pool->upgraded)
        report(
            &pool->options.listener, EVENT_NOTICE,
            "upgraded the pool from format %u to format %d, which older versions of xorfs do not "
            "open",
            catalog_format(pool->catalog), CATALOG_FORMAT);
    pool->upgraded = true;
    pool->writing = true;
    return 0;
}

/*
 * A quorum gets the parent commit before any disk gets the epoch's first one. Otherwise an epoch
 * that crashed after reaching one disk could outrank a later one that held real work.
 *
 * But if the existing copies are no majority, disks without a copy get theirs only after the epoch
 * has recorded that. After a crash, they would make a stale catalog look like a majority's.
 */
static int begin_epoch(struct pool *pool, bool forced, struct progress *progress)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    struct pager *pager = pool_pager(pool);
    const bool enough = count_copies(pool) > pool->member_count / 2;
    const bool majority = enough && !pager_lost_commits(pager) && !pool->options.keep;
    unsigned quorum = epoch_quorum(pool);
    pager_write_logs(pager, quorum);
    int error = pool->writing ? 0 : pager_start_writing(pager, quorum);
    if (error)
        return error;
    epoch_repair_labels(pool, progress);
    const int resynced = resync_copies(pool, false, enough, progress);
    const size_t level = pager_count_holders(pager);
    if (!enough || (forced && count_online(pool) < quorum))
        quorum = (unsigned)max_u64(enough ? count_online(pool) : count_copies(pool), 1);
    if (level < quorum)
        return resynced ? resynced : -EIO;
    error = pager_write_logs(pager, quorum);
    if (!error)
        error = commit_new_epoch(pool, majority && level > pool->member_count / 2, quorum);
    if (!error && !enough)
        epoch_resync(pool, false, progress);
    return error;
}

/* Another writer may have committed until our claim stopped it, so the copies are checked again. */
static int claim(struct pool *pool, bool forced, struct problem *problem)
{
    const bool fresh = !pool->claim.token;
    const bool taking_over = pool->options.take_over && !pool->options.keep;
    catalog_commit_lock(pool->catalog);
    int error = claims_take(pool, problem);
    catalog_commit_unlock(pool->catalog);
    if (!error && taking_over)
        error = forks_reload(pool, problem);
    if (error || !fresh)
        return error;
    watch_copies(pool);
    return check_writable(pool, forced, problem);
}

static int start(struct pool *pool, bool forced, struct progress *progress, struct problem *problem)
{
    members_assert_locked(pool);
    watch_copies(pool);
    int error = check_writable(pool, forced, problem);
    if (error)
        return error;
    if (pool->wants_writing && !pool->options.synchronous && clock_ms() < pool->settled_at)
        clock_sleep(pool->settled_at - min_u64(pool->settled_at, clock_ms()));
    const int refused = claim(pool, forced, problem);
    catalog_commit_lock(pool->catalog);
    if (refused) {
        error = refused;
    } else if (!pool->writing || count_online(pool) <= pool->member_count / 2) {
        error = begin_epoch(pool, forced, progress);
    } else {
        epoch_repair_labels(pool, progress);
        epoch_resync(pool, false, progress);
    }
    catalog_commit_unlock(pool->catalog);
    pool->start_error = pool->writing ? 0 : error;
    pool->start_at = clock_ms() + START_RETRY_MS;
    epoch_update_policy(pool);
    if (!error)
        error = members_save(pool);
    if (!error && pool->accepting) {
        /*
         * An orphan on a lost page cannot be deleted, which must not keep a rebuild from running.
         */
        const int reaped = files_reap_orphans(pool->files);
        error = reaped == -EIO && !catalog_failed(pool->catalog) ? 0 : reaped;
    }
    return error && !refused ? pool_explain(error, "write the catalog", problem) : error;
}

void epoch_retry(struct pool *pool)
{
    members_assert_locked(pool);
    struct problem problem;
    if (pool->wants_writing && !pool->writing && !pool->closing && clock_ms() >= pool->start_at &&
        !check_writable(pool, false, &problem))
        start(pool, false, &(struct progress){0}, &problem);
}

int pool_start_writing(struct pool *pool, bool forced, struct problem *problem)
{
    struct progress progress = {0};
    lock_acquire(&pool->members_lock);
    const int error = start(pool, forced, &progress, problem);
    lock_release(&pool->members_lock);
    return error;
}

/* Ends writing, once changes are refused. First waits for the moves and repairs under way. */
static int stop(struct pool *pool)
{
    store_take_turn(pool->store);
    store_end_turn(pool->store);
    lock_acquire(&pool->repair_lock);
    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    catalog_lock(pool->catalog);
    store_finish(pool->store, 0);
    catalog_unlock(pool->catalog, 0);
    const int error = pool->writing ? files_commit_locked(pool->files) : 0;
    if (pool->writing && !error && !pool->halted[0]) {
        pager_finish(pool_pager(pool));
        pool->writing = false;
    }
    if (!error)
        claims_release(pool);
    pool->options.read_only = !error;
    pool->wants_writing &= error != 0;
    catalog_commit_unlock(pool->catalog);
    epoch_update_policy(pool);
    lock_release(&pool->members_lock);
    lock_release(&pool->repair_lock);
    return error;
}

int pool_set_read_only(struct pool *pool, bool read_only, struct problem *problem)
{
    int error = 0;
    lock_acquire(&pool->members_lock);
    if (read_only && pool->jobs) {
        error = problem_set(problem, -EBUSY,
                            "a job is writing to the pool. Stop it, or wait for it to end.");
    } else if (read_only) {
        pool->options.read_only = true;
        epoch_update_policy(pool);
    } else {
        pool->options.read_only = false;
        pool->wants_writing = true;
        error = start(pool, false, &(struct progress){0}, problem);
        pool->said_read_only = !pool->accepting;
    }
    lock_release(&pool->members_lock);
    if (error || !read_only)
        return error;
    error = stop(pool);
    return error ? pool_explain(error, "save the last changes", problem) : 0;
}

int pool_begin_job(struct pool *pool, bool forced, struct progress *progress,
                   struct problem *problem)
{
    lock_acquire(&pool->members_lock);
    pool->jobs++;
    pool->forced_jobs += forced;
    const int error = start(pool, forced, progress, problem);
    lock_release(&pool->members_lock);
    if (error)
        pool_end_job(pool, forced);
    return error;
}

void pool_end_job(struct pool *pool, bool forced)
{
    lock_acquire(&pool->members_lock);
    pool->jobs--;
    pool->forced_jobs -= forced;
    epoch_update_policy(pool);
    lock_release(&pool->members_lock);
}

void pool_update_policy(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    epoch_update_policy(pool);
    lock_release(&pool->members_lock);
}
