/* Punching dead stripes out of segments: in the background, after a job, and at the close. */
#include <errno.h>
#include <stdlib.h>

#include "fs/pool/internal.h"
#include "fs/store/quarantine.h"
#include "fs/store/reclaim.h"
#include "fs/store/usage.h"

enum {
    TRIMS_AT_ONCE = 16,
    TRIM_AT = 1 << 20
};

struct trim {
    struct segment segment;
    struct liveness live;
    uint64_t bytes;
    bool cut_tail;
};

/*
 * Plans nothing while a fork is possible: the other history may need what is dead in this one, and
 * could not tell that it has been punched out.
 */
static int plan_trim(struct pool *pool, uint64_t *cursor, struct trim *trim)
{
    struct segment_row *row = &trim->segment.row;
    bool growing = false;
    catalog_lock(pool->catalog);
    int error = store_may_have_forked(pool->store) ? -ENOENT : 0;
    while (!error && !(error = segment_next_to_trim(pool->catalog, *cursor, row))) {
        *cursor = row->number;
        growing = store_is_open(pool->store, row->number);
        if (!growing || row->dropped >= TRIM_AT)
            break;
    }
    if (!error)
        error = store_bind(pool->store, &trim->segment);
    if (!error)
        error = store_liveness(pool->store, &trim->segment, &trim->live);
    if (!error)
        error = store_begin_trim(pool->store, &trim->segment, &trim->live, growing, &trim->bytes);
    trim->cut_tail = !growing;
    return catalog_unlock(pool->catalog, error);
}

/* Invariant 6: punches only after the commit that drops the last reference, and the last reader. */
int pool_trim_some(struct pool *pool, uint64_t *cursor)
{
    struct trim *trims = malloc(TRIMS_AT_ONCE * sizeof *trims);
    if (!trims)
        return -ENOMEM;
    lock_acquire(&pool->repair_lock);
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
    for (size_t i = 0; i < count; i++)
        store_end_trim(pool->store, trims[i].bytes);
    lock_release(&pool->repair_lock);
    free(trims);
    return error;
}

void pool_trim_all(struct pool *pool)
{
    for (uint64_t cursor = 0; !files_lack_pages(pool->files) && !pool_trim_some(pool, &cursor);)
        continue;
}
