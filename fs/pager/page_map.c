#include "fs/pager/page_map.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"

/* Where a page's version is kept. */
struct place {
    uint32_t holder;
    size_t offset;
};

static struct place place_of(uint32_t number)
{
    if (number < MAP_FIRST)
        return (struct place){MAP_FIRST + (number - 1) / MAP_ENTRIES,
                              (size_t)((number - 1) % MAP_ENTRIES) * 8};
    const uint32_t child = number - MAP_FIRST - 1;
    return (struct place){MAP_FIRST + child / MAP_CHILDREN,
                          (size_t)(MAP_ENTRIES + child % MAP_CHILDREN) * 8};
}

void page_map_free(struct page_map *map)
{
    map_clear_pointers(&map->pages);
    map_clear_pointers(&map->changed);
}

uint64_t page_map_version(const struct page_map *map, uint32_t number)
{
    const struct place place = place_of(number);
    const struct map_slot *slot = map_find(&map->pages, place.holder);
    return slot ? le_get((const uint8_t *)slot->pointer + place.offset, 8) : 0;
}

uint32_t page_map_known_after(uint32_t count)
{
    return count * MAP_CHILDREN + 1;
}

/* Stores a copy of the page, or zeros for NULL. */
static uint8_t *put_page(struct map *pages, uint32_t number, const uint8_t *page)
{
    struct map_slot *slot = map_insert(pages, number);
    if (slot && !slot->pointer)
        slot->pointer = calloc(1, PAGE);
    if (!slot || !slot->pointer) {
        map_remove(pages, number);
        return NULL;
    }
    return page ? memcpy(slot->pointer, page, PAGE) : slot->pointer;
}

int page_map_load(struct page_map *map, uint32_t number, const uint8_t page[PAGE])
{
    return put_page(&map->pages, number, page) ? 0 : -ENOMEM;
}

static uint8_t *change_page(struct page_map *map, uint32_t number)
{
    const struct map_slot *slot = map_find(&map->changed, number);
    if (slot)
        return slot->pointer;
    slot = map_find(&map->pages, number);
    return put_page(&map->changed, number, slot ? slot->pointer : NULL);
}

int page_map_set(struct page_map *map, uint32_t number, uint64_t version)
{
    const struct place place = place_of(number);
    uint8_t *page = change_page(map, place.holder);
    if (page)
        le_put(page + place.offset, 8, version);
    return page ? 0 : -ENOMEM;
}

int page_map_prepare(struct page_map *map, const struct stamp *stamp, struct map *commit)
{
    const uint64_t version = stamp_version(stamp);
    size_t cursor = 0;
    int error = 0;
    for (const struct map_slot *page; !error && (page = map_next(commit, &cursor));) {
        if (page->key <= stamp->page_count)
            error = page_map_set(map, (uint32_t)page->key, version);
    }
    /* Downwards, because a change to a page is a change to its parent, which comes before it. */
    for (uint32_t number = MAP_FIRST + map_page_count(stamp->page_count) - 1;
         !error && number >= MAP_FIRST; number--) {
        const struct map_slot *page = map_find(&map->changed, number);
        if (page && !put_page(commit, number, page->pointer))
            error = -ENOMEM;
        else if (page && number > MAP_FIRST)
            error = page_map_set(map, number, version);
    }
    return error ? error : map_reserve(&map->pages, map->changed.count);
}

void page_map_commit(struct page_map *map, const struct stamp *stamp, const struct map *stamped)
{
    size_t cursor = 0;
    for (struct map_slot *page; (page = map_next(&map->changed, &cursor));) {
        if (!page_exists((uint32_t)page->key, stamp->page_count))
            continue;
        struct map_slot *slot = map_insert(&map->pages, page->key);
        free(slot->pointer);
        slot->pointer = memcpy(page->pointer, map_find(stamped, page->key)->pointer, PAGE);
        page->pointer = NULL;
    }
    map_clear_pointers(&map->changed);
}
