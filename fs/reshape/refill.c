/* Rebuilding the shards of one member, after a new disk has taken a lost one's place. */
#include "fs/reshape/internal.h"

/* Goes on to the next segment whose shard the member lacks. Returns 1, or 0 at the end. */
static int next_lacking(struct pool *pool, uint32_t member, struct segment *segment)
{
    struct shard_status status;
    int result;
    while ((result = health_next(pool, segment, &status)) > 0) {
        const int shard = segment_shard_on(segment, member);
        if (shard >= 0 && (status.missing | status.suspect) & bit((unsigned)shard))
            break;
    }
    return result;
}

int refill_member(struct reshape *job, uint32_t member)
{
    struct pool *pool = job->pool;
    struct segment segment = {0};
    int result;
    while ((result = next_lacking(pool, member, &segment)) > 0)
        job->progress->total += segment_positions(&segment);
    const uint64_t before = job->progress->bytes_written;
    segment.row.number = 0;
    pool_begin_rebuild(pool);
    while (!result && (result = next_lacking(pool, member, &segment)) > 0) {
        result = repair_segment(pool, segment.row.number, REPAIR_KNOWN, job->progress);
        if (!result)
            result = reshape_advance(job, segment_positions(&segment));
    }
    pool_end_rebuild(pool);
    job->moved += job->progress->bytes_written - before;
    if (!result)
        result = files_commit(pool_files(pool));
    if (!result)
        result = next_lacking(pool, member, &(struct segment){0});
    job->incomplete = result > 0;
    return result < 0 ? result : 0;
}
