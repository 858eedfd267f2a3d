/*
 * Getting blocks: from their own shard if it has them sound, else from a spare, else by decoding.
 * Reads, checks and repairs all go through here. A block that fails is an erasure of itself alone.
 */
#ifndef XORFS_STORE_GATHER_H
#define XORFS_STORE_GATHER_H

#include "fs/store/internal.h"

enum {
    CELL_WANTED = 1 << 0,
    CELL_GOOD = 1 << 1,       /* its bytes are there, and verified */
    CELL_DISPLACED = 1 << 2,  /* the primary shard does not have it sound */
    CELL_UNREADABLE = 1 << 3, /* reading the primary gave an error, which may pass */
    CELL_LOST = 1 << 4,       /* no file has it */
    CELL_QUEUED = 1 << 5,
    CELL_ALONE = 1 << 6, /* a longer read failed, so read it by itself */
};

/* One stripe. Its cells are indexed by shard * stripe.rows + row. */
struct view {
    const struct segment *segment;
    const struct shards *shards;
    struct stripe stripe;
    const uint8_t **blocks; /* a cell that is not good may still have the bytes that failed */
    uint8_t *cells;
    uint32_t damaged; /* primaries in which a block failed */
    bool any_lost;
    uint8_t *decoded;
    struct view *next;
};

struct gather {
    struct store *store;
    struct view *views, *last; /* in the order added */
    struct round *rounds;
    uint64_t bytes_read;
};

/* Adds a stripe. The primaries of the shards in `ignored` are not read. NULL when out of memory. */
struct view *gather_add(struct gather *gather, const struct segment *segment,
                        const struct shards *shards, const struct stripe *stripe, uint32_t ignored);

static inline size_t view_cell(const struct view *view, unsigned shard, uint32_t row)
{
    return (size_t)shard * view->stripe.rows + row;
}

void view_want_shards(struct view *view, uint32_t shards);

/* Makes every wanted cell good that can be. Fails only for want of memory or descriptors. */
int gather_run(struct gather *gather);
void gather_free(struct gather *gather);

#endif
