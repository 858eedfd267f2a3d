#include "fs/store/repair_queue.h"

#include <errno.h>

#include "fs/store/internal.h"

/*
 * An entry has the mask of shards with bad blocks in its low 32 bits. Above that are two flags, and
 * then the disks' generation when a repair was last tried.
 */
enum {
    /* Beyond this, only segments with bad blocks are added. A missing shard is found again. */
    QUEUED_MOST = 1 << 16,
    TRIED_SHIFT = 34
};

static const uint64_t saved = UINT64_C(1) << 32; /* the segment's row has the marks */
static const uint64_t held = UINT64_C(1) << 33;  /* no repair is asked for */

static void add_entry(struct store *store, uint64_t number, uint32_t damaged, bool hold)
{
    lock_acquire(&store->lock);
    struct map_slot *slot = map_find(&store->repair_queue, number);
    if (!slot && (damaged || store->repair_queue.count < QUEUED_MOST) &&
        (slot = map_insert(&store->repair_queue, number)))
        slot->number = held;
    if (slot && damaged & ~(uint32_t)slot->number)
        slot->number = (slot->number & (held | UINT32_MAX)) | damaged;
    if (slot && !hold)
        slot->number &= ~held;
    lock_release(&store->lock);
}

void repair_queue_add(struct store *store, uint64_t number, uint32_t damaged)
{
    add_entry(store, number, damaged, false);
}

void repair_queue_mark(struct store *store, uint64_t number, uint32_t damaged)
{
    if (damaged)
        add_entry(store, number, damaged, true);
}

uint32_t repair_queue_damage(struct store *store, uint64_t number)
{
    lock_acquire(&store->lock);
    const struct map_slot *slot = map_find(&store->repair_queue, number);
    const uint32_t damaged = slot ? (uint32_t)slot->number : 0;
    lock_release(&store->lock);
    return damaged;
}

/* The next entry with marks that its row lacks, which counts as saved from now on. */
static bool take_unsaved(struct store *store, size_t *cursor, uint64_t *number)
{
    struct map_slot *slot;
    lock_acquire(&store->lock);
    while ((slot = map_next(&store->repair_queue, cursor)) &&
           (!(uint32_t)slot->number || slot->number & saved))
        continue;
    if (slot) {
        slot->number |= saved;
        *number = slot->key;
    }
    lock_release(&store->lock);
    return slot;
}

int repair_queue_save(struct store *store)
{
    int error = 0;
    uint64_t number;
    for (size_t cursor = 0; !error && take_unsaved(store, &cursor, &number);) {
        struct segment_row row;
        catalog_lock(store->catalog);
        const uint32_t damaged = repair_queue_damage(store, number);
        /* The row of a segment that is still being written would be replaced. */
        error = store_is_open(store, number) ? -EAGAIN : segment_get(store->catalog, number, &row);
        if (!error && damaged & ~row.suspect) {
            row.suspect |= damaged;
            error = store_put_segment(store, &row);
        }
        catalog_unlock(store->catalog, error);
        lock_acquire(&store->lock);
        struct map_slot *slot = error ? map_find(&store->repair_queue, number) : NULL;
        if (slot && error != -ENOENT)
            slot->number &= ~saved;
        lock_release(&store->lock);
        error = error == -EAGAIN || error == -ENOENT ? 0 : error;
    }
    return error;
}

bool repair_queue_has_work(struct store *store)
{
    const struct map_slot *slot;
    size_t cursor = 0;
    lock_acquire(&store->lock);
    while ((slot = map_next(&store->repair_queue, &cursor)) && slot->number & held)
        continue;
    lock_release(&store->lock);
    return slot;
}

bool repair_queue_take(struct store *store, uint64_t *number)
{
    const uint64_t mark = (disks_generation(store->set) << 1 | 1) << TRIED_SHIFT;
    const uint64_t below = (UINT64_C(1) << TRIED_SHIFT) - 1;
    struct map_slot *slot;
    size_t cursor = 0;
    lock_acquire(&store->lock);
    while ((slot = map_next(&store->repair_queue, &cursor)) &&
           (slot->number & held || (slot->number & ~below) == mark))
        continue;
    if (slot) {
        slot->number = mark | (slot->number & below);
        *number = slot->key;
    }
    lock_release(&store->lock);
    return slot;
}

void repair_queue_settle(struct store *store, uint64_t number, uint32_t fixed, bool done)
{
    lock_acquire(&store->lock);
    struct map_slot *slot = map_find(&store->repair_queue, number);
    if (slot)
        slot->number &= ~(uint64_t)fixed;
    if (slot && done && !(uint32_t)slot->number)
        map_remove(&store->repair_queue, number);
    lock_release(&store->lock);
}

void repair_queue_forget(struct store *store, uint64_t number)
{
    lock_acquire(&store->lock);
    map_remove(&store->repair_queue, number);
    lock_release(&store->lock);
}
