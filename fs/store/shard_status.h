/*
 * Which shards of a segment are missing or suspect, and whether that has cost any data.
 * Call these without the catalog lock.
 */
#ifndef XORFS_STORE_SHARD_STATUS_H
#define XORFS_STORE_SHARD_STATUS_H

#include "fs/store/store.h"

/* Masks of shards. */
struct shard_status {
    uint32_t missing;     /* not whole on a writable member, so no protection */
    uint32_t unavailable; /* the missing ones of which no disk has a file */
    uint32_t suspect;     /* may have bad blocks */
    uint32_t copied;      /* the missing and suspect ones of which another disk has a file */
};

/* Looks for the shard files, and reads none. */
int store_shard_status(struct store *store, const struct segment *segment,
                       struct shard_status *status);

/* Whether some byte of the extent is unrecoverable. Reads it only if `status` cannot tell. */
int store_extent_lost(struct store *store, const struct segment *segment,
                      const struct shard_status *status, const struct extent *extent, bool *lost);

#endif
