/*
 * Asking the drives for a range of a segment before it is read. A seek costs a hard drive as much
 * as 1.5 MiB, so each shard's part goes as one long request. The bytes wait in the kernel's page
 * cache, and are verified when they are read, so a prefetch cannot change any result.
 */
#ifndef XORFS_SEGMENT_PREFETCH_H
#define XORFS_SEGMENT_PREFETCH_H

#include "fs/segment/shards.h"

struct prefetch {
    const struct segment *segment;
    const struct shards *shards;
    uint64_t position, length; /* of payload */
    uint32_t wanted;           /* mask of shards; data that is lost is replaced by its inputs */
    enum priority priority;    /* a user's read-ahead also goes round slow disks */
};

/* Adds at most one op for each shard. */
void segment_prefetch(struct batch *batch, const struct prefetch *prefetch);

#endif
