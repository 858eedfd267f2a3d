/*
 * The commit: when one is due, and its steps. commit_once seals the changes in memory, makes the
 * shards durable, writes the catalog's pages to a quorum of disks, and then frees what was dropped.
 * All who wait in fsync at one time share a commit.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/disk/space.h"
#include "fs/files/internal.h"

/* The kernel does not pass sync(2) on to a FUSE server, so commits also come by the clock. */
enum {
    IDLE_MS = 500,
    BUSY_MS = 4000,
    RETRY_MS = 1000,
    MOST_CHANGES = 200000,
    URGENT_PAGES = 4096 /* of the catalog; scattered changes dirty one each */
};

void files_on_due(struct files *files, void (*wake)(void *context), void *context)
{
    files->wake = wake;
    files->wake_context = context;
}

int files_commit_error(const struct files *files)
{
    return catalog_failed(files->catalog) ? -EIO : files->commit_error;
}

bool files_are_uncommittable(const struct files *files)
{
    return files->uncommittable;
}

static bool has_changes(const struct files *files)
{
    return catalog_changes(files->catalog) || store_dirty(files->store);
}

static bool is_urgent(const struct files *files)
{
    return store_wants_commit(files->store) || catalog_changes(files->catalog) >= MOST_CHANGES ||
           files->dirty_pages >= URGENT_PAGES;
}

void change_count_pages(struct files *files)
{
    catalog_assert_locked(files->catalog);
    files->dirty_pages = catalog_dirty_pages(files->catalog, URGENT_PAGES);
}

int change_end(struct files *files, int result)
{
    catalog_assert_locked(files->catalog);
    bool wake = false;
    if (has_changes(files)) {
        files->last_change = clock_ms();
        if (!extent_writer_is_busy(files->catalog))
            change_count_pages(files);
        wake = !files->first_change || is_urgent(files);
        if (!files->first_change)
            files->first_change = files->last_change;
    }
    catalog_unlock(files->catalog, result);
    if (wake && files->wake)
        files->wake(files->wake_context);
    return result;
}

uint64_t files_commit_due(struct files *files)
{
    if (catalog_failed(files->catalog) || !files->quorum)
        return UINT64_MAX;
    if (!has_changes(files) && !files->sealed)
        return pager_is_lagging(catalog_pager(files->catalog)) ? files->attempted_at + IDLE_MS
                                                               : UINT64_MAX;
    if (files->commit_error)
        return files->attempted_at + RETRY_MS;
    if (is_urgent(files) || !files->first_change)
        return has_changes(files) ? 0 : UINT64_MAX;
    return min_u64(files->last_change + IDLE_MS, files->first_change + BUSY_MS);
}

static int seal(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    catalog_lock(files->catalog);
    files->sealed = true;
    int error = discards_seal(files);
    if (!error)
        error = store_seal(files->store);
    if (!error)
        error = catalog_seal(files->catalog);
    if (!error) {
        for (size_t i = 0; i < COUNT(files->rewritten); i++)
            atomic_store_explicit(&files->rewritten[i], 0, memory_order_relaxed);
        memset(files->writing, 0, sizeof files->writing);
        files->replacing_sealed |= files->replacing;
        files->replacing = false;
        files->first_change = 0;
        files->dirty_pages = 0;
    }
    return catalog_unlock(files->catalog, error);
}

/* Decides the fate of uncommitted data that lacks a shard and could not move, for reason `why`. */
static int leave_in_place(struct files *files, uint64_t segment, uint64_t from, int why)
{
    catalog_assert_locked(files->catalog);
    if (!store_accept(files->store, segment))
        return 0;
    if (why == -ENODATA && files->writable && change_has_quorum(files) && !discards_pending(files))
        return lost_note(files, segment, from);
    /* This very commit may free the space that the move needs. */
    if (error_is_full(why) && !files->replacing_sealed && store_postpone(files->store, segment))
        return 0;
    files->uncommittable = true;
    return error_is_full(why) ? why : -EIO;
}

/*
 * A write of uncommitted data failed, so this moves the data to where it has full parity. If the
 * other disks are full, it stays as it is, like older data on the failed disk. If they are too few,
 * the commit fails until they return, so that none holds it short of parity. What cannot be read
 * even with enough disks is given up, unless committed bytes would go with it.
 */
