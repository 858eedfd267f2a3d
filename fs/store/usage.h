/*
 * What `df` needs of the store. Dead bytes count as free from the change that killed them, since a
 * write that needs their room gets it, by a commit or by compaction.
 *
 * Sums over the segments' rows are kept in memory. They are gathered in steps after the open, and
 * until that is done the rest of the dead bytes do not count.
 *
 * All of this needs the catalog's lock, except store_freed and store_end_trim.
 */
#ifndef XORFS_STORE_USAGE_H
#define XORFS_STORE_USAGE_H

#include "fs/store/store.h"

struct store_usage {
    uint64_t used;      /* bytes of file data; those that files share count once */
    uint64_t available; /* how many more fit */
};

/* How many bytes have been given back to the disks, ever. */
uint64_t store_freed(const struct store *store);

/*
 * Looks only at the segments that have changed since the last seal. `freed` is store_freed as of
 * before the disks were last measured.
 */
struct store_usage store_usage(struct store *store, uint64_t freed);

/* Adds some more rows to the sums. Returns whether any are left. */
bool store_sum_usage(struct store *store);

/* segment_put, which also keeps the sums. */
int store_put_segment(struct store *store, const struct segment_row *row);

/*
 * Records that the stripes which are not `live` will be punched out. Once that is done or called
 * off, pass what it left in *bytes to store_end_trim.
 */
struct liveness;
int store_begin_trim(struct store *store, const struct segment *segment,
                     const struct liveness *live, bool open, uint64_t *bytes);
void store_end_trim(struct store *store, uint64_t bytes);

#endif
