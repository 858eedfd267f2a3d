/* Giving back the space of dead stripes, of what a crash left half written, and of stray files. */
#include <errno.h>
#include <stdlib.h>

#include "fs/care/internal.h"
#include "fs/store/place.h"

enum {
    TRIMS_AT_ONCE = 16,
    TRIM_AT = 1 << 20
};

struct trim {
    struct segment segment;
    struct liveness live;
    bool cut_tail;
};

/* A tail is cut only in a majority's epoch: in any other, a copy that is away may refer to it. */
static int plan_trim(struct pool *pool, uint64_t *cursor, struct trim *trim)
{
    struct segment_row *row = &trim->segment.row;
    bool growing = false, majority = false;
    uint64_t used = 0;
    int error;
    catalog_lock(pool->catalog);
    while (!(error = segment_next_untidy(pool->catalog, *cursor, row))) {
        *cursor = row->number;
        growing = store_is_open(pool->store, row->number);
        if (!growing || row->dropped >= TRIM_AT)
            break;
    }
    if (!error)
        error = history_has_majority(pool->catalog, &majority);
    if (!error)
        error = store_bind(pool->store, &trim->segment);
    if (!error)
        error = store_liveness(pool->store, &trim->segment, &trim->live);
    if (!error)
        error = extents_cover(pool->catalog, row->number, &used);
    if (!error) {
        const uint64_t size = store_positions(&trim->segment);
        trim->cut_tail = !growing && majority;
        error =
            segment_mark_trimmed(pool->catalog, row->number, growing, size - min_u64(size, used));
    }
    return catalog_unlock(pool->catalog, error);
}

/* Invariant 6: after the commit that drops the last reference, and after the last reader. */
static int trim_some(struct pool *pool, uint64_t *cursor)
{
    struct trim *trims = malloc(TRIMS_AT_ONCE * sizeof *trims);
    if (!trims)
        return -ENOMEM;
    pthread_mutex_lock(&pool->care_lock);
    size_t count = 0;
    int error = 0;
    while (count < TRIMS_AT_ONCE && !(error = plan_trim(pool, cursor, &trims[count])))
        count++;
    if (count && !files_commit(pool->files)) {
        store_await_readers(pool->store);
        for (size_t i = 0; i < count; i++)
            store_trim(pool->store, &trims[i].segment, &trims[i].live, trims[i].cut_tail);
        disks_check(pool->set, 100);
    }
    pthread_mutex_unlock(&pool->care_lock);
    free(trims);
    return error;
}

void tidy_trim_all(struct pool *pool)
{
    for (uint64_t cursor = 0; !trim_some(pool, &cursor);)
        continue;
}

static int pause_sweep(void *context)
{
    const struct pool *pool = context;
    return pool->closing ? -ECANCELED : 0;
}

/* Sweeps one member that has not been swept since it came. Returns whether there was one. */
static bool sweep_one(struct pool *pool)
{
    struct disk *disk = NULL;
    pthread_mutex_lock(&pool->care_lock);
    pthread_mutex_lock(&pool->roster_lock);
    for (size_t i = 0; i < pool->member_count && pool->accepting && !disk; i++) {
        const struct member *member = &pool->members[i];
        if (roster_online(member) && !pool_site(pool, member->disk)->swept) {
            disk = member->disk;
            pool_site(pool, disk)->swept = true;
        }
    }
    pthread_mutex_unlock(&pool->roster_lock);
    if (disk && !files_commit(pool->files))
        store_sweep(pool->store, disk, &(struct tally){.pause = pause_sweep, .context = pool});
    pthread_mutex_unlock(&pool->care_lock);
    return disk;
}

void tidy_all(struct pool *pool)
{
    pthread_mutex_lock(&pool->roster_lock);
    for (size_t i = 0; i < disks_count(pool->set); i++)
        pool->sites[i].swept = false;
    pthread_mutex_unlock(&pool->roster_lock);
    while (sweep_one(pool))
        continue;
    tidy_trim_all(pool);
}

bool pool_tidy(struct pool *pool)
{
    if (!pool->accepting || files_commit_error(pool->files))
        return false;
    if (sweep_one(pool))
        return true;
    if (!trim_some(pool, &pool->tidy_cursor))
        return true;
    pool->tidy_cursor = 0;
    return false;
}
