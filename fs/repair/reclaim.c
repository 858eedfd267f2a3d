#include "fs/repair/reclaim.h"

#include <errno.h>

#include "fs/catalog/history.h"
#include "fs/pool/members.h"
#include "fs/repair/health.h"
#include "fs/store/quarantine.h"
#include "fs/store/usage.h"

static int pause_sweep(void *context)
{
    const struct pool *pool = context;
    return *pool_closing(pool) ? -ECANCELED : 0;
}

/* Returns false after an error that may pass, and asks for another sweep of the disk. */
static bool sweep(struct pool *pool, struct disk *disk)
{
    pool_assert_repair_locked(pool);

    const int error = files_commit(pool_files(pool))
                          ? -EAGAIN
                          : store_sweep_disk(pool_store(pool), disk, pause_sweep, pool);
    if (error != -EAGAIN && !error_is_shortage(error))
        return true;
    pool_mark_unswept(pool, disk);
    return false;
}

/* No stray is freed until the last disk is swept, since any may show that the catalog is old. */
bool reclaim_sweep(struct pool *pool)
{
    pool_repair_lock(pool);
    struct disk *disk = pool_take_unswept(pool);
    const bool swept = disk && sweep(pool, disk);
    const bool last = swept && !*pool_closing(pool) && pool_is_swept(pool);
    if (last)
        store_review_strays(pool_store(pool));
    pool_repair_unlock(pool);
    /* A file that was closed while too few disks were there could not be deleted. */
    if (last && files_have_orphans(pool_files(pool)) &&
        !files_check_pages(pool_files(pool), pool_closing(pool)))
        files_reap_orphans(pool_files(pool));
    return swept;
}

int reclaim_before_moving(struct pool *pool, struct problem *problem)
{
    while (reclaim_sweep(pool))
        continue;
    if (files_lack_pages(pool_files(pool)))
        return problem_set(
            problem, -EROFS,
            "no data is moved, because a page of the catalog is lost. Run `xorfs status`.");
    return store_catalog_is_old(pool_store(pool))
               ? problem_set(problem, -EPERM,
                             "no data is moved, because a newer catalog may need it where it "
                             "is. " OLD_CATALOG_ADVICE)
               : 0;
}

void reclaim_all(struct pool *pool)
{
    pool_mark_unswept(pool, NULL);
    while (reclaim_sweep(pool))
        continue;
    pool_trim_all(pool);
}

static void remember_lost_page(struct pool *pool)
{
    struct pool_row row;
    catalog_lock(pool_catalog(pool));
    const int error = catalog_unlock(pool_catalog(pool), pool_row_get(pool_catalog(pool), &row));
    if (!error && !row.lost_pages && !lost_pages_save(pool, &(struct lost_pages){.pages = 1}))
        files_commit(pool_files(pool));
}

bool reclaim_step(struct pool *pool)
{
    catalog_lock(pool_catalog(pool));
    const bool summing = store_sum_usage(pool_store(pool));
    catalog_unlock(pool_catalog(pool), 0);
    if (summing)
        return true;
    if (!pool_takes_changes(pool) || files_commit_error(pool_files(pool)))
        return false;
    /* Record the loss, so that the next mount refuses changes at once. A trim is a change too. */
    if (files_lack_pages(pool_files(pool))) {
        remember_lost_page(pool);
        return false;
    }
    if (reclaim_sweep(pool))
        return true;
    if (!pool_trim_some(pool, &pool_task_cursors(pool)->trimmed))
        return true;
    pool_task_cursors(pool)->trimmed = 0;
    store_expire_strays(pool_store(pool));
    return false;
}
