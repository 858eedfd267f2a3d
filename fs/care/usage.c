/* The figures of `df`. */
#include "fs/care/internal.h"

struct pool_usage pool_usage(struct pool *pool)
{
    disks_check(pool->set, 100);
    struct pool_usage usage = {.available = store_available(pool->store)};
    catalog_lock(pool->catalog);
    usage.used = catalog_counters(pool->catalog)->bytes;
    usage.inodes = catalog_counters(pool->catalog)->inodes;
    catalog_unlock(pool->catalog, 0);
    return usage;
}