static int rewrite_failed_data(struct files *files, uint64_t segment, uint64_t from)
{
    catalog_assert_commit_locked(files->catalog);
    for (;;) {
        /* Copies made now would be narrow, and take space that is needed later. */
        if (!files->force && !change_has_quorum(files))
            return -EIO;
        const int moved = files_move(files, segment, from);
        if (error_is_full(moved) && store_cut_failed_tails(files->store)) {
            disks_retry_full(files->set, true);
            continue;
        }
        const bool too_few = moved == -EROFS || (moved && !change_has_quorum(files));
        if (error_is_shortage(moved) || catalog_failed(files->catalog) ||
            (too_few && !files->force))
            return error_is_shortage(moved) ? moved : -EIO;
        catalog_lock(files->catalog);
        const int error = moved ? leave_in_place(files, segment, from, moved)
                                : store_truncate_to_durable(files->store, segment);
        catalog_unlock(files->catalog, 0);
        if (error != -EAGAIN)
            return error;
    }
}

/* Seals and syncs until no write has failed. Invariant 2: shards are durable before the catalog. */
static int make_shards_durable(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    /* Each round costs a disk or fills one, unless the process is short of descriptors. */
    enum {
        MOST_ROUNDS = 8
    };
    for (unsigned round = 0; round < MOST_ROUNDS; round++) {
        int result = relocations_apply(files);
        if (!result)
            result = seal(files);
        if (result)
            return result;
        store_sync(files->store);
        uint64_t segment = 0, from = 0, handled = 0;
        do {
            catalog_lock(files->catalog);
            result = store_confirm(files->store, handled ? handled : UINT64_MAX, &segment, &from);
            catalog_unlock(files->catalog, 0);
            if (!result && !handled)
                return 0;
            const int error = result ? rewrite_failed_data(files, segment, from) : 0;
            if (error)
                return error;
            handled = segment;
        } while (result);
    }
    return -EIO;
}

static void release_discards(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    extent_writer_lock(files->catalog);
    discards_release(files);
    catalog_unlock(files->catalog, 0);
    files->lacked_quorum = false;
}

static int commit_once(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    struct pager *pager = catalog_pager(files->catalog);
    /* A seal may need catalog pages, and no disk may be there to give them. */
    int error = change_has_quorum(files) ? 0 : -EIO;
    if (!error && pager_unsettled(pager))
        error = pager_write_logs(pager, files->quorum);
    /* That commit is durable now, so the data that it gave up no longer bars a discard. */
    if (!error && files->lacked_quorum)
        release_discards(files);
    if (!error)
        error = make_shards_durable(files);
    if (error)
        return error;
    /* Even a commit that fails may have reached a disk, unless it failed before it was stamped. */
    const uint64_t ids = atomic_exchange(&files->discards.durable_ids, files->discards.sealed_ids);
    error = pager_persist(pager, files->quorum);
    files->lacked_quorum = error && pager_unsettled(pager);
    if (error && !files->lacked_quorum)
        files->discards.durable_ids = ids;
    if (error)
        return error;
    release_discards(files);
    files->sealed = files->uncommittable = files->replacing_sealed = false;
    store_release(files->store);
    return 0;
}

static bool resume_postponed(struct files *files)
{
    extent_writer_lock(files->catalog);
    const bool any = store_resume(files->store);
    catalog_unlock(files->catalog, 0);
    return any;
}

static int commit_changes(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    if (catalog_failed(files->catalog))
        return -EIO;
    if (!has_changes(files) && !files->sealed) {
        if (files->quorum)
            pager_push(catalog_pager(files->catalog));
        files->attempted_at = clock_ms();
        return 0;
    }
    if (!files->quorum)
        return -EROFS;
    int error;
    do {
        error = commit_once(files);
    } while (resume_postponed(files) && !error);
    if (error_is_full(error)) {
        disks_retry_full(files->set, true);
        store_make_space(files->store, 0);
    }
    if (error && error != files->commit_error)
        report(disks_listener(files->set), EVENT_WARNING,
               "recent changes cannot be saved: %s. Run `xorfs status`.", strerror(-error));
    files->attempted_at = clock_ms();
    files->commit_error = error == -EROFS ? -EIO : error;
    return files->commit_error;
}

/* ---- Group commit ---- */

/* A leader waits for others at most this long, and this share of the last commit's time. */
enum {
    GATHER_MOST_MS = 15,
    GATHER_SHARE = 4
};

