/*
 * A catalog page, and the trailer that SQLite leaves free at its end. The trailer holds the page's
 * number, the stamp of the commit that wrote it, and a checksum.
 */
#ifndef XORFS_PAGER_PAGE_H
#define XORFS_PAGER_PAGE_H

#include <stdbool.h>
#include <stdint.h>

enum {
    PAGE = 4096,
    PAGE_TRAILER = 48,
    /* What one page of the page map holds: the versions of database pages, and of map pages. */
    MAP_ENTRIES = 442,
    MAP_CHILDREN = 64
};

/* The database's pages are numbered from 1, and those of the page map from here. */
#define MAP_FIRST UINT32_C(0x80000000)

static inline uint32_t map_page_count(uint32_t page_count)
{
    return page_count / MAP_ENTRIES + (page_count % MAP_ENTRIES != 0);
}

static inline bool page_exists(uint32_t number, uint32_t page_count)
{
    return number < MAP_FIRST ? number <= page_count
                              : number - MAP_FIRST < map_page_count(page_count);
}

/* The page's place in its file, counted in pages. */
static inline uint64_t page_index(uint32_t number)
{
    return number - (number < MAP_FIRST ? 1 : MAP_FIRST);
}

/* Names one commit, and links it to the one before. */
struct stamp {
    uint64_t sequence; /* counts the pool's commits from 1 */
    uint64_t epoch;    /* random id of the writable open that made it */
    uint64_t previous; /* the epoch of commit sequence - 1 */
    uint32_t epoch_number;
    uint32_t frames;     /* pages that the commit wrote */
    uint32_t page_count; /* of the database after it */
};

void page_stamp(uint8_t page[PAGE], uint64_t seed, uint32_t number, const struct stamp *stamp);

/* Returns the page's number, or 0 if it fails its checksum. */
uint32_t page_check(const uint8_t page[PAGE], uint64_t seed, struct stamp *stamp);

/* The commit that wrote a page. Does not verify the checksum. */
uint64_t page_sequence(const uint8_t page[PAGE]);

/*
 * A page's version names the commit that wrote it in 8 bytes. It includes 24 bits of the epoch's
 * id, which tell two histories apart.
 */
static inline uint64_t stamp_version(const struct stamp *stamp)
{
    return stamp->sequence << 24 | (stamp->epoch & 0xffffff);
}

static inline bool stamp_equal(const struct stamp *a, const struct stamp *b)
{
    return a->sequence == b->sequence && a->epoch == b->epoch;
}

static inline bool stamp_follows(const struct stamp *next, const struct stamp *before)
{
    return next->sequence == before->sequence + 1 && next->previous == before->epoch;
}

static inline bool stamp_newer(const struct stamp *a, const struct stamp *b)
{
    if (a->epoch_number != b->epoch_number)
        return a->epoch_number > b->epoch_number;
    return a->sequence > b->sequence;
}

#endif
