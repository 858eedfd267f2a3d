/*
 * How well the data is protected right now, and which files are lost. These functions look for
 * shard files and read the catalog. They repair nothing.
 */
#ifndef XORFS_REPAIR_HEALTH_H
#define XORFS_REPAIR_HEALTH_H

#include "fs/base/bytes.h"
#include "fs/pool/job.h"
#include "fs/store/shard_status.h"

/* ---- Segments ---- */

/* How many more shards the segment can lose. Negative if it has lost too many. */
static inline int shard_status_tolerance(const struct segment *segment,
                                         const struct shard_status *status)
{
    return (int)segment->tolerance - (int)bit_count(status->missing | status->suspect);
}

/* Loads the segment after segment->row.number, and its status. Returns 1, or 0 at the end. */
int health_next(struct pool *pool, struct segment *segment, struct shard_status *status);
/*
 * The same, but passes over the segments whose rows are on lost pages, and counts them in *skipped.
 * Adds their inodes to `lost`, unless that is NULL.
 */
int health_next_readable(struct pool *pool, struct segment *segment, struct shard_status *status,
                         struct map *lost, uint64_t *skipped);

/* False only if the segment is known to have been deleted. */
bool health_segment_exists(struct pool *pool, uint64_t number);

/* Adds to progress->lost the inodes that need bytes which the segment no longer has. */
int health_add_losses(struct pool *pool, const struct segment *segment,
                      const struct shard_status *status, struct progress *progress);

/* ---- The whole pool ---- */

struct pool_health {
    int tolerance;            /* of the weakest segment; INT32_MAX if there is none */
    uint64_t degraded;        /* segments that lack a shard or have a bad one */
    struct map used, lacking; /* by member: the bytes of its sound shards, and of the others */
};

/* Looks for every segment's files, and adds to progress->lost. */
int health_scan(struct pool *pool, struct pool_health *health, struct progress *progress);
void health_free(struct pool_health *health);

/* Whether a disk of another history was taken in, and its shards have not been read since. */
bool health_is_unverified(const struct pool *pool);

/* ---- Catalog pages that no copy has ---- */

struct lost_pages {
    uint64_t pages;
    uint64_t attributes; /* files whose extended attributes cannot be read */
};

/*
 * Reads the whole catalog, but only if there is a sign of loss or `anyway` is set. Adds the inodes
 * that cannot be read or listed to progress->lost.
 */
int lost_pages_find(struct pool *pool, bool anyway, struct progress *progress,
                    struct lost_pages *lost);
/* Records the count for the next commit, so that a later status knows to look. */
int lost_pages_save(struct pool *pool, const struct lost_pages *lost);

#endif