/* Each attempt to commit has a number, and covers all changes that were made before it began. */
struct commit_group {
    struct lock lock;
    pthread_cond_t arrival, progress;
    uint64_t begun, ended, succeeded; /* the last attempt that has done so */
    int error;                        /* of the last that failed */
    unsigned served, queued;          /* syncers that wait for attempt `begun`, and for the next */
    unsigned expected;                /* syncers that the last attempt saw, who may come again */
    uint64_t gather_until;            /* clock_ms() after which they are not waited for */
    bool has_leader;                  /* a syncer is seeing to the next attempt */
};

struct commit_group *commit_group_new(void)
{
    struct commit_group *group = malloc(sizeof *group);
    if (group)
        *group = (struct commit_group){.lock = LOCK_INITIALIZER(LOCK_COMMIT_GROUP),
                                       .arrival = PTHREAD_COND_INITIALIZER,
                                       .progress = PTHREAD_COND_INITIALIZER};
    return group;
}

static int attempt_commit(struct files *files)
{
    catalog_assert_commit_locked(files->catalog);
    struct commit_group *group = files->group;
    const uint64_t start = clock_ms();
    lock_acquire(&group->lock);
    group->begun++;
    group->served = group->queued;
    group->queued = 0;
    lock_release(&group->lock);

    const int error = commit_changes(files);

    const uint64_t end = clock_ms();
    lock_acquire(&group->lock);
    group->ended = group->begun;
    if (error)
        group->error = error;
    else
        group->succeeded = group->ended;
    group->expected = group->served + group->queued;
    group->gather_until = end + min_u64((end - start) / GATHER_SHARE, GATHER_MOST_MS);
    pthread_cond_signal(&group->arrival);
    pthread_cond_broadcast(&group->progress);
    lock_release(&group->lock);
    return error;
}

/* Its callers change members, epochs or shards, which is rare enough to wait for every disk. */
int files_commit_locked(struct files *files)
{
    const int error = attempt_commit(files);
    if (!error && files->quorum)
        pager_catch_up(catalog_pager(files->catalog));
    return error;
}

int files_commit(struct files *files)
{
    catalog_commit_lock(files->catalog);
    const int error = attempt_commit(files);
    catalog_commit_unlock(files->catalog);
    return error;
}

/*
 * Makes that attempt, unless another thread does. Those whom the last one released are likely to
 * sync again at once, and each would otherwise just miss this one. Releases the lock meanwhile.
 */
static void lead(struct files *files, uint64_t attempt)
{
    struct commit_group *group = files->group;
    lock_assert_held(&group->lock);
    group->has_leader = true;
    while (group->begun < attempt && group->queued < group->expected &&
           clock_ms() < group->gather_until)
        lock_wait_until(&group->lock, &group->arrival, group->gather_until);
    lock_release(&group->lock);

    /* `ended` changes only under the commit lock. */
    catalog_commit_lock(files->catalog);
    if (group->ended < attempt)
        attempt_commit(files);
    catalog_commit_unlock(files->catalog);

    lock_acquire(&group->lock);
    group->has_leader = false;
    pthread_cond_broadcast(&group->progress);
}

/* Returns the first attempt that covers all changes so far, or 0 if they are durable already. */
static uint64_t join(struct files *files)
{
    struct commit_group *group = files->group;
    lock_assert_held(&group->lock);
    const bool all_sealed = !has_changes(files) && !catalog_failed(files->catalog);
    if (all_sealed && group->begun > group->ended) {
        group->served++;
        return group->begun;
    }
    if (all_sealed && !files->sealed)
        return 0;
    if (++group->queued >= group->expected)
        pthread_cond_signal(&group->arrival);
    return group->begun + 1;
}

/* A failed attempt keeps its changes, so any later one that succeeds has made them durable too. */
int files_sync(struct files *files, uint64_t number)
{
    struct commit_group *group = files->group;
    lock_acquire(&group->lock);
    const uint64_t attempt = join(files);
    while (group->ended < attempt) {
        if (group->has_leader || group->begun > group->ended)
            lock_wait(&group->lock, &group->progress);
        else
            lead(files, attempt);
    }
    const int error = group->succeeded >= attempt ? 0 : group->error;
    lock_release(&group->lock);
    return error ? error : lost_check(files, number);
}
