/*
 * Which version of each page is the current one. With it, one read from any file tells whether a
 * page is right, so a lost write or an old copy cannot pass.
 *
 * The map is pages itself, numbered from MAP_FIRST, and goes through the log like any others. Each
 * has the versions of some database pages, and of the map pages that are its children. The first is
 * written by every commit, so its own version is the commit's.
 */
#ifndef XORFS_PAGER_PAGE_MAP_H
#define XORFS_PAGER_PAGE_MAP_H

#include "fs/base/map.h"
#include "fs/pager/page.h"

/* All zeros is a map that knows nothing. Both tables hold pages by number. */
struct page_map {
    struct map pages;   /* as of the last commit; without those that were lost */
    struct map changed; /* for the next commit */
};

void page_map_free(struct page_map *map);

/* For any page but MAP_FIRST, as of the last commit. 0 if it is not known. */
uint64_t page_map_version(const struct page_map *map, uint32_t number);

/* The first map page whose version the first `count` do not hold. */
uint32_t page_map_reach(uint32_t count);

/* Takes a copy of a map page that was read. */
int page_map_load(struct page_map *map, uint32_t number, const uint8_t page[PAGE]);

/* Notes a database page's version for the next commit. */
int page_map_set(struct page_map *map, uint32_t number, uint64_t version);

/* Adds to a commit's pages the map pages that it changes. After a failure, call it again. */
int page_map_prepare(struct page_map *map, const struct stamp *stamp, struct map *commit);

/* Takes those pages back, now that they are stamped. */
void page_map_commit(struct page_map *map, const struct stamp *stamp, const struct map *stamped);

#endif
