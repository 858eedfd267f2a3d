/*
 * The segments in which reads met damage. An entry holds the shards with bad blocks in its low
 * half, and in its high half the disks' generation when a repair was last tried, or 0.
 */
#include "fs/store/internal.h"

/* What is forgotten beyond this is found again by the next read, or by a check. */
enum {
    TROUBLE_MOST = 1 << 16
};

static uint64_t tried_mark(const struct store *store)
{
    return (disks_generation(store->set) << 1 | 1) << 32;
}

void trouble_note(struct store *store, uint64_t number, uint32_t damaged)
{
    pthread_mutex_lock(&store->lock);
    struct map_slot *slot = store->trouble.count < TROUBLE_MOST
                                ? map_insert(&store->trouble, number)
                                : map_find(&store->trouble, number);
    if (slot && damaged & ~(uint32_t)slot->number)
        slot->number = (uint32_t)slot->number | damaged;
    pthread_mutex_unlock(&store->lock);
}

uint32_t trouble_damage(struct store *store, uint64_t number)
{
    pthread_mutex_lock(&store->lock);
    const struct map_slot *slot = map_find(&store->trouble, number);
    const uint32_t damaged = slot ? (uint32_t)slot->number : 0;
    pthread_mutex_unlock(&store->lock);
    return damaged;
}

bool store_has_trouble(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    const bool any = store->trouble.count;
    pthread_mutex_unlock(&store->lock);
    return any;
}

bool store_take_trouble(struct store *store, uint64_t *number)
{
    const uint64_t mark = tried_mark(store);
    struct map_slot *slot;
    size_t cursor = 0;
    pthread_mutex_lock(&store->lock);
    while ((slot = map_next(&store->trouble, &cursor)) && slot->number >> 32 == mark >> 32)
        continue;
    if (slot) {
        slot->number = mark | (uint32_t)slot->number;
        *number = slot->key;
    }
    pthread_mutex_unlock(&store->lock);
    return slot;
}

void store_forget_trouble(struct store *store, uint64_t number)
{
    pthread_mutex_lock(&store->lock);
    map_remove(&store->trouble, number);
    pthread_mutex_unlock(&store->lock);
}
