/* When changes are accepted, when they are committed, and the order of a commit. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/files/internal.h"

/* The kernel does not pass sync(2) on to a FUSE server, so commits also come by the clock. */
enum {
    IDLE_MS = 500,
    BUSY_MS = 4000,
    RETRY_MS = 1000,
    MOST_CHANGES = 200000,
    /* Scattered changes dirty a page each. One bound calls a commit, and the next waits for it. */
    URGENT_PAGES = 4096,
    MOST_PAGES = 6144,
    /* On full disks a commit has only the log's own room, and the ballast. */
    CHANGES_WHEN_FULL = 32
};

int files_open(struct disks *set, struct catalog *catalog, struct store *store, struct files **out)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return -ENOMEM;
    (*out)->set = set;
    (*out)->catalog = catalog;
    (*out)->store = store;
    catalog_lock(catalog);
    discards_reset(*out);
    pages_reset(*out);
    catalog_unlock(catalog, 0);
    const struct extent_writer_options options = {data_apply_pending, *out,
                                                  !disks_synchronous(set)};
    return extent_writer_start(catalog, &options);
}

void files_close(struct files *files)
{
    if (!files)
        return;
    extent_writer_stop(files->catalog);
    map_clear(&files->held);
    map_clear(&files->lost);
    free(files->relocations);
    free(files);
}

void files_reload(struct files *files)
{
    memset(files->writing, 0, sizeof files->writing);
    discards_reset(files);
    pages_reset(files);
    files->reserved_known = false;
    files->space_uses = 0;
    files->commit_error = 0;
    files->sealed = files->uncommittable = false;
    files->first_change = 0;
    files->dirty_pages = 0;
}

void files_on_due(struct files *files, void (*wake)(void *context), void *context)
{
    files->wake = wake;
    files->wake_context = context;
}

