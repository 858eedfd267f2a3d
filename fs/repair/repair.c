/* The one mechanism behind repair on access, rebuild and fsck: mending a segment. */
#include "fs/repair/repair.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/repair/lost_pages.h"

struct errand {
    struct pool *pool;
    struct progress *progress;
};

int progress_pause(struct pool *pool, struct progress *progress)
{
    const bool go_on =
        !progress->advance || progress->advance(progress->context, progress->done, progress->total);
    return go_on && !pool->closing ? 0 : -ECANCELED;
}

static int pause_errand(void *context)
{
    const struct errand *errand = context;
    return progress_pause(errand->pool, errand->progress);
}

static int commit_errand(void *context)
{
    const struct errand *errand = context;
    return files_commit(errand->pool->files);
}

static int load(struct pool *pool, uint64_t number, struct segment *segment, struct liveness *live)
{
    catalog_lock(pool->catalog);
    int error = store_segment(pool->store, number, segment);
    if (!error)
        error = store_liveness(pool->store, segment, live);
    return catalog_unlock(pool->catalog, error);
}

/*
 * What is dead now may still be live in the last commit, so a commit follows the look. The commit
 * lock keeps another commit's unfinished writes from being mistaken for damage.
 */
static int load_settled(struct pool *pool, uint64_t number, bool writing, struct segment *segment,
                        struct liveness *live)
{
    catalog_commit_lock(pool->catalog);
    int error = 0;
    if (writing) {
        catalog_lock(pool->catalog);
        store_finish(pool->store, number);
        const bool open = store_is_open(pool->store, number);
        catalog_unlock(pool->catalog, 0);
        error = open ? files_commit_locked(pool->files) : 0;
    }
    if (!error)
        error = load(pool, number, segment, live);
    if (!error && writing)
        error = files_commit_locked(pool->files);
    catalog_commit_unlock(pool->catalog);
    return error;
}

static int mend(struct pool *pool, uint64_t number, enum mending mending, struct tally *tally,
                struct progress *progress)
{
    struct segment segment;
    struct liveness live;
    struct survey survey;
    struct damage damage = {0};
    int error = load_settled(pool, number, mending != MEND_NOTHING, &segment, &live);
    if (!error)
        error = store_survey(pool->store, &segment, &survey);
    if (!error && mending != MEND_KNOWN) {
        /* Runs whose commit has failed are written again, so what they lack is no damage. */
        struct segment durable = segment;
        durable.row.run_count = segment.durable_runs;
        if (segment.durable_runs)
            error = store_verify(pool->store, &durable, &live, tally, &damage);
    }
    if (error || !census_exists(pool, number))
        return error ? error : -ENOENT;
    damage.bad |= survey.missing | survey.suspect;
    const uint32_t found = damage.bad;
    if (found && mending != MEND_NOTHING)
        error = store_repair(pool->store, &segment, &live, tally, &damage);
    else if (mending != MEND_NOTHING)
        store_settle_trouble(pool->store, number, 0, true);
    progress->found += bit_count(found | damage.bad);
    progress->repaired += bit_count(found & ~damage.bad);
    if (!error && damage.bad && mending == MEND_NOTHING) {
        survey.suspect |= damage.bad & ~survey.unavailable;
        error = census_losses(pool, &segment, &survey, progress);
    }
    return error;
}

int mend_segment_if_room(struct pool *pool, uint64_t number, enum mending mending,
                         struct progress *progress, bool *cramped)
{
    const uint64_t left = progress->found - progress->repaired;
    struct errand errand = {pool, progress};
    struct tally tally = {.pause = pause_errand,
                          .commit = commit_errand,
                          .context = &errand,
                          .distrustful = mending == MEND_VERIFY && census_is_doubted(pool)};
    pthread_mutex_lock(&pool->care_lock);
    const int error = mend(pool, number, mending, &tally, progress);
    pthread_mutex_unlock(&pool->care_lock);
    progress->bytes_read += tally.bytes_read;
    progress->bytes_written += tally.bytes_written;
    *cramped |= tally.cramped && progress->found - progress->repaired > left;
    if (error == -ENOENT)
        store_forget_trouble(pool->store, number);
    return error == -ENOENT ? 0 : error;
}

int mend_segment(struct pool *pool, uint64_t number, enum mending mending,
                 struct progress *progress)
{
    return mend_segment_if_room(pool, number, mending, progress, &(bool){false});
}

/* ---- Repair on access ---- */

static int prepare_disks(struct pool *pool, struct progress *progress)
{
    pthread_mutex_lock(&pool->roster_lock);
    disks_check(pool->set, 100);
    epoch_update_policy(pool);
    int error = pool->accepting ? 0 : -EROFS;
    if (!error && pool->config->auto_replace)
        error = watch_replace(pool, true, progress);
    pthread_mutex_unlock(&pool->roster_lock);
    return error;
}

static void report_outcome(struct pool *pool, uint64_t number, struct progress *progress)
{
    const struct listener *listener = &pool->options.listener;
    struct segment segment;
    struct survey survey;
    if (progress->repaired)
        report(listener, EVENT_REPAIRED, "restored %" PRIu64 " shards of segment %" PRIu64,
               progress->repaired, number);
    catalog_lock(pool->catalog);
    const int error = catalog_unlock(pool->catalog, store_segment(pool->store, number, &segment));
    if (progress->found > progress->repaired && !error &&
        !store_survey(pool->store, &segment, &survey) &&
        !census_losses(pool, &segment, &survey, progress) && progress->lost.count)
        report(listener, EVENT_DATA_LOST,
               "%zu files have lost data in segment %" PRIu64 ". `xorfs status` lists them.",
               progress->lost.count, number);
    map_clear(&progress->lost);
}

int pool_heal(struct pool *pool)
{
    struct progress disks = {0}, progress = {0};
    uint64_t number;
    /* The pool may be closed before the turn of every repair has come. */
    if (pool->accepting)
        store_save_trouble(pool->store);
    if (!pool->writing || !store_has_trouble(pool->store))
        return 0;
    const int error = prepare_disks(pool, &disks);
    if (error)
        return error == -EAGAIN ? error : 0;
    if (!store_take_trouble(pool->store, &number))
        return 0;
    mend_segment(pool, number, MEND_KNOWN, &progress);
    report_outcome(pool, number, &progress);
    return 1;
}
