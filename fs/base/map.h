/* A hash table from non-zero 64-bit keys to a number or a pointer. All zeros is an empty map. */
#ifndef XORFS_BASE_MAP_H
#define XORFS_BASE_MAP_H

#include <stddef.h>
#include <stdint.h>

struct map_slot {
    uint64_t key;
    union {
        uint64_t number;
        void *pointer;
    };
};

struct map {
    struct map_slot *slots;
    size_t capacity, count;
};

/* A slot stays valid until the next insertion or removal. */
struct map_slot *map_find(const struct map *map, uint64_t key);

/* Finds the key, or adds it with a zero value. NULL when out of memory. */
struct map_slot *map_insert(struct map *map, uint64_t key);

/* After this succeeds, `more` insertions cannot fail. */
int map_reserve(struct map *map, size_t more);
void map_remove(struct map *map, uint64_t key);

/* Walks the slots in no order: start with *cursor = 0, and stop at NULL. */
struct map_slot *map_next(const struct map *map, size_t *cursor);

void map_clear(struct map *map);

/* Also passes every value to free(). */
void map_clear_pointers(struct map *map);

#endif
