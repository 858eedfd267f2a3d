/* Only includes other headers. New code includes those that it needs. */
#ifndef XORFS_STORE_HEALTH_H
#define XORFS_STORE_HEALTH_H

#include "fs/repair/shard_repair.h"
#include "fs/store/quarantine.h"
#include "fs/store/reclaim.h"
#include "fs/store/repair_queue.h"
#include "fs/store/shard_status.h"

static inline int store_find_strays(struct store *store, struct disk *disk,
                                    const struct repair_context *context)
{
    return store_sweep_disk(store, disk, context->pause, context->caller);
}

static inline int store_sweep(struct store *store, struct disk *disk,
                              const struct repair_context *context)
{
    const int error = store_find_strays(store, disk, context);
    return error ? error : store_review_strays(store);
}

#endif
