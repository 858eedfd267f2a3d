/*
 * Migrating single shards between disks, which costs 1/(k+m) of moving a segment's data. The shard
 * is written as by a repair, a commit gives it to its new disk, and the old file is deleted.
 */
#include <errno.h>

#include "fs/repair/shard_repair.h"
#include "fs/reshape/internal.h"
#include "fs/store/reclaim.h"

static int pause_migration(void *context)
{
    return reshape_advance(context, 0);
}

static int commit_migration(void *context)
{
    const struct reshape *job = context;
    return files_commit(pool_files(job->pool));
}

/*
 * Loads the segment, ending it if it is open. Then commits, so that its dead rows are durably so.
 */
static int load_finished(struct pool *pool, struct segment *segment, struct liveness *live)
{
    int error = 0;
    for (bool open = true; open && !error;) {
        catalog_lock(pool_catalog(pool));
        store_finish(pool_store(pool), segment->row.number);
        open = store_is_open(pool_store(pool), segment->row.number);
        error = store_segment(pool_store(pool), segment->row.number, segment);
        if (!error)
            error = store_liveness(pool_store(pool), segment, live);
        catalog_unlock(pool_catalog(pool), 0);
        if (!error)
            error = files_commit(pool_files(pool));
    }
    return error;
}

static int migrate_locked(struct reshape *job, struct segment *segment, uint32_t from, uint32_t to)
{
    struct pool *pool = job->pool;
    pool_assert_repair_locked(pool);
    struct liveness live;
    int error = load_finished(pool, segment, &live);
    const int shard = error ? -1 : segment_shard_on(segment, from);
    if (shard < 0 || segment_shard_on(segment, to) >= 0)
        return error;
    struct repair_context context = {
        .pause = pause_migration, .commit = commit_migration, .caller = job};
    struct damage damage = {.bad = bit((unsigned)shard)};
    context.destinations[shard] = to;
    error = repair_rewrite_shards(pool_store(pool), segment, &live, &context, &damage);
    job->moved += context.bytes_written;
    if (!error)
        error = files_commit(pool_files(pool));
    if (!error && !(damage.bad & bit((unsigned)shard)) && segment->row.disks[shard] != from)
        store_drop_copy(pool_store(pool), segment, (unsigned)shard, from);
    return error;
}

/* A shard that cannot be moved stays, and that is no error. Leaves the segment as it is now. */
static int migrate(struct reshape *job, struct segment *segment, uint32_t from, uint32_t to)
{
    pool_repair_lock(job->pool);
    const int error = migrate_locked(job, segment, from, to);
    pool_repair_unlock(job->pool);
    return error == -ENOENT ? 0 : error;
}

/* ---- Emptying a disk ---- */

/* Goes on to the next segment with a shard on the member. Returns 1, or 0 at the end. */
static int next_on(struct pool *pool, uint32_t member, struct segment *segment,
                   struct footprint *footprint)
{
    int result;
    while ((result = pool_next_segment(pool, segment)) > 0 && segment_shard_on(segment, member) < 0)
        continue;
    const int error = result > 0 ? footprint_measure(pool, segment, footprint) : 0;
    return error ? error : result;
}

int migrate_shortfall(struct pool *pool, uint32_t member, const struct space_list *spaces,
                      uint64_t *shortfall)
{
    const struct xc_shape *shape = store_shape(pool_store(pool));
    struct forecast forecast = {.spaces = *spaces, .live = files_reserved(pool_files(pool))};
    struct segment segment = {0};
    struct footprint footprint = {0};
    int result;
    space_list_relax(&forecast.spaces);
    while ((result = next_on(pool, member, &segment, &footprint)) > 0) {
        struct free_space *spare = space_list_spare(&forecast.spaces, &segment);
        if (spare && spare->bytes >= footprint.shard)
            spare->bytes -= footprint.shard;
        else
            forecast_rewrite(&forecast, &segment, &footprint);
    }
    *shortfall = forecast_shortfall(&forecast, shape->k, shape->m);
    return result;
}

/* Without `execute`, only adds up the work. */
static int migrate_all(struct reshape *job, uint32_t member, bool execute)
{
    struct segment segment = {0};
    struct footprint footprint = {0};
    struct space_list spaces;
    int result;
    while ((result = next_on(job->pool, member, &segment, &footprint)) > 0) {
        store_list_space(pool_store(job->pool), &spaces);
        space_list_relax(&spaces);
        const struct free_space *spare = space_list_spare(&spaces, &segment);
        const uint64_t size = spare && spare->bytes >= footprint.shard ? footprint.shard : 0;
        job->progress->total += execute ? 0 : size;
        result = execute && size ? migrate(job, &segment, member, spare->member) : 0;
        if (result || (result = reshape_advance(job, execute ? size : 0)))
            break;
    }
    return result;
}

