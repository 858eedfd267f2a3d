#include "fs/base/map.h"

#include <errno.h>
#include <stdlib.h>

static size_t home(const struct map *map, uint64_t key)
{
    /* Mixing in the capacity keeps a walk of one map from filling another in clusters. */
    const uint64_t mixed = (key ^ map->capacity * 0x2545f491) * UINT64_C(0x9e3779b97f4a7c15);
    return (size_t)(mixed >> 32) & (map->capacity - 1);
}

/* The slot that holds the key, or the free one where it belongs. */
static struct map_slot *probe(const struct map *map, uint64_t key)
{
    size_t at = home(map, key);
    while (map->slots[at].key && map->slots[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return &map->slots[at];
}

struct map_slot *map_find(const struct map *map, uint64_t key)
{
    if (!map->count)
        return NULL;
    struct map_slot *slot = probe(map, key);
    return slot->key ? slot : NULL;
}

int map_reserve(struct map *map, size_t more)
{
    struct map grown = {.capacity = map->capacity ? map->capacity : 16, .count = map->count};
    while ((map->count + more) * 4 > grown.capacity * 3)
        grown.capacity *= 2;
    if (grown.capacity == map->capacity)
        return 0;
    grown.slots = calloc(grown.capacity, sizeof *grown.slots);
    if (!grown.slots)
        return -ENOMEM;
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(map, &cursor));)
        *probe(&grown, slot->key) = *slot;
    free(map->slots);
    *map = grown;
    return 0;
}

struct map_slot *map_insert(struct map *map, uint64_t key)
{
    struct map_slot *slot = map_find(map, key);
    if (slot || map_reserve(map, 1))
        return slot;
    slot = probe(map, key);
    *slot = (struct map_slot){.key = key};
    map->count++;
    return slot;
}

void map_remove(struct map *map, uint64_t key)
{
    const struct map_slot *slot = map_find(map, key);
    if (!slot)
        return;
    const size_t mask = map->capacity - 1;
    size_t gap = (size_t)(slot - map->slots);
    for (size_t at = (gap + 1) & mask; map->slots[at].key; at = (at + 1) & mask) {
        if (((at - home(map, map->slots[at].key)) & mask) >= ((at - gap) & mask)) {
            map->slots[gap] = map->slots[at];
            gap = at;
        }
    }
    map->slots[gap].key = 0;
    map->count--;
}

struct map_slot *map_next(const struct map *map, size_t *cursor)
{
    while (*cursor < map->capacity) {
        struct map_slot *slot = &map->slots[(*cursor)++];
        if (slot->key)
            return slot;
    }
    return NULL;
}

void map_clear(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

void map_clear_pointers(struct map *map)
{
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(map, &cursor));)
        free(slot->pointer);
    map_clear(map);
}
