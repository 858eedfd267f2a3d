/* When data may move though nobody has asked for it. */
#include <errno.h>

#include "fs/reshape/internal.h"
#include "fs/store/quarantine.h"

bool background_may_move(struct pool *pool)
{
    return pool_takes_changes(pool) && !pool_is_reshaping(pool) &&
           !files_commit_error(pool_files(pool)) && !store_catalog_is_old(pool_store(pool)) &&
           pool_has_all_members(pool);
}

bool background_prepare_move(struct pool *pool)
{
    while (reclaim_sweep(pool))
        continue;
    return !store_catalog_is_old(pool_store(pool)) &&
           !files_check_pages(pool_files(pool), pool_closing(pool));
}

int background_pause_move(void *context, uint64_t bytes)
{
    const struct pool *pool = context;
    (void)bytes;
    return *pool_closing(pool) || pool_is_reshaping(pool) ? -ECANCELED : 0;
}