void files_set_policy(struct files *files, const struct files_policy *policy)
{
    if (atomic_exchange(&files->quorum, policy->quorum) != policy->quorum)
        files->quorum_seen = 0;
    files->force = policy->force;
    files->writable = policy->writable;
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

static unsigned count_writable(const struct disks *set)
{
    unsigned count = 0;
    for (size_t i = 0; i < disks_count(set); i++)
        count += disk_health(disks_at(set, i)).writable;
    return count;
}

/* The policy follows the disks only at the next watch. */
bool change_has_quorum(struct files *files)
{
    const uint64_t now = disks_generation(files->set) + 1;
    if (files->quorum_seen != now && count_writable(files->set) < files->quorum)
        return false;
    files->quorum_seen = now;
    return true;
}

/* Asking every disk costs as much as a small write, so a yes holds for a moment. */
static bool catalog_has_space(struct files *files)
{
    enum {
        MOST_USES = 32
    };
    const uint64_t moment = clock_ms() + disks_generation(files->set);
    if (files->space_uses && files->space_moment == moment) {
        files->space_uses--;
        return true;
    }
    files->space_moment = moment;
    files->space_uses = store_count_catalog_space(files->store) >= files->quorum ? MOST_USES : 0;
    return files->space_uses;
}

static int check_change(struct files *files, bool grows)
{
    if (catalog_failed(files->catalog))
        return -EIO;
    if (!files->writable || !change_has_quorum(files) || files->pages_lost)
        return -EROFS;
    /* Nothing is added to what cannot be committed. Deleting the cause may still help. */
    if (grows && files->commit_error)
        return files->commit_error;
    files->short_of_space = !catalog_has_space(files);
    if (!grows || !files->short_of_space)
        return 0;
    disks_retry_full(files->set, true);
    /* A disk may have gone just now, and that does not make the pool full. */
    return change_has_quorum(files) ? -ENOSPC : -EROFS;
}

static void lock_for_change(struct files *files)
{
    const bool at_brim =
        files->short_of_space && catalog_changes(files->catalog) >= CHANGES_WHEN_FULL;
    if ((at_brim || files->dirty_pages >= MOST_PAGES || store_cache_is_full(files->store)) &&
        !files_commit_error(files))
        files_commit(files);
    pages_look(files);
    extent_writer_lock(files->catalog);
}

int change_begin(struct files *files, bool grows)
{
    lock_for_change(files);
    extent_writer_catch_up(files->catalog);
    const int error = check_change(files, grows);
    if (!error_is_full(error))
        return error;
    catalog_unlock(files->catalog, 0);
    store_make_space(files->store, 0);
    catalog_lock(files->catalog);
    return check_change(files, grows);
}

int change_begin_writing(struct files *files)
{
    lock_for_change(files);
    return check_change(files, true);
}

void change_count_pages(struct files *files)
{
    files->dirty_pages = catalog_dirty_pages(files->catalog, URGENT_PAGES);
}

int change_end(struct files *files, int result)
{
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
    if (catalog_failed(files->catalog) || !files->quorum || !(has_changes(files) || files->sealed))
        return UINT64_MAX;
    if (files->commit_error)
        return files->failed_at + RETRY_MS;
    if (is_urgent(files) || !files->first_change)
        return has_changes(files) ? 0 : UINT64_MAX;
    return min_u64(files->last_change + IDLE_MS, files->first_change + BUSY_MS);
}

static int seal(struct files *files)
{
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

/* Locked. `why` says why the data could not move. */
static int leave_in_place(struct files *files, uint64_t segment, uint64_t from, int why)
{
    if (!store_accept(files->store, segment))
        return 0;
    if (why == -ENODATA && files->writable && change_has_quorum(files) && !discards_pending(files))
        return lost_note(files, segment, from);
    /* The room that it waits for may be what this very commit frees. */
    if (error_is_full(why) && !files->replacing_sealed && store_postpone(files->store, segment))
        return 0;
    files->uncommittable = true;
    return error_is_full(why) ? why : -EIO;
}

/*
 * A disk failed under data that is not committed yet. The data moves to where it has full parity.
 * If the other disks are full, it stays as it is, like older data on that disk. If they are too
 * few, it waits for them, so that no commit holds it short of parity.
 * What cannot be read even when they are enough is lost, unless committed bytes would go with it.
 */
static int heal(struct files *files, uint64_t segment, uint64_t from)
{
    for (;;) {
        /* Copies made now would be narrow, and take the room that is needed later. */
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

/* Invariant 2: the shards are durable first. */
static int make_shards_durable(struct files *files)
{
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
        uint64_t segment = 0, from = 0, healed = 0;
        do {
            catalog_lock(files->catalog);
            result = store_confirm(files->store, healed ? healed : UINT64_MAX, &segment, &from);
            catalog_unlock(files->catalog, 0);
            if (!result && !healed)
                return 0;
            const int error = result ? heal(files, segment, from) : 0;
            if (error)
                return error;
            healed = segment;
        } while (result);
    }
    return -EIO;
}

static int commit_once(struct files *files)
{
    struct pager *pager = catalog_pager(files->catalog);
    /* A seal may need catalog pages, and no disk may be there to give them. */
    int error = change_has_quorum(files) ? pager_retry(pager, files->quorum) : -EIO;
    if (!error)
        error = make_shards_durable(files);
    if (error)
        return error;
    /* Even a commit that fails may have reached a disk. */
    files->discards.durable_ids = files->discards.sealed_ids;
    error = pager_persist(pager, files->quorum);
    if (error)
        return error;
    extent_writer_lock(files->catalog);
    discards_release(files);
    catalog_unlock(files->catalog, 0);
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

int files_commit_locked(struct files *files)
{
    if (catalog_failed(files->catalog))
        return -EIO;
    if (!has_changes(files) && !files->sealed)
        return 0;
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
    files->failed_at = clock_ms();
    files->commit_error = error == -EROFS ? -EIO : error;
    return files->commit_error;
}

int files_commit(struct files *files)
{
    catalog_commit_lock(files->catalog);
    const int error = files_commit_locked(files);
    catalog_commit_unlock(files->catalog);
    return error;
}
