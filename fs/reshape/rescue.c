/*
 * Saving the blocks that only a departing disk has. Even a disk that no segment names may have the
 * only copy of a block, since a shard that was rebuilt without it may have holes.
 */
#include <errno.h>

#include "fs/reshape/internal.h"

static int pause_move(void *context, uint64_t bytes)
{
    struct reshape *job = context;
    job->moved += bytes;
    return reshape_advance(job, 0);
}

/* Repairs the segment from the copies of its shards. If it may still need them, moves its data. */
static int use_copies(struct reshape *job, struct segment *segment)
{
    struct pool *pool = job->pool;
    const uint64_t number = segment->row.number;
    struct shard_status status;
    int error = repair_segment(pool, number, REPAIR_SCRUB, job->progress);
    if (error)
        return error;
    catalog_lock(pool_catalog(pool));
    error = catalog_unlock(pool_catalog(pool), store_segment(pool_store(pool), number, segment));
    if (!error)
        error = store_shard_status(pool_store(pool), segment, &status);
    if (error || !status.copied || bit_count(status.missing | status.suspect) <= segment->tolerance)
        return error == -ENOENT ? 0 : error;
    const struct victims victims = {.count = 1, .numbers = {number}, .live = segment->row.live};
    error = files_empty(pool_files(pool), &victims, &(struct mover){pause_move, job});
    if (error != -EIO || files_commit_error(pool_files(pool)))
        return error;
    job->incomplete = true;
    return 0;
}

int rescue_copies(struct reshape *job)
{
    struct pool *pool = job->pool;
    struct segment segment = {0};
    struct shard_status status;
    int result;
    while ((result = health_next(pool, &segment, &status)) > 0) {
        result = status.copied ? use_copies(job, &segment)
                               : health_add_losses(pool, &segment, &status, job->progress);
        if (result || (result = reshape_advance(job, 0)))
            break;
    }
    job->incomplete |= job->progress->lost.count > 0;
    return result ? result : files_commit(pool_files(pool));
}
