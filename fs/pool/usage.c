/* The figures of `df`. */
#include "fs/store/usage.h"
#include "fs/pool/internal.h"

struct pool_usage pool_usage(struct pool *pool)
{
    const uint64_t freed = store_freed(pool->store);
    disks_measure(pool->set, 100);
    catalog_lock(pool->catalog);
    const struct counters counters = *catalog_counters(pool->catalog);
    const struct store_usage now = store_usage(pool->store, freed);
    catalog_unlock(pool->catalog, 0);
    return (struct pool_usage){.used = counters.bytes,
                               .available = now.available,
                               .inodes = counters.inodes,
                               .total = now.used + now.available};
}