int migrate_drain(struct reshape *job, uint32_t member)
{
    int error = reclaim_before_moving(job->pool, job->problem);
    if (!error)
        error = migrate_all(job, member, false);
    if (!error)
        error = migrate_all(job, member, true);
    return error ? error : compact_segments(job, &(struct selection){.member = member});
}

/* ---- Evening out the disks ---- */

enum {
    LEAST_GAP = 1 << 20
};

/* Keeps the levels positive. */
static const uint64_t level_base = UINT64_C(1) << 60;

/* The device of each member in a list. */
struct devices {
    const struct space_list *list;
    uint64_t of[DISKS_MAX];
};

static void note_device(void *context, const struct member_state *member)
{
    struct devices *devices = context;
    for (size_t i = 0; i < devices->list->count; i++) {
        if (devices->list->of[i].member == member->number)
            devices->of[i] = member->device;
    }
}

static int add_up_shards(struct pool *pool, struct space_list *held)
{
    struct segment segment = {0};
    struct footprint footprint;
    int result;
    for (size_t i = 0; i < held->count; i++)
        held->of[i].bytes = 0;
    while ((result = pool_next_segment(pool, &segment)) > 0 &&
           !(result = footprint_measure(pool, &segment, &footprint))) {
        for (unsigned i = 0; i < segment.row.shards; i++) {
            struct free_space *space = space_list_find(held, segment.row.disks[i]);
            if (space)
                space->bytes += footprint.shard;
        }
    }
    return result;
}

/*
 * A disk's level is its free space. Directories on one filesystem all have the same, so each of
 * those is lowered by what it holds beyond their average.
 */
static int find_levels(struct pool *pool, struct space_list *levels)
{
    store_list_space(pool_store(pool), levels);
    struct space_list held = *levels;
    const int error = add_up_shards(pool, &held);
    struct devices devices = {.list = &held};
    pool_describe(pool, &(struct pool_visitor){.member = note_device, .context = &devices},
                  &(struct pool_state){0});
    for (size_t i = 0; i < held.count; i++) {
        uint64_t sum = held.of[i].bytes, sharing = 1;
        for (size_t j = 0; j < held.count; j++) {
            if (j != i && devices.of[i] == devices.of[j]) {
                sum += held.of[j].bytes;
                sharing++;
            }
        }
        levels->of[i].bytes += level_base + sum / sharing - held.of[i].bytes;
    }

    return error;
}

static struct free_space *lowest_holder(struct space_list *levels, const struct segment *segment)
{
    struct free_space *lowest = NULL;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct free_space *space = space_list_find(levels, segment->row.disks[i]);
        if (space && (!lowest || space->bytes < lowest->bytes))
            lowest = space;
    }
    return lowest;
}

static int balance_segment(struct reshape *job, struct space_list *levels, struct segment *segment,
                           bool execute)
{
    struct footprint footprint;
    int error = footprint_measure(job->pool, segment, &footprint);
    for (unsigned moves = 0; moves < segment->row.shards && !error; moves++) {
        const uint64_t size = footprint.shard;
        struct free_space *from = lowest_holder(levels, segment),
                          *to = space_list_spare(levels, segment);
        if (!from || !to || to->bytes < from->bytes + size + max_u64(size / 2, LEAST_GAP))
            break;
        if (execute)
            error = migrate(job, segment, from->member, to->member);
        else
            segment->row.disks[segment_shard_on(segment, from->member)] = to->member;
        if (segment_shard_on(segment, from->member) >= 0)
            break;
        from->bytes += size;
        to->bytes -= size;
        job->progress->total += execute ? 0 : size;
        if (!error)
            error = reshape_advance(job, execute ? size : 0);
    }
    return error;
}

/* Without `execute`, only adds up the work. */
static int balance_all(struct reshape *job, struct space_list levels, uint64_t end, bool execute)
{
    struct segment segment = {0};
    int result;
    while ((result = pool_next_segment(job->pool, &segment)) > 0 && segment.row.number < end &&
           !(result = balance_segment(job, &levels, &segment, execute)))
        continue;
    return result < 0 ? result : 0;
}

int migrate_balance(struct reshape *job)
{
    struct pool *pool = job->pool;
    struct space_list levels;
    catalog_lock(pool_catalog(pool));
    const uint64_t end = catalog_counters(pool_catalog(pool))->next_segment;
    catalog_unlock(pool_catalog(pool), 0);
    disks_check(pool_disks(pool), 1000);
    int error = find_levels(pool, &levels);
    if (!error)
        error = balance_all(job, levels, end, false);
    return error ? error : balance_all(job, levels, end, true);
}
