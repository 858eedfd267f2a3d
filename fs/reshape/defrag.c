/* Defragmenting, in the background and on request. */
#include "fs/reshape/defrag.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/base/clock.h"
#include "fs/reshape/fragments.h"
#include "fs/reshape/internal.h"
#include "fs/reshape/nominees.h"
#include "fs/store/repair_queue.h"

enum {
    FREE_SHARE = 10,        /* of a disk, that must stay free */
    ACTIVE_MS = 1000,       /* users count as active for so long after a read or write */
    ASLEEP_MS = 10 * 60000, /* drives may have spun down after so long */
    REST_PER_WORK = 9,
    LEAST_REST_MS = 250, /* after a move */
};

/* The most that one step moves. Each extent costs a seek. */
struct slice {
    size_t count;
    uint64_t bytes;
};

static const struct slice idle_slice = {512, WINDOW_BYTES}, active_slice = {64, 4 << 20};

struct defrag {
    struct pool *pool;
    struct nominees *nominees;
    uint64_t moved_at;
    atomic_bool under_way;

    struct nomination file; /* whose inode is 0 between files */
    struct fragments walk;
    size_t done; /* of the walk's extents */
};

static bool is_sound(struct pool *pool)
{
    return pool_has_all_members(pool) && !pool_is_rebuilding(pool) &&
           !repair_queue_has_work(pool_store(pool)) && !health_is_unverified(pool);
}

/*
 * Whether so many bytes fit in segments of full width, with much to spare. The old copy is freed
 * only later. What is in quarantine does not count as free: this work is not worth its loss.
 */
static bool has_ample_space(struct pool *pool, uint64_t bytes)
{
    const struct xc_shape *shape = store_shape(pool_store(pool));
    unsigned ample = 0;
    for (size_t i = 0; i < disks_count(pool_disks(pool)); i++) {
        const struct disk_health health = disk_health(disks_at(pool_disks(pool), i));
        ample += health.writable && health.free >= health.total / FREE_SHARE + 2 * bytes / shape->k;
    }
    return ample >= shape->k + shape->m &&
           store_available(pool_store(pool)) >= files_reserved(pool_files(pool)) + 2 * bytes;
}

/* The first of the extents that are within the limit, and at least one. */
static struct slice cut_slice(const struct extent *extents, size_t count, const struct slice *limit)
{
    struct slice slice = {1, extents[0].length};
    while (slice.count < min_u64(count, limit->count) &&
           slice.bytes + extents[slice.count].length <= limit->bytes)
        slice.bytes += extents[slice.count++].length;
    return slice;
}

/* ---- On request ---- */

typedef int window_visitor(struct reshape *job, const struct fragments *walk, uint64_t bytes);

static int count_window(struct reshape *job, const struct fragments *walk, uint64_t bytes)
{
    (void)walk;
    job->progress->total += bytes;
    return 0;
}

static int move_window(struct reshape *job, const struct fragments *walk, uint64_t bytes)
{
    const struct mover mover = {reshape_pause_move, job};
    return has_ample_space(job->pool, bytes)
               ? files_move_extents(pool_files(job->pool), walk->extents, walk->count, &mover)
               : -ENOSPC;
}

/* Goes on past what cannot be read. */
static int visit_file(struct reshape *job, struct fragments *walk, window_visitor *visit)
{
    static const struct slice whole = {WINDOW_EXTENTS, WINDOW_BYTES};
    int error = 0;
    for (walk->offset = 0; !error && walk->offset < walk->end;) {
        error = reshape_advance(job, 0);
        if (!error)
            error = fragments_next(job->pool, walk);
        if (error || !walk->count)
            continue;
        error = visit(job, walk, cut_slice(walk->extents, walk->count, &whole).bytes);
        if (error == -EIO && !files_commit_error(pool_files(job->pool))) {
            job->incomplete = true;
            error = 0;
        }
    }
    return error;
}

static int visit_files(struct reshape *job, struct fragments *walk, window_visitor *visit)
{
    struct catalog *catalog = pool_catalog(job->pool);
    for (walk->inode = 0;;) {
        catalog_lock(catalog);
        int error = catalog_unlock(catalog, extents_next_file(catalog, &walk->inode));
        if (error)
            return error == -ENOENT ? 0 : error;
        if ((error = visit_file(job, walk, visit)))
            return error;
    }
}

