/*
 * Getting blocks: from their own shard if it has them sound, else from a spare, else by decoding.
 * Reads, checks and repairs all go through here. A block that fails is an erasure of itself alone.
 * Parity is never decoded: it is encoded from data, which its checksums prove.
 */
#ifndef XORFS_SEGMENT_GATHER_H
#define XORFS_SEGMENT_GATHER_H

#include "fs/store/internal.h"

enum {
    CELL_WANTED = 1 << 0,
    CELL_GOOD = 1 << 1,       /* its bytes are there, and verified */
    CELL_DISPLACED = 1 << 2,  /* the primary shard does not have it sound */
    CELL_UNREADABLE = 1 << 3, /* reading the primary gave an error, which may pass */
    CELL_LOST = 1 << 4,       /* no file has it */
    CELL_QUEUED = 1 << 5,
    CELL_ALONE = 1 << 6,  /* a longer read failed, so read it by itself */
    CELL_NEEDED = 1 << 7, /* to be read, but not decoded */
};

/* One stripe. Its cells are indexed by shard * stripe.rows + row. */
struct stripe_view {
    const struct segment *segment;
    const struct shards *shards;
    struct stripe stripe;
    const uint8_t **blocks; /* a cell that is not good may still have the bytes that failed */
    uint8_t *cells;
    uint32_t damaged; /* primaries in which a block failed, or is wrong parity */
    bool any_lost;
    bool wants_parity;
    uint8_t *decoded, *found, *encoded; /* hold the blocks that were not read */
    struct stripe_view *next;
};

struct gather {
    struct store *store;
    struct stripe_view *views, *last; /* in the order added */
    struct round *rounds;
    uint64_t bytes_read;
};

/* Adds a stripe. NULL when out of memory. */
struct stripe_view *gather_add(struct gather *gather, const struct segment *segment,
                               const struct shards *shards, const struct stripe *stripe);

static inline size_t view_cell(const struct stripe_view *view, unsigned shard, uint32_t row)
{
    return (size_t)shard * view->stripe.rows + row;
}

/* The rows from one substrip to the next. Rows that differ by this are coded together. */
static inline uint32_t view_spacing(const struct stripe_view *view)
{
    return view->stripe.rows / xc_code_shape(view->stripe.code)->substrips;
}

/* Of blocks that are computed. */
static inline size_t view_stride(const struct stripe_view *view)
{
    return round_up(view->segment->row.block + CHECKSUM, 64);
}

/* To want any parity is to want all the data too. */
void view_want_shards(struct stripe_view *view, uint32_t shards);

/* Makes every wanted cell good that can be. Fails only for want of memory or descriptors. */
int gather_run(struct gather *gather);
void gather_free(struct gather *gather);

/* Whether all data that is coded together with the row is good. If so, wanted parity is right. */
bool view_has_data(const struct stripe_view *view, uint32_t row);

/* ---- The steps of gather_run ---- */

int gather_read(struct gather *gather);

/* Frees the other, but keeps the blocks that it read. */
void gather_absorb(struct gather *gather, struct gather *other);

/* Tries all that there is for wanted data which is still not good. */
int view_reconstruct(struct gather *gather, struct stripe_view *view);

/* Computes the parity wherever the data is good, and puts it in place of what is absent or wrong.
 */
int view_encode(struct stripe_view *view);

#endif
