/*
 * Reading verified blocks, whatever shards are missing or damaged. A user's read, a scrub and a
 * repair all name the blocks that they want, and call gather_run. Its steps are:
 *
 *   gather.c         read each block from its primary, or else from a spare, and verify it
 *   slow_disks.c     but for a user, leave out the disks that are slow or late
 *   degraded_read.c  decode the data that is still missing from the other shards
 *   last_resort.c    if that fails too, try every copy and every choice of parity
 *   parity.c         if parity is wanted, encode it from the data, and compare
 *
 * A block that fails its checksum is an erasure of that block alone. Parity is never decoded: it is
 * encoded from data, which its checksums prove. One thread at a time may use a gather.
 */
#ifndef XORFS_SEGMENT_GATHER_H
#define XORFS_SEGMENT_GATHER_H

#include "fs/segment/shards.h"

/* A cell is one block's place in a stripe. These flags give its state. */
enum {
    CELL_WANTED = 1 << 0,     /* the caller asked for it */
    CELL_GOOD = 1 << 1,       /* its bytes are in memory, and verified */
    CELL_DISPLACED = 1 << 2,  /* the primary has no valid version of it */
    CELL_UNREADABLE = 1 << 3, /* reading the primary gave an error, which may be transient */
    CELL_LOST = 1 << 4,       /* neither the primary nor the spare has it */
};

/* The result for one stripe. `blocks` and `cells` are indexed by view_cell. */
struct stripe_view {
    const struct segment *segment;
    const struct shards *shards;
    struct stripe stripe;
    const uint8_t **blocks; /* a cell that is not good may still have the bytes that failed */
    uint8_t *cells;
    uint32_t damaged;         /* mask of the primaries with a bad block or wrong parity */
    struct stripe_view *next; /* in the order added */
    struct view_work *work;   /* private to fs/segment/ */
};

static inline size_t view_cell(const struct stripe_view *view, unsigned shard, uint32_t row)
{
    return (size_t)shard * view->stripe.rows + row;
}

/* Stripes that are read together, on all disks at once. */
struct gather;

/* NULL when out of memory. */
struct gather *gather_new(struct disks *set);

/* Call before adding stripes. Blocks on a slow disk are then decoded, where that is possible. */
void gather_hurry(struct gather *gather);

/* Also frees its views and their blocks. */
void gather_free(struct gather *gather);

/* Adds a stripe, of which nothing is wanted yet. NULL when out of memory. */
struct stripe_view *gather_add(struct gather *gather, const struct segment *segment,
                               const struct shards *shards, const struct stripe *stripe);

/* Asks for the cells [first, end). */
void view_want_cells(struct stripe_view *view, size_t first, size_t end);

/* Asks for all cells of a mask of shards. To want any parity is to want all the data too. */
void view_want_shards(struct stripe_view *view, uint32_t shards);

/* Makes every wanted cell good that can be. Fails only for lack of memory or descriptors. */
int gather_run(struct gather *gather);

/* The first view, or NULL. */
const struct stripe_view *gather_views(const struct gather *gather);
uint64_t gather_bytes_read(const struct gather *gather);

/* Whether all data that is coded together with the row is good. If so, wanted parity is right. */
bool view_has_data(const struct stripe_view *view, uint32_t row);

#endif
