#include "fs/repair/health.h"

#include <errno.h>

#include "fs/catalog/history.h"
#include "fs/catalog/salvage.h"

/* Adds the inodes that need what the segment no longer has. With no `segment`, that is all. */
static int add_losses(struct pool *pool, uint64_t number, const struct segment *segment,
                      const struct shard_status *status, struct map *inodes)
{
    struct extent found[128], after = {0};
    for (;;) {
        catalog_lock(pool_catalog(pool));
        const int count =
            extents_of_segment(pool_catalog(pool), number, 0, &after, found, COUNT(found));
        catalog_unlock(pool_catalog(pool), 0);
        /* Lost catalog pages are reported separately, by lost_pages_find. */
        if (count <= 0)
            return count == -EIO && pager_count_lost(pool_pager(pool)) ? 0 : count;
        for (int i = 0; i < count; i++) {
            bool lost = !segment;
            const int error =
                lost || map_find(inodes, found[i].inode)
                    ? 0
                    : store_extent_lost(pool_store(pool), segment, status, &found[i], &lost);
            if (error || (lost && !map_insert(inodes, found[i].inode)))
                return error ? error : -ENOMEM;
        }
        after = found[count - 1];
    }
}

int health_add_losses(struct pool *pool, const struct segment *segment,
                      const struct shard_status *status, struct progress *progress)
{
    return bit_count(status->unavailable | status->suspect) <= segment->tolerance
               ? 0
               : add_losses(pool, segment->row.number, segment, status, &progress->lost);
}

/* Loads the segment after segment->row.number. With no `skipped`, a lost row is an error. */
static int load_next(struct pool *pool, struct segment *segment, struct map *lost,
                     uint64_t *skipped)
{
    uint64_t number = segment->row.number;
    catalog_lock(pool_catalog(pool));
    int error =
        catalog_unlock(pool_catalog(pool), store_next_segment(pool_store(pool), number, segment));
    if (error != -EIO || !skipped)
        return error;
    for (;;) {
        catalog_lock(pool_catalog(pool));
        error = segment_next_number(pool_catalog(pool), number, &number);
        const int loaded = error ? error : store_segment(pool_store(pool), number, segment);
        catalog_unlock(pool_catalog(pool), 0);
        if (error || (loaded != -EIO && loaded != -ENOENT))
            return loaded;
        *skipped += loaded == -EIO;
        if (loaded == -EIO && lost && (error = add_losses(pool, number, NULL, NULL, lost)))
            return error;
    }
}

int health_next_readable(struct pool *pool, struct segment *segment, struct shard_status *status,
                         struct map *lost, uint64_t *skipped)
{
    for (;;) {
        int error = load_next(pool, segment, lost, skipped);
        if (error)
            return error == -ENOENT ? 0 : error;
        /* The files of a segment whose first commit is still under way may not exist yet. */
        if (!segment->durable_runs)
            continue;
        error = store_shard_status(pool_store(pool), segment, status);
        if (error || !status->missing || health_segment_exists(pool, segment->row.number))
            return error ? error : 1;
    }
}

int health_next(struct pool *pool, struct segment *segment, struct shard_status *status)
{
    return health_next_readable(pool, segment, status, NULL, NULL);
}

bool health_is_unverified(const struct pool *pool)
{
    bool unverified = false;
    catalog_lock(pool_catalog(pool));
    return catalog_unlock(pool_catalog(pool),
                          history_is_unverified(pool_catalog(pool), &unverified)) ||
           unverified;
}

bool health_segment_exists(struct pool *pool, uint64_t number)
{
    struct segment_row row;
    catalog_lock(pool_catalog(pool));
    return catalog_unlock(pool_catalog(pool), segment_get(pool_catalog(pool), number, &row)) !=
           -ENOENT;
}

int health_scan(struct pool *pool, struct pool_health *health, struct progress *progress)
{
    struct segment segment = {0};
    struct shard_status status = {0};
    uint64_t skipped = 0;
    int result;
    *health = (struct pool_health){.tolerance = INT32_MAX};
    while ((result = health_next_readable(pool, &segment, &status, &progress->lost, &skipped)) >
           0) {
        const int tolerance = shard_status_tolerance(&segment, &status);
        if (tolerance < health->tolerance)
            health->tolerance = tolerance;
        health->degraded += (status.missing | status.suspect) != 0;
        for (unsigned i = 0; i < segment.row.shards; i++) {
            const bool whole = !((status.missing | status.suspect) & bit(i));
            struct map_slot *slot =
                map_insert(whole ? &health->used : &health->lacking, segment.row.disks[i]);
            if (!slot)
                return -ENOMEM;
            slot->number += segment_shard_size(&segment, i, segment.row.run_count);
        }
        result = health_add_losses(pool, &segment, &status, progress);
        if (!result)
            result = progress_report(pool, progress);
        if (result)
            break;
    }
    health->degraded += skipped;
    if (skipped)
        health->tolerance = 0;
    return result;
}

void health_free(struct pool_health *health)
{
    map_clear(&health->used);
    map_clear(&health->lacking);
}
