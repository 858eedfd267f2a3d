#include "fs/fuse/provisional.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/base/lock.h"
#include "fs/base/map.h"

struct provisional {
    atomic_bool used; /* `shown` is not empty; read without the lock */
    struct lock lock;
    struct map shown; /* inode number to struct shown, which stays until provisional_free */
};

/* A regular file that the kernel was shown from a provisional catalog. */
struct shown {
    uint64_t reloads; /* pool_reloads when `size` and `mtime` were read */
    uint64_t size;
    struct timespec mtime;
    uint32_t generation_bumps; /* one for each reload that changed the file */
    bool outdated;             /* the kernel has not been given the newest generation */
};

struct provisional *provisional_new(void)
{
    struct provisional *provisional = malloc(sizeof *provisional);
    if (provisional)
        *provisional = (struct provisional){.lock = LOCK_INITIALIZER(LOCK_PROVISIONAL)};
    return provisional;
}

void provisional_free(struct provisional *provisional)
{
    if (!provisional)
        return;
    map_clear_pointers(&provisional->shown);
    free(provisional);
}

struct catalog_view provisional_view(const struct pool *pool)
{
    /* If a reload comes between these reads, the view counts as provisional and from before it. */
    const uint64_t reloads = pool_reloads(pool);
    const bool provisional = pool_is_provisional(pool) || pool_reloads(pool) != reloads;
    return (struct catalog_view){provisional, reloads};
}

static struct shown *find(const struct provisional *provisional, uint64_t number)
{
    lock_assert_held(&provisional->lock);
    const struct map_slot *slot = map_find(&provisional->shown, number);
    return slot ? slot->pointer : NULL;
}

/*
 * Bumps the generation if a reload has changed the file. This runs once for each reload, before any
 * change that comes through the kernel, so a difference can only be the reload's.
 */
static void compare(struct shown *shown, uint64_t reloads, const struct inode *inode)
{
    if (shown->reloads >= reloads)
        return;
    const bool changed = shown->size != inode->size || shown->mtime.tv_sec != inode->mtime.tv_sec ||
                         shown->mtime.tv_nsec != inode->mtime.tv_nsec;
    *shown = (struct shown){reloads, inode->size, inode->mtime, shown->generation_bumps + changed,
                            shown->outdated || changed};
}

uint32_t provisional_generation(struct provisional *provisional, struct catalog_view view,
                                const struct inode *inode)
{
    if (!S_ISREG(inode->mode) || !(view.provisional || provisional->used))
        return inode->generation;
    lock_acquire(&provisional->lock);
    struct shown *shown = find(provisional, inode->number);
    if (!shown && view.provisional && !map_reserve(&provisional->shown, 1) &&
        (shown = malloc(sizeof *shown))) {
        *shown = (struct shown){view.reloads, inode->size, inode->mtime, 0, false};
        map_insert(&provisional->shown, inode->number)->pointer = shown;
        provisional->used = true;
    }
    if (shown) {
        compare(shown, view.reloads, inode);
        shown->outdated &= shown->reloads > view.reloads;
    }
    /* A reply that was read before the last reload gets the generation of the outdated inode. */
    const uint32_t generation_bumps = shown ? shown->generation_bumps - shown->outdated : 0;
    lock_release(&provisional->lock);
    return inode->generation + generation_bumps;
}

bool provisional_is_outdated(struct provisional *provisional, const struct pool *pool,
                             uint64_t number)
{
    if (!provisional->used)
        return false;
    const uint64_t reloads = pool_reloads(pool);
    lock_acquire(&provisional->lock);
    struct shown *shown = find(provisional, number);
    const bool unknown = shown && shown->reloads < reloads;
    /* files_get takes the catalog's lock, which comes first: a listing holds it for each entry. */
    lock_release(&provisional->lock);
    struct inode inode;
    const bool found = unknown && !files_get(pool_files(pool), number, &inode);
    lock_acquire(&provisional->lock);
    if (found)
        compare(shown, reloads, &inode);
    const bool outdated = shown && shown->outdated;
    lock_release(&provisional->lock);
    return outdated;
}
