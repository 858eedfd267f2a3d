/*
 * Space accounting, for `df`. Dead bytes count as free from the change that made them dead, since a
 * write that needs their space gets it, by a commit or by compaction.
 *
 * Sums over the segments' rows are kept in memory. They are built in steps after the open, and
 * until that is done the dead bytes of the remaining segments do not count.
 *
 * All of this needs the catalog lock, except store_freed and store_end_trim.
 */
#ifndef XORFS_STORE_USAGE_H
#define XORFS_STORE_USAGE_H

#include "fs/store/store.h"

struct store_usage {
    uint64_t used;      /* bytes of file data; those that files share count once */
    uint64_t available; /* how many more fit */
};

/* How many bytes have been given back to the disks since the open. */
uint64_t store_freed(const struct store *store);

/*
 * Reads only the rows of segments that have changed since the last seal. `freed` is what
 * store_freed gave before the disks' free space was last measured.
 */
struct store_usage store_usage(struct store *store, uint64_t freed);

/* Adds some more rows to the sums. Returns whether any are left. */
bool store_sum_usage(struct store *store);

/* Saves a row like segment_put, and keeps the sums right. */
int store_put_segment(struct store *store, const struct segment_row *row);

/*
 * Records that store_trim will punch out the stripes that are not `live`. Once that is done or
 * cancelled, pass *bytes to store_end_trim.
 */
int store_begin_trim(struct store *store, const struct segment *segment,
                     const struct liveness *live, bool open, uint64_t *bytes);
void store_end_trim(struct store *store, uint64_t bytes);

#endif
