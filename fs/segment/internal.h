/* What the files of fs/segment/ share: the state of a gather, and the steps of gather_run. */
#ifndef XORFS_SEGMENT_INTERNAL_H
#define XORFS_SEGMENT_INTERNAL_H

#include "fs/base/bytes.h"
#include "fs/segment/gather.h"

/* Cell flags that matter only while gather_run works. */
enum {
    CELL_QUEUED = 1 << 5, /* the next round reads it */
    /*
     * It has not had a read of its own: a longer one failed, or its disk was avoided. If it is also
     * CELL_LOST, it is read only if decoding fails.
     */
    CELL_UNTRIED = 1 << 6,
    CELL_NEEDED = 1 << 7, /* to be read, but not decoded */
};

struct view_work {
    bool any_lost; /* some cell is CELL_LOST */
    bool wants_parity;
    /* Masks of the shards that are decoded because their disks are slow, and those marked so. */
    uint32_t avoided, marked;
    uint8_t *decoded, *reconstructed, *encoded; /* memory of the blocks that each step computed */
};

struct gather {
    struct disks *set;
    struct stripe_view *views, *last;
    struct round *rounds; /* memory of the blocks that were read */
    uint64_t bytes_read;
    unsigned detours; /* how many more times it may turn away from disks that are late */
    bool exhaustive;  /* after a long read fails, each of its cells gets a read of its own */
};

/* The rows from one substrip to the next. Rows that differ by this are coded together. */
static inline uint32_t view_spacing(const struct stripe_view *view)
{
    return view->stripe.rows / xc_code_shape(view->stripe.code)->substrips;
}

/* The distance in memory between two computed blocks. */
static inline size_t view_stride(const struct stripe_view *view)
{
    return round_up(view->segment->row.block + CHECKSUM, 64);
}

/* Has the next round read the cell, unless it is known to be good or lost. */
static inline void view_queue_cell(struct stripe_view *view, size_t cell)
{
    if (!(view->cells[cell] & (CELL_GOOD | CELL_LOST)))
        view->cells[cell] |= CELL_QUEUED;
}

/* ---- gather.c ---- */

/* Reads the wanted and needed cells, and the inputs for decoding those that turn out lost. */
int gather_read(struct gather *gather);

/* Frees the views of `other`, and takes over the blocks that it read. */
void gather_absorb(struct gather *gather, struct gather *other);

/* ---- slow_disks.c ---- */

/* Chooses the shards to avoid from how their disks are doing now, and marks their cells. */
void view_avoid_slow_disks(struct stripe_view *view);

/*
 * Waits for a round of reads, but cancels those on late disks if every view can do without them.
 * Returns whether it did. Call view_mark_avoided for each view once the other reads are verified.
 */
bool gather_await_round(struct gather *gather, struct batch *batch);
void view_mark_avoided(struct stripe_view *view);

/* Has a cell that was passed over read after all. */
void view_retry_cell(struct stripe_view *view, size_t cell);

/* ---- degraded_read.c ---- */

/* Queues the cells from which the wanted data that is lost can be decoded. */
int view_queue_decode_inputs(struct stripe_view *view);

/* Once those are read, decodes that data. A block becomes good only if its checksum holds. */
int view_decode(struct stripe_view *view);

/* ---- last_resort.c ---- */

/* Tries every copy and every choice of parity for wanted data that is still not good. */
int view_reconstruct(struct gather *gather, struct stripe_view *view);

/* ---- parity.c ---- */

/* Encodes parity wherever the data is good, and replaces parity that is absent or wrong. */
int view_encode(struct stripe_view *view);

#endif
