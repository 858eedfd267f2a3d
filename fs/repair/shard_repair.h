/*
 * Verifying and rewriting the shards of one segment: the work under a scrub, a rebuild, a repair on
 * access and a shard's migration. Only one thread at a time may repair, trim or sweep. Call these
 * without the catalog lock.
 */
#ifndef XORFS_REPAIR_SHARD_REPAIR_H
#define XORFS_REPAIR_SHARD_REPAIR_H

#include "fs/store/store.h"

struct repair_context {
    uint64_t bytes_read, bytes_written; /* added to */
    /* Called between stripes, if not NULL. Its error ends the work. */
    int (*pause)(void *caller);
    /* Makes the catalog durable. Only repair_rewrite_shards calls it. */
    int (*commit)(void *caller);
    void *caller;
    /* The member that a repair should put each shard on, or 0 for the one that it is on. */
    uint32_t destinations[XC_MAX_SHARDS];
    bool suspect_missing; /* a shard that stays missing is to be suspect when it returns */
    bool short_of_space;  /* out: some disk had no space for a new file, or refused it */
};

struct damage {
    uint32_t bad; /* shards that are missing, or have a bad header, a bad block or wrong parity */
};

/*
 * Scrubs a segment: reads the headers and every live block from the devices, and checks parity
 * against the data. Writes nothing, but store_shard_status counts the bad shards as suspect.
 */
int repair_verify_shards(struct store *store, const struct segment *segment,
                         const struct liveness *live, struct repair_context *context,
                         struct damage *damage);

/*
 * Rewrites the bad shards, on their own disks or else on spare ones or in place, and records the
 * outcome for the next commit. Leaves in *damage what is still bad. The segment must not be open.
 */
int repair_rewrite_shards(struct store *store, struct segment *segment, const struct liveness *live,
                          struct repair_context *context, struct damage *damage);

#endif
