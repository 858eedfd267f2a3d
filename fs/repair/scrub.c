#include "fs/repair/scrub.h"

#include <errno.h>

#include "fs/base/clock.h"
#include "fs/catalog/history.h"
#include "fs/pool/members.h"
#include "fs/repair/rebuild.h"

static void note_inconsistency(void *context, const char *text)
{
    const struct scrub *scrub = context;
    struct problem note;
    problem_describe(&note, false,
                     "The catalog is inconsistent: %s. Copy your files to a new pool.", text);
    scrub->note(scrub->context, note.text);
}

/* Reads every label and every catalog copy again, and checks the tables against each other. */
static int check_catalog(struct pool *pool, struct scrub *scrub, struct progress *progress)
{
    struct catalog *catalog = pool_catalog(pool);
    pool_probe_members(pool);

    catalog_commit_lock(catalog);
    int error = pager_verify(pool_pager(pool), &progress->bytes_read);
    catalog_commit_unlock(catalog);
    if (error)
        return error;

    catalog_lock(catalog);
    error = catalog_unlock(catalog, catalog_check(catalog, note_inconsistency, scrub));
    if (error == -EIO && !pager_count_lost(pool_pager(pool)))
        note_inconsistency(scrub, "a page of it cannot be read from any disk");
    return error == -EIO ? 0 : error;
}

static int record_check(struct pool *pool)
{
    struct pool_row row;
    catalog_lock(pool_catalog(pool));
    int error = pool_row_get(pool_catalog(pool), &row);
    row.checked = clock_wall().tv_sec;
    if (!error)
        error = pool_row_put(pool_catalog(pool), &row);
    catalog_unlock(pool_catalog(pool), error);
    return error ? error : files_commit(pool_files(pool));
}

static int check_only(struct pool *pool, struct scrub *scrub, struct progress *progress)
{
    struct pool_state state;
    pool_describe(pool, NULL, &state);
    progress->found += state.members - state.current;

    int error = rebuild_pass(pool, REPAIR_DRY_RUN, progress);
    if (!error)
        error = lost_pages_find(pool, false, progress, &scrub->lost);
    progress->untouched = progress->found;
    return error;
}

int scrub_pool(struct pool *pool, struct scrub *scrub, struct progress *progress)
{
    pool_refresh(pool, !scrub->repair);

    /* After a halt, the other writer's changes would look like damage. */
    int error = pool_is_halted(pool) ? -EROFS : check_catalog(pool, scrub, progress);
    if (error)
        return error;

    struct problem refusal;
    if (scrub->repair && !pool_begin_job(pool, false, progress, &refusal)) {
        error = rebuild_pool(pool, REPAIR_SCRUB, pool_config(pool)->auto_replace, progress,
                             &scrub->lost);
        pool_end_job(pool, false);
        return error ? error : record_check(pool);
    }

    error = check_only(pool, scrub, progress);
    if (scrub->repair && progress->found) {
        struct problem note;
        problem_describe(&note, false, "Nothing was repaired: %s", refusal.text);
        scrub->note(scrub->context, note.text);
    }
    return error;
}
