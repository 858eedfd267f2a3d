/* Compaction: moving the live data of segments to new ones, on request and in the background. */
#include "fs/reshape/compact.h"

#include <errno.h>

#include "fs/reshape/internal.h"

enum {
    ASKED_SHARE = 32,    /* `compact` takes a segment of which 1/32 is waste */
    UNASKED_SHARE = 10,  /* the background takes one of which 1/10 is, */
    TOLERATED_SHARE = 8, /* while 1/8 of the whole pool is */
    UNASKED_LEAST = 1 << 20,
};

struct walk {
    struct reshape *job;
    const struct selection *selection;
    struct segment segment;
    uint64_t last;
    uint64_t live; /* of the segment */
    struct move_estimate estimate;
    struct space_list spaces;
};

/* Goes on to the next wanted segment. Returns 1, or 0 at the end. */
static int walk_on(struct walk *walk)
{
    struct pool *pool = walk->job->pool;
    int result;
    store_list_space(pool_store(pool), &walk->spaces);
    while ((result = pool_next_segment(pool, &walk->segment)) > 0 &&
           walk->segment.row.number <= walk->last) {
        const uint32_t member = walk->selection->member;
        if (member && segment_shard_on(&walk->segment, member) < 0)
            continue;
        /* The other disks are too few, so the data would only come back to this one. */
        if (member && space_list_find(&walk->spaces, member))
            return -EROFS;
        catalog_lock(pool_catalog(pool));
        result = extents_cover(pool_catalog(pool), walk->segment.row.number, &walk->live);
        catalog_unlock(pool_catalog(pool), 0);
        if (result || (result = reshape_advance(walk->job, 0)))
            return result;
        walk->estimate =
            store_estimate_move(pool_store(pool), &walk->spaces, &walk->segment, walk->live);
        if (member || walk->selection->wants(walk->selection, &walk->segment, &walk->estimate))
            return 1;
    }
    return result < 0 ? result : 0;
}

/* Moves the victims' data. What cannot be read stays where it is. */
static int empty(struct reshape *job, const struct victims *victims)
{
    struct files *files = pool_files(job->pool);
    const struct mover mover = {reshape_pause_move, job};
    int error = files_empty(files, victims, &mover);
    struct space_search search = {0};
    while (error_is_full(error) && files_make_space(files, &search))
        error = files_empty(files, victims, &mover);
    if (error != -EIO || files_commit_error(files))
        return error;
    job->incomplete = true;
    return 0;
}

static int empty_wanted(struct walk *walk)
{
    const uint64_t least = walk->selection->least_waste;
    struct victims victims = {0};
    bool narrow = false;
    int result;
    while ((result = walk_on(walk)) > 0) {
        const uint64_t capacity =
            store_segment_capacity(pool_store(walk->job->pool), &walk->spaces);
        if (victims.count == VICTIMS_MOST ||
            (victims.count && victims.live + walk->live > capacity)) {
            if ((result = empty(walk->job, &victims)))
                return result;
            victims = (struct victims){0};
            narrow = false;
        }
        victims.numbers[victims.count++] = walk->segment.row.number;
        victims.live += walk->live;
        victims.waste += walk->estimate.waste;
        narrow |= walk->estimate.narrow;
    }
    if (!result && victims.count && (narrow || victims.waste >= least))
        return empty(walk->job, &victims);
    return result;
}

int compact_segments(struct reshape *job, const struct selection *selection)
{
    struct pool *pool = job->pool;
    int result = reclaim_before_moving(pool, job->problem);
    if (result)
        return result;
    catalog_lock(pool_catalog(pool));
    struct walk walk = {.job = job,
                        .selection = selection,
                        .last = catalog_counters(pool_catalog(pool))->next_segment - 1};
    catalog_unlock(pool_catalog(pool), 0);
    result = files_commit(pool_files(pool));
    if (result)
        return result;
    while ((result = walk_on(&walk)) > 0)
        job->progress->total += walk.live;
    walk.segment.row.number = 0;
    return result ? result : empty_wanted(&walk);
}

/* ---- On request ---- */

static bool is_wasteful(const struct selection *selection, const struct segment *segment,
                        const struct move_estimate *estimate)
{
    (void)selection, (void)segment;
    return estimate->narrow || estimate->waste > estimate->raw / ASKED_SHARE;
}

int reshape_compact(struct reshape *job)
{
    const struct selection selection = {.wants = is_wasteful,
                                        .least_waste = files_least_waste(pool_files(job->pool))};
    int error = reshape_start_writing(job, false);
    if (!error)
        error = defrag_all(job);
    if (!error)
        error = compact_segments(job, &selection);
    if (!error)
        reclaim_all(job->pool);
    return error;
}

/* ---- In the background ---- */

/* Waiting pays, because more of each segment dies meanwhile. */
static bool can_wait(struct pool *pool, const struct waste *waste)
{
    const struct xc_shape *shape = store_shape(pool_store(pool));
    const uint64_t space = store_available(pool_store(pool)) / shape->k * (shape->k + shape->m);
    return waste->total < waste->raw * 2 / 3 && waste->total < space;
}

static const struct victims *choose(const struct pool *pool, const struct waste *waste)
{
    const uint64_t least = max_u64(files_least_waste(pool_files(pool)), UNASKED_LEAST);
    if (waste->total < least && !waste->any_narrow)
        return NULL;
    if (waste->total > waste->raw / TOLERATED_SHARE &&
        waste->worst.waste >= files_least_waste(pool_files(pool)))
        return &waste->worst;
    return waste->any_narrow || waste->plain.waste >= least ? &waste->plain : NULL;
}

int compact_step(struct pool *pool, bool busy)
{
    /* Both counters only grow, and until one does there is no new waste to find. */
    const uint64_t state =
        pager_stamp(pool_pager(pool)).sequence + disks_generation(pool_disks(pool));
    if (state == pool_task_cursors(pool)->compacted || !background_may_move(pool))
        return 0;
    struct waste waste;
    int error = files_find_waste(pool_files(pool), UNASKED_SHARE, false, &waste);
    const struct victims *victims = error ? NULL : choose(pool, &waste);
    if (!victims)
        pool_task_cursors(pool)->compacted = state;
    if (!victims || (busy && can_wait(pool, &waste)))
        return error;
    if (!background_prepare_move(pool)) {
        pool_task_cursors(pool)->compacted = state;
        return 0;
    }
    error = files_empty(pool_files(pool), victims, &(struct mover){background_pause_move, pool});
    if (error && error != -ECANCELED)
        pool_task_cursors(pool)->compacted =
            pager_stamp(pool_pager(pool)).sequence + disks_generation(pool_disks(pool));
    return error == -ECANCELED ? 0 : error ? error : 1;
}