int defrag_all(struct reshape *job)
{
    struct pool *pool = job->pool;
    int error = reclaim_before_moving(pool, job->problem);
    if (error || !is_sound(pool) || !has_ample_space(pool, 0))
        return error;
    struct fragments *walk = malloc(sizeof *walk);
    if (!walk)
        return -ENOMEM;
    walk->end = INT64_MAX;
    walk->thorough = true;
    const uint64_t total = job->progress->total;
    error = visit_files(job, walk, count_window);
    if (!error && job->progress->total > total)
        error = visit_files(job, walk, move_window);
    free(walk);
    /* The compaction that follows matters more on a pool that is filling up. */
    return error_is_full(error) ? 0 : error;
}

/* ---- In the background ---- */

int defrag_new(struct pool *pool, struct defrag **out)
{
    struct defrag *defrag = calloc(1, sizeof *defrag);
    if (!defrag || !(defrag->nominees = nominees_new(pool))) {
        free(defrag);
        return -ENOMEM;
    }
    defrag->pool = pool;
    *out = defrag;
    return 0;
}

void defrag_free(struct defrag *defrag)
{
    if (defrag)
        nominees_free(defrag->nominees);
    free(defrag);
}

bool defrag_is_under_way(const struct defrag *defrag)
{
    return defrag->under_way;
}

static bool may_work(struct pool *pool)
{
    return background_may_move(pool) && !files_lack_pages(pool_files(pool)) && is_sound(pool) &&
           has_ample_space(pool, 0);
}

/* The file stays nominated. */
static void leave_file(struct defrag *defrag)
{
    defrag->file.inode = 0;
    defrag->under_way = false;
}

static void dismiss_file(struct defrag *defrag)
{
    nominees_dismiss(defrag->nominees, &defrag->file);
    leave_file(defrag);
}

static bool choose_file(struct defrag *defrag)
{
    const uint64_t awake_at = max_u64(nominees_used_at(defrag->nominees), defrag->moved_at);
    struct nomination file;
    if (clock_ms() >= awake_at + ASLEEP_MS || !nominees_find_quiet(defrag->nominees, &file))
        return false;
    defrag->file = file;
    defrag->walk.inode = file.inode;
    defrag->walk.offset = file.offset;
    defrag->walk.end = file.end;
    defrag->walk.count = defrag->done = 0;
    return true;
}

static int judge_window(struct defrag *defrag)
{
    struct inode inode;
    const int error = files_get(pool_files(defrag->pool), defrag->file.inode, &inode);
    defrag->walk.count = defrag->done = 0;
    if (error && error != -ESTALE)
        return error;
    /* A file without a name goes when it is closed. */
    if (!error && inode.links)
        return fragments_next(defrag->pool, &defrag->walk);
    defrag->walk.offset = defrag->walk.end;
    return 0;
}

static int move_slice(struct defrag *defrag, const struct slice *limit)
{
    struct pool *pool = defrag->pool;
    const struct extent *extents = &defrag->walk.extents[defrag->done];
    const struct slice slice = cut_slice(extents, defrag->walk.count - defrag->done, limit);
    if (!has_ample_space(pool, slice.bytes))
        return -ENOSPC;
    if (!background_prepare_move(pool))
        return -EPERM;
    nominees_note_move(defrag->nominees, &defrag->file);
    defrag->under_way = true;
    defrag->done += slice.count;
    const int error = files_move_extents(pool_files(pool), extents, slice.count,
                                         &(struct mover){background_pause_move, pool});
    defrag->moved_at = clock_ms();
    return error;
}

static bool users_are_active(const struct defrag *defrag)
{
    return clock_ms() < nominees_used_at(defrag->nominees) + ACTIVE_MS;
}

int defrag_step(struct defrag *defrag, uint64_t *rest_ms)
{
    if (defrag->file.inode && nominees_is_disturbed(defrag->nominees, &defrag->file))
        leave_file(defrag);
    if (!defrag->file.inode && !choose_file(defrag))
        return 0;
    if (!may_work(defrag->pool)) {
        leave_file(defrag);
        return 0;
    }
    const uint64_t start = clock_ms();
    const bool moves = defrag->done < defrag->walk.count, active = users_are_active(defrag);
    const int error =
        moves ? move_slice(defrag, active ? &active_slice : &idle_slice) : judge_window(defrag);
    /* A file is tried again only if the pool as a whole was at fault, or it would be for ever. */
    if (error && (error == -ECANCELED || !may_work(defrag->pool)))
        leave_file(defrag);
    else if (error ||
             (defrag->done == defrag->walk.count && defrag->walk.offset >= defrag->walk.end))
        dismiss_file(defrag);
    *rest_ms = active || users_are_active(defrag)
                   ? max_u64(REST_PER_WORK * (clock_ms() - start), moves ? LEAST_REST_MS : 0)
                   : 0;
    return error == -ECANCELED ? 0 : error ? error : 1;
}
