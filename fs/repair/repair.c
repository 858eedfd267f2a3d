#include "fs/repair/repair.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/pool/members.h"
#include "fs/repair/health.h"
#include "fs/repair/shard_repair.h"
#include "fs/store/reclaim.h"
#include "fs/store/repair_queue.h"

struct caller {
    struct pool *pool;
    struct progress *progress;
};

static int pause_caller(void *context)
{
    const struct caller *caller = context;
    return progress_report(caller->pool, caller->progress);
}

static int commit_caller(void *context)
{
    const struct caller *caller = context;
    return files_commit(pool_files(caller->pool));
}

static int load(struct pool *pool, uint64_t number, struct segment *segment, struct liveness *live)
{
    catalog_lock(pool_catalog(pool));
    int error = store_segment(pool_store(pool), number, segment);
    if (!error)
        error = store_liveness(pool_store(pool), segment, live);
    return catalog_unlock(pool_catalog(pool), error);
}

/*
 * Loads the segment and its live rows. A row that is dead now may still be live in the last commit,
 * so a commit follows. The commit lock keeps another commit's unfinished writes from being mistaken
 * for damage.
 */
static int load_settled(struct pool *pool, uint64_t number, bool writing, struct segment *segment,
                        struct liveness *live)
{
    catalog_commit_lock(pool_catalog(pool));
    int error = 0;
    if (writing) {
        catalog_lock(pool_catalog(pool));
        store_finish(pool_store(pool), number);
        const bool open = store_is_open(pool_store(pool), number);
        catalog_unlock(pool_catalog(pool), 0);
        error = open ? files_commit_locked(pool_files(pool)) : 0;
    }
    if (!error)
        error = load(pool, number, segment, live);
    if (!error && writing)
        error = files_commit_locked(pool_files(pool));
    catalog_commit_unlock(pool_catalog(pool));
    return error;
}

static int check_and_repair(struct pool *pool, uint64_t number, enum repair_mode mode,
                            struct repair_context *context, struct progress *progress)
{
    pool_assert_repair_locked(pool);
    struct segment segment;
    struct liveness live;
    struct shard_status status;
    struct damage damage = {0};
    int error = load_settled(pool, number, mode != REPAIR_DRY_RUN, &segment, &live);
    if (!error)
        error = store_shard_status(pool_store(pool), &segment, &status);
    if (!error && mode != REPAIR_KNOWN) {
        /* Runs whose commit has failed are written again, so what they lack is no damage. */
        struct segment durable = segment;
        durable.row.run_count = segment.durable_runs;
        if (segment.durable_runs)
            error = repair_verify_shards(pool_store(pool), &durable, &live, context, &damage);
    }
    if (error || !health_segment_exists(pool, number))
        return error ? error : -ENOENT;
    damage.bad |= status.missing | status.suspect;
    const uint32_t found = damage.bad;
    if (found && mode != REPAIR_DRY_RUN)
        error = repair_rewrite_shards(pool_store(pool), &segment, &live, context, &damage);
    else if (mode != REPAIR_DRY_RUN)
        repair_queue_settle(pool_store(pool), number, 0, true);
    progress->found += bit_count(found | damage.bad);
    progress->repaired += bit_count(found & ~damage.bad);
    if (!error && damage.bad && mode == REPAIR_DRY_RUN) {
        status.suspect |= damage.bad & ~status.unavailable;
        error = health_add_losses(pool, &segment, &status, progress);
    }
    return error;
}

int repair_segment_if_space(struct pool *pool, uint64_t number, enum repair_mode mode,
                            struct progress *progress, bool *short_of_space)
{
    const uint64_t left = progress->found - progress->repaired;
    struct caller caller = {pool, progress};
    struct repair_context context = {.pause = pause_caller,
                                     .commit = commit_caller,
                                     .caller = &caller,
                                     .suspect_missing =
                                         mode == REPAIR_SCRUB && health_is_unverified(pool)};
    pool_repair_lock(pool);
    const int error = check_and_repair(pool, number, mode, &context, progress);
    pool_repair_unlock(pool);
    progress->bytes_read += context.bytes_read;
    progress->bytes_written += context.bytes_written;
    *short_of_space |= context.short_of_space && progress->found - progress->repaired > left;
    if (error == -ENOENT)
        repair_queue_forget(pool_store(pool), number);
    return error == -ENOENT ? 0 : error;
}

int repair_segment(struct pool *pool, uint64_t number, enum repair_mode mode,
                   struct progress *progress)
{
    return repair_segment_if_space(pool, number, mode, progress, &(bool){false});
}

/* ---- Repair on access ---- */

static void report_outcome(struct pool *pool, uint64_t number, struct progress *progress)
{
    const struct listener *listener = disks_listener(pool_disks(pool));
    struct segment segment;
    struct shard_status status;
    if (progress->repaired)
        report(listener, EVENT_REPAIRED, "restored %" PRIu64 " shards of segment %" PRIu64,
               progress->repaired, number);
    catalog_lock(pool_catalog(pool));
    const int error =
        catalog_unlock(pool_catalog(pool), store_segment(pool_store(pool), number, &segment));
    if (progress->found > progress->repaired && !error &&
        !store_shard_status(pool_store(pool), &segment, &status) &&
        !health_add_losses(pool, &segment, &status, progress) && progress->lost.count)
        report(listener, EVENT_DATA_LOST,
               "%zu files have lost data in segment %" PRIu64 ". `xorfs status` lists them.",
               progress->lost.count, number);
    map_clear(&progress->lost);
}

int repair_next_queued(struct pool *pool)
{
    struct progress disks = {0}, progress = {0};
    uint64_t number;
    /* Save the queue's marks first, since the pool may close before it is worked off. */
    if (pool_takes_changes(pool))
        repair_queue_save(pool_store(pool));
    if (!pool_is_writing(pool) || !repair_queue_has_work(pool_store(pool)))
        return 0;
    const int error = pool_prepare_auto_repair(pool, &disks);
    if (error)
        return error == -EAGAIN ? error : 0;
    if (!repair_queue_take(pool_store(pool), &number))
        return 0;
    repair_segment(pool, number, REPAIR_KNOWN, &progress);
    report_outcome(pool, number, &progress);
    return 1;
}
