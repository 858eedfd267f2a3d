/*
 * The page map records the current version of each page. With it, one read from any copy tells
 * whether a page is current, so a lost write or an old copy is detected.
 *
 * The map is itself a tree of pages, numbered from MAP_FIRST, which go through the log like any
 * others. Each holds the versions of some database pages, and of its children in the tree. Every
 * commit writes the root, so the root's version is that of the commit.
 */
#ifndef XORFS_PAGER_PAGE_MAP_H
#define XORFS_PAGER_PAGE_MAP_H

#include "fs/base/map.h"
#include "fs/pager/page.h"

/* All zeros is an empty map. Both tables hold map pages by number. */
struct page_map {
    struct map pages;   /* as of the last commit; without those that were lost */
    struct map changed; /* for the next commit */
};

void page_map_free(struct page_map *map);

/* The version of a page as of the last commit, or 0 if it is not known. Not for MAP_FIRST. */
uint64_t page_map_version(const struct page_map *map, uint32_t number);

/* How many map pages have a known version once the first `count` are loaded. */
uint32_t page_map_known_after(uint32_t count);

/* Stores a copy of a map page that was read from a disk. */
int page_map_load(struct page_map *map, uint32_t number, const uint8_t page[PAGE]);

/* Notes a database page's version for the next commit. */
int page_map_set(struct page_map *map, uint32_t number, uint64_t version);

/* Adds to a commit's pages the map pages that it changes. After a failure, call it again. */
int page_map_prepare(struct page_map *map, const struct stamp *stamp, struct map *commit);

/*
 * Makes the changed map pages current, copying them from `stamped`, where they have their stamps.
 */
void page_map_commit(struct page_map *map, const struct stamp *stamp, const struct map *stamped);

#endif
