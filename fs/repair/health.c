/* How well the data is protected right now, and which files are not. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/text.h"
#include "fs/catalog/salvage.h"
#include "fs/repair/lost_pages.h"

/* Adds the inodes that need what the segment no longer has. With no `segment`, that is all. */
static int add_losses(struct pool *pool, uint64_t number, const struct segment *segment,
                      const struct shard_status *status, struct map *inodes)
{
    struct extent found[128], after = {0};
    for (;;) {
        catalog_lock(pool->catalog);
        const int count = extents_of_segment(pool->catalog, number, 0, &after, found, COUNT(found));
        catalog_unlock(pool->catalog, 0);
        /* Lost pages are reported by themselves. */
        if (count <= 0)
            return count == -EIO && pager_count_lost(pool_pager(pool)) ? 0 : count;
        for (int i = 0; i < count; i++) {
            bool lost = !segment;
            const int error =
                lost || map_find(inodes, found[i].inode)
                    ? 0
                    : store_extent_lost(pool->store, segment, status, &found[i], &lost);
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
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, store_next_segment(pool->store, number, segment));
    if (error != -EIO || !skipped)
        return error;
    for (;;) {
        catalog_lock(pool->catalog);
        error = segment_next_number(pool->catalog, number, &number);
        const int loaded = error ? error : store_segment(pool->store, number, segment);
        catalog_unlock(pool->catalog, 0);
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
        error = store_shard_status(pool->store, segment, status);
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
    catalog_lock(pool->catalog);
    return catalog_unlock(pool->catalog, history_is_unverified(pool->catalog, &unverified)) ||
           unverified;
}

bool health_segment_exists(struct pool *pool, uint64_t number)
{
    struct segment_row row;
    catalog_lock(pool->catalog);
    return catalog_unlock(pool->catalog, segment_get(pool->catalog, number, &row)) != -ENOENT;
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
            result = progress_pause(pool, progress);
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

static int add_path(void *context, const char *path)
{
    return json_array_append_new(context, text_json(path)) ? -ENOMEM : 0;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(json_string_value(*(json_t *const *)a), json_string_value(*(json_t *const *)b));
}

json_t *health_lost_files(struct pool *pool, const struct progress *progress)
{
    json_t *found = json_array(), *sorted = json_array();
    int error = found && sorted ? 0 : -ENOMEM;
    size_t cursor = 0;
    for (const struct map_slot *slot; error >= 0 && (slot = map_next(&progress->lost, &cursor));)
        error = slot->key == ROOT_INODE ? add_path(found, "/")
                                        : files_paths(pool->files, slot->key, add_path, found);
    const size_t count = json_array_size(found);
    json_t **paths = error < 0 ? NULL : malloc((count + 1) * sizeof *paths);
    bool failed = !paths;
    for (size_t i = 0; i < count && paths; i++)
        paths[i] = json_array_get(found, i);
    if (paths)
        qsort(paths, count, sizeof *paths, by_text);
    for (size_t i = 0; i < count && !failed; i++)
        failed = json_array_append(sorted, paths[i]);
    free(paths);
    json_decref(found);
    if (failed)
        json_decref(sorted);
    return failed ? NULL : sorted;
}
