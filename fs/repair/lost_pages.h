/* What is lost with a catalog page that no copy has, and how the jobs go on past it. */
#ifndef XORFS_REPAIR_LOST_PAGES_H
#define XORFS_REPAIR_LOST_PAGES_H

#include "fs/pool/internal.h"

struct losses {
    uint64_t pages;
    uint64_t attributes; /* files whose extended attributes cannot be read */
};

/*
 * Reads the whole catalog, but only if there is a sign of loss or `anyway` is set. Adds the inodes
 * that cannot be read or listed to progress->lost.
 */
int losses_find(struct pool *pool, bool anyway, struct progress *progress, struct losses *losses);

/* Records the count for the next commit, so that a later status knows to look. */
int losses_save(struct pool *pool, const struct losses *losses);
void losses_add_notes(const struct losses *losses, json_t *notes);

/*
 * Like health_next, but passes over the segments whose rows are lost, and counts them in *skipped.
 * Adds their inodes to `lost`, unless that is NULL.
 */
int health_next_readable(struct pool *pool, struct segment *segment, struct shard_status *status,
                         struct map *lost, uint64_t *skipped);

/* Whether a disk of another history was taken in, and its shards have not been read since. */
bool health_is_unverified(const struct pool *pool);

#endif
