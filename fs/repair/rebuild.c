#include "fs/repair/rebuild.h"

#include "fs/catalog/history.h"
#include "fs/pool/members.h"
#include "fs/repair/reclaim.h"
#include "fs/store/repair_queue.h"

/* One pass over all segments. */
struct pass {
    enum repair_mode mode;
    uint64_t last;    /* segment */
    uint64_t skipped; /* segments whose catalog rows are lost */
    bool short_of_space;
};

/* A segment's round is the number of shards that it can still lose, or -1 if it needs nothing. */
static int round_of(const struct segment *segment, const struct shard_status *status,
                    enum repair_mode mode)
{
    if (mode != REPAIR_KNOWN)
        return 0;
    const int tolerance = shard_status_tolerance(segment, status);
    return !(status->missing | status->suspect) ? -1 : tolerance < 0 ? 0 : tolerance;
}

/* Adds up the work, and returns a mask of the rounds that have any. */
static int measure(struct pool *pool, struct pass *pass, struct progress *progress)
{
    struct segment segment = {0};
    struct shard_status status;
    int result, rounds = 0;
    while ((result = health_next_readable(pool, &segment, &status, NULL, &pass->skipped)) > 0) {
        const int round = round_of(&segment, &status, pass->mode);
        if (round >= 0) {
            rounds |= 1 << round;
            progress->total += segment_positions(&segment);
        }
        pass->last = segment.row.number;
    }
    return result < 0 ? result : rounds;
}

/* Segments begun after the job are left out, or a busy writer could keep it going for ever. */
static int repair_round(struct pool *pool, struct pass *pass, int round, struct progress *progress)
{
    struct segment segment = {0};
    struct shard_status status;
    int result;
    while ((result = health_next_readable(pool, &segment, &status, NULL, &pass->skipped)) > 0 &&
           segment.row.number <= pass->last) {
        if (round_of(&segment, &status, pass->mode) != round)
            continue;
        result = repair_segment_if_space(pool, segment.row.number, pass->mode, progress,
                                         &pass->short_of_space);
        progress->done = min_u64(progress->done + segment_positions(&segment), progress->total);
        if (!result)
            result = progress_report(pool, progress);
        if (result)
            return result;
    }
    return result < 0 ? result : 0;
}

static int repair_all(struct pool *pool, struct pass *pass, struct progress *progress)
{
    const int rounds = measure(pool, pass, progress);
    int error = rounds < 0 ? rounds : 0;
    for (int round = 0; !error && rounds >> round; round++) {
        if (rounds >> round & 1)
            error = repair_round(pool, pass, round, progress);
    }
    return error;
}

int rebuild_pass(struct pool *pool, enum repair_mode mode, struct progress *progress)
{
    return repair_all(pool, &(struct pass){.mode = mode}, progress);
}

/* A second pass, once space has been freed. What it repairs was counted as found by the first. */
static int repair_again(struct pool *pool, struct progress *progress)
{
    const uint64_t found = progress->found;
    const int error = rebuild_pass(pool, REPAIR_KNOWN, progress);
    progress->found = max_u64(found, progress->repaired);
    return error;
}

/*
 * In an unverified pool, another history may have punched holes that only a scrub finds. After one,
 * every shard that is still bad is marked as suspect, so the pool counts as verified.
 */
static int repair_and_reclaim(struct pool *pool, enum repair_mode mode, struct progress *progress)
{
    /* Sweep first: a stray shard may show that there was such a history. */
    while (reclaim_sweep(pool))
        continue;
    const bool unverified = health_is_unverified(pool) || pager_lost_commits(pool_pager(pool));
    struct pass pass = {.mode = unverified ? REPAIR_SCRUB : mode};
    int error = repair_all(pool, &pass, progress);
    if (!error && unverified && !pass.skipped) {
        catalog_lock(pool_catalog(pool));
        error = catalog_unlock(pool_catalog(pool), history_mark_verified(pool_catalog(pool)));
    }
    if (error)
        return error;
    reclaim_all(pool);
    return pass.short_of_space ? repair_again(pool, progress) : 0;
}

int rebuild_pool(struct pool *pool, enum repair_mode mode, bool recreate, struct progress *progress,
                 struct lost_pages *lost)
{
    pool_begin_rebuild(pool);
    if (recreate)
        pool_recreate_disks(pool, progress);

    int error = files_commit(pool_files(pool));
    if (!error)
        error = repair_and_reclaim(pool, mode, progress);
    if (!error)
        error = lost_pages_find(pool, false, progress, lost);
    if (!error)
        error = lost_pages_save(pool, lost);

    repair_queue_save(pool_store(pool));
    const int saved = pool_save_members(pool);
    const int committed = files_commit(pool_files(pool));
    pool_end_rebuild(pool);
    return error ? error : saved ? saved : committed;
}
