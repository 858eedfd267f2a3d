/* Giving back the space of dead stripes, of what a crash left half written, and of stray files. */
#include "fs/repair/reclaim.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/repair/lost_pages.h"
#include "fs/store/quarantine.h"
#include "fs/store/usage.h"

enum {
    TRIMS_AT_ONCE = 16,
    TRIM_AT = 1 << 20
};

struct trim {
    struct segment segment;
    struct liveness live;
    uint64_t bytes;
    bool cut_tail;
};

/* Where a fork is possible, the other side may need what is dead here, and a hole would not show.
 */
static int plan_trim(struct pool *pool, uint64_t *cursor, struct trim *trim)
{
    struct segment_row *row = &trim->segment.row;
    bool growing = false;
    catalog_lock(pool->catalog);
    int error = store_may_have_forked(pool->store) ? -ENOENT : 0;
    while (!error && !(error = segment_next_to_trim(pool->catalog, *cursor, row))) {
        *cursor = row->number;
        growing = store_is_open(pool->store, row->number);
        if (!growing || row->dropped >= TRIM_AT)
            break;
    }
    if (!error)
        error = store_bind(pool->store, &trim->segment);
    if (!error)
        error = store_liveness(pool->store, &trim->segment, &trim->live);
    if (!error)
        error = store_begin_trim(pool->store, &trim->segment, &trim->live, growing, &trim->bytes);
    trim->cut_tail = !growing;
    return catalog_unlock(pool->catalog, error);
}

/* Invariant 6: after the commit that drops the last reference, and after the last reader. */
static int trim_some(struct pool *pool, uint64_t *cursor)
{
    struct trim *trims = malloc(TRIMS_AT_ONCE * sizeof *trims);
    if (!trims)
        return -ENOMEM;
    lock_acquire(&pool->repair_lock);
    size_t count = 0;
    int error = 0;
    while (count < TRIMS_AT_ONCE && !(error = plan_trim(pool, cursor, &trims[count])))
        count++;
    if (count && !files_commit(pool->files)) {
        store_await_readers(pool->store);
        for (size_t i = 0; i < count; i++)
            store_trim(pool->store, &trims[i].segment, &trims[i].live, trims[i].cut_tail);
        disks_check(pool->set, 100);
    }
    for (size_t i = 0; i < count; i++)
        store_end_trim(pool->store, trims[i].bytes);
    lock_release(&pool->repair_lock);
    free(trims);
    return error;
}

void reclaim_trim_all(struct pool *pool)
{
    for (uint64_t cursor = 0; !files_lack_pages(pool->files) && !trim_some(pool, &cursor);)
        continue;
}

static int pause_sweep(void *context)
{
    const struct pool *pool = context;
    return pool->closing ? -ECANCELED : 0;
}

/* Takes a member that has not been swept since it came, or returns NULL. */
static struct disk *take_unswept(struct pool *pool)
{
    struct disk *disk = NULL;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count && pool->accepting && !disk; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && !pool_slot(pool, member->disk)->swept) {
            disk = member->disk;
            pool_slot(pool, disk)->swept = true;
        }
    }
    lock_release(&pool->members_lock);
    return disk;
}

static bool is_swept(struct pool *pool)
{
    bool swept = true;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        swept &= !member_is_online(member) || pool_slot(pool, member->disk)->swept;
    }
    lock_release(&pool->members_lock);
    return swept;
}

/* Returns false after trouble that may pass, so that the disk has another turn. */
static bool sweep(struct pool *pool, struct disk *disk)
{
    const struct repair_context context = {.pause = pause_sweep, .caller = pool};
    const int error =
        files_commit(pool->files) ? -EAGAIN : store_find_strays(pool->store, disk, &context);
    if (error != -EAGAIN && !error_is_shortage(error))
        return true;
    lock_acquire(&pool->members_lock);
    pool_slot(pool, disk)->swept = false;
    lock_release(&pool->members_lock);
    return false;
}

/* Nothing is freed until the last disk has had its say, as any may show that the catalog is old. */
bool reclaim_sweep(struct pool *pool)
{
    lock_acquire(&pool->repair_lock);
    struct disk *disk = take_unswept(pool);
    const bool swept = disk && sweep(pool, disk);
    const bool last = swept && !pool->closing && is_swept(pool);
    if (last)
        store_review_strays(pool->store);
    lock_release(&pool->repair_lock);
    /* A file that was closed while too few disks were there could not be deleted. */
    if (last && files_have_orphans(pool->files) && !files_check_pages(pool->files, &pool->closing))
        files_reap_orphans(pool->files);
    return swept;
}

int reclaim_before_moving(struct pool *pool, struct problem *problem)
{
    while (reclaim_sweep(pool))
        continue;
    if (files_lack_pages(pool->files))
        return problem_set(
            problem, -EROFS,
            "no data is moved, because a page of the catalog is lost. Run `xorfs status`.");
    return store_catalog_is_old(pool->store)
               ? problem_set(problem, -EPERM,
                             "no data is moved, because a newer catalog may need it where it "
                             "is. " OLD_CATALOG_ADVICE)
               : 0;
}

void reclaim_all(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < disks_count(pool->set); i++)
        pool->slots[i].swept = false;
    lock_release(&pool->members_lock);
    while (reclaim_sweep(pool))
        continue;
    reclaim_trim_all(pool);
}

static void remember_lost_page(struct pool *pool)
{
    struct pool_row row;
    catalog_lock(pool->catalog);
    const int error = catalog_unlock(pool->catalog, pool_row_get(pool->catalog, &row));
    if (!error && !row.lost_pages && !losses_save(pool, &(struct losses){.pages = 1}))
        files_commit(pool->files);
}

bool reclaim_step(struct pool *pool)
{
    catalog_lock(pool->catalog);
    const bool summing = store_sum_usage(pool->store);
    catalog_unlock(pool->catalog, 0);
    if (summing)
        return true;
    if (!pool->accepting || files_commit_error(pool->files))
        return false;
    /* The next mount then refuses changes from the start. A trim needs pages like any change. */
    if (files_lack_pages(pool->files)) {
        remember_lost_page(pool);
        return false;
    }
    if (reclaim_sweep(pool))
        return true;
    if (!trim_some(pool, &pool->reclaim_cursor))
        return true;
    pool->reclaim_cursor = 0;
    store_expire_strays(pool->store);
    return false;
}
