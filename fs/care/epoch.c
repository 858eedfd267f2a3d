/* When a pool may be written. Invariant 5: a majority, or the user's explicit word. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/care/internal.h"
#include "fs/store/place.h"

enum {
    RESYNC_RETRY_MS = 10000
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
        count += roster_online(&pool->members[i]);
    return count;
}

static size_t count_copies(const struct pool *pool)
{
    size_t count = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        count += roster_online(member) &&
                 mirror_copy_state(pool_mirror(pool), member->disk, NULL) != COPY_ABSENT;
    }
    return count;
}

/*
 * An insisting job commits to the disks that there are. Half of them or fewer will not do in a
 * majority's epoch, because the others would take such a commit for a tail, and drop it.
 */
static unsigned insisted_quorum(const struct pool *pool, size_t online)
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

void epoch_update_policy(struct pool *pool)
{
    const size_t online = count_online(pool);
    const unsigned quorum = epoch_quorum(pool);
    const bool accepting = pool->writing && !pool->options.read_only && online >= quorum;
    if (online < pool->online_count)
        pool->losses++;
    if (pool->accepting && !accepting && !pool->options.read_only)
        report(
            &pool->options.listener, EVENT_READ_ONLY,
            "only %zu of %zu disks are left, so the pool is read-only. Bring the others back, or "
            "run `xorfs rebuild`.",
            online, pool->member_count);
    pool->online_count = online;
    pool->accepting = accepting;
    pool->has_accepted |= accepting;
    bool all_seen = true;
    for (size_t i = 0; i < pool->member_count; i++)
        all_seen &= pool->members[i].seen |= roster_online(&pool->members[i]);
    pool->provisional = !all_seen && !pool->has_accepted;
    struct files_policy policy = {.writable = accepting, .insist = pool->insisting};
    if (pool->writing)
        policy.quorum = pool->insisting && !accepting ? insisted_quorum(pool, online) : quorum;
    files_set_policy(pool->files, &policy);
}

int epoch_resync(struct pool *pool, bool patiently, struct progress *progress)
{
    int first_error = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (!roster_online(member))
            continue;
        struct site *site = pool_site(pool, member->disk);
        const enum copy_state state = mirror_copy_state(pool_mirror(pool), member->disk, NULL);
        if (state == COPY_CURRENT || (patiently && clock_ms() < site->resync_at))
            continue;
        const int error = mirror_resync(pool_mirror(pool), member->disk, &progress->bytes_written);
        site->resync_at = error ? clock_ms() + RESYNC_RETRY_MS : 0;
        progress->found++;
        progress->repaired += !error;
        if (error && !first_error)
            first_error = error;
    }
    return first_error;
}

/* A label that has rotted is written again from the marker, and the other way round. */
void epoch_mend_labels(struct pool *pool, struct progress *progress)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        if (!roster_online(member) || pool_site(pool, member->disk)->finding.intact)
            continue;
        progress->found++;
        const int error = disk_mend(member->disk, &(struct label){pool->id, member->row.id});
        pool_site(pool, member->disk)->finding.intact = !error;
        progress->repaired += !error;
    }
}

/* Whether a whole quorum went unseen, of which one copy may yet turn up with later commits. */
static bool may_be_stale(const struct pool *pool)
{
    struct mirror *mirror = pool_mirror(pool);
    size_t unseen = 0;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        unseen += !roster_online(member) ||
                  (!pool_site(pool, member->disk)->judged &&
                   mirror_copy_state(mirror, member->disk, NULL) == COPY_ABSENT);
    }
    return unseen >= epoch_quorum(pool) &&
           (count_online(pool) < pool->member_count || mirror_has_unread_copies(mirror));
}

static int check_writable(const struct pool *pool, bool insisted, struct problem *problem)
{
    if (pool->options.read_only)
        return problem_set(problem, -EROFS, "the pool is mounted with -o ro. Unmount it first.");
    for (size_t i = 0; i < disks_count(pool->set) && !pool->writing; i++) {
        if (pool->sites[i].objection == OBJECTION_FORK &&
            roster_objection(pool, disks_at(pool->set, i), problem))
            return -EROFS;
    }
    const size_t online = count_online(pool);
    if (!online || (!insisted && online < epoch_quorum(pool)))
        return problem_set(problem, -EROFS,
                           "only %zu of its %zu disks are here, and writing needs %u. Bring the "
                           "others back, or run `xorfs rebuild`.",
                           online, pool->member_count, epoch_quorum(pool));
    if (!insisted && mirror_lost_commits(pool_mirror(pool)))
        return problem_set(problem, -EROFS,
                           "its last commits are damaged on every disk that is here. Bring the "
                           "other disks back, or run `xorfs rebuild` to go on without them.");
    if (!insisted && !pool->writing && may_be_stale(pool))
        return problem_set(
            problem, -EROFS,
            "too few copies of its catalog can be read to tell that this one is the "
            "newest. Bring the other disks back, or run `xorfs rebuild` to go on from it.");
    return 0;
}

bool pool_why_read_only(struct pool *pool, struct problem *problem)
{
    if (check_writable(pool, false, problem))
        return true;
    if (catalog_failed(pool->catalog))
        problem_describe(problem, false, "a change to its catalog failed halfway. Mount it again.");
    return catalog_failed(pool->catalog);
}

static int commit_new_epoch(struct pool *pool, bool majority, unsigned quorum)
{
    uint64_t id = 0;
    int error = disks_random(pool->set, &id, sizeof id);
    if (error)
        return error;
    catalog_lock(pool->catalog);
    error = catalog_unlock(pool->catalog, history_begin_epoch(pool->catalog, id, majority));
    if (error)
        return error;
    files_set_policy(pool->files, &(struct files_policy){.quorum = quorum, .insist = !majority});
    error = files_commit_locked(pool->files);
    if (error)
        return error;
    catalog_lock(pool->catalog);
    if (pool->options.keep)
        history_give_up_others(pool->catalog);
    error = catalog_unlock(pool->catalog, history_confirm_epoch(pool->catalog));
    if (!error)
        error = files_commit_locked(pool->files);
    if (!error)
        pool->writing = true;
    return error;
}

/*
 * A quorum gets the parent commit before any disk gets the epoch's first one. Otherwise an epoch
 * that crashed at birth on one disk could outrank a later one that held real work.
 */
static int begin_epoch(struct pool *pool, bool insisted, struct progress *progress)
{
    struct mirror *mirror = pool_mirror(pool);
    const bool majority = count_copies(pool) > pool->member_count / 2 &&
                          !mirror_lost_commits(mirror) && !pool->options.keep;
    unsigned quorum = epoch_quorum(pool);
    int error = pool->writing ? 0 : mirror_start_writing(mirror, quorum);
    if (error)
        return error;
    epoch_mend_labels(pool, progress);
    const int resynced = epoch_resync(pool, false, progress);
    const size_t level = mirror_count_holders(mirror);
    if (insisted && count_online(pool) < quorum)
        quorum = (unsigned)max_u64(count_online(pool), 1);
    if (level < quorum)
        return resynced ? resynced : -EIO;
    error = mirror_retry(mirror, quorum);
    return error ? error
                 : commit_new_epoch(pool, majority && level > pool->member_count / 2, quorum);
}

static int start(struct pool *pool, bool insisted, struct progress *progress,
                 struct problem *problem)
{
    int error = check_writable(pool, insisted, problem);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    if (!pool->writing || count_online(pool) <= pool->member_count / 2) {
        error = begin_epoch(pool, insisted, progress);
    } else {
        epoch_mend_labels(pool, progress);
        epoch_resync(pool, false, progress);
    }
    catalog_commit_unlock(pool->catalog);
    epoch_update_policy(pool);
    if (!error)
        error = roster_save(pool);
    if (!error && pool->accepting)
        error = files_reap_orphans(pool->files);
    return error ? pool_explain(error, "write the catalog", problem) : 0;
}

int pool_start_writing(struct pool *pool, bool insisted, struct problem *problem)
{
    struct progress progress = {0};
    pthread_mutex_lock(&pool->roster_lock);
    const int error = start(pool, insisted, &progress, problem);
    pthread_mutex_unlock(&pool->roster_lock);
    return error;
}

/* Changes are refused already. This waits for the moves and repairs that were under way. */
static int stop(struct pool *pool)
{
    store_take_turn(pool->store);
    store_end_turn(pool->store);
    pthread_mutex_lock(&pool->care_lock);
    pthread_mutex_lock(&pool->roster_lock);
    catalog_commit_lock(pool->catalog);
    catalog_lock(pool->catalog);
    store_finish(pool->store, 0);
    catalog_unlock(pool->catalog, 0);
    const int error = pool->writing ? files_commit_locked(pool->files) : 0;
    if (pool->writing && !error) {
        mirror_finish(pool_mirror(pool));
        pool->writing = false;
    }
    pool->options.read_only = !error;
    pool->wants_writing &= error != 0;
    catalog_commit_unlock(pool->catalog);
    epoch_update_policy(pool);
    pthread_mutex_unlock(&pool->roster_lock);
    pthread_mutex_unlock(&pool->care_lock);
    return error;
}

int pool_set_read_only(struct pool *pool, bool read_only, struct problem *problem)
{
    int error = 0;
    pthread_mutex_lock(&pool->roster_lock);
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
    }
    pthread_mutex_unlock(&pool->roster_lock);
    if (error || !read_only)
        return error;
    error = stop(pool);
    return error ? pool_explain(error, "save the last changes", problem) : 0;
}

int epoch_enter(struct pool *pool, bool insisted, struct progress *progress,
                struct problem *problem)
{
    pthread_mutex_lock(&pool->roster_lock);
    pool->jobs++;
    pool->insisting += insisted;
    const int error = start(pool, insisted, progress, problem);
    pthread_mutex_unlock(&pool->roster_lock);
    if (error)
        epoch_leave(pool, insisted);
    return error;
}

void epoch_leave(struct pool *pool, bool insisted)
{
    pthread_mutex_lock(&pool->roster_lock);
    pool->jobs--;
    pool->insisting -= insisted;
    epoch_update_policy(pool);
    pthread_mutex_unlock(&pool->roster_lock);
}
