/*
 * Freeing disk space: punching out dead stripes (a trim), and deleting shard files. Invariant 6:
 * bytes go only after the commit that drops their last reference, and after their last reader.
 *
 * Only one thread at a time may repair, trim or sweep. "Locked" means that the caller holds the
 * catalog lock; the other calls must be made without it.
 */
#ifndef XORFS_STORE_RECLAIM_H
#define XORFS_STORE_RECLAIM_H

#include "fs/store/store.h"

/* Locked. Finds the rows that extents refer to. The others may be freed after the next commit. */
int store_liveness(struct store *store, const struct segment *segment, struct liveness *live);

/* Punches out the dead stripes. With `cut_tail`, frees or quarantines what follows the last run. */
int store_trim(struct store *store, const struct segment *segment, const struct liveness *live,
               bool cut_tail);

/* Deletes the file of a shard on its former member, once a commit has moved it to another. */
void store_drop_copy(struct store *store, const struct segment *segment, unsigned shard,
                     uint32_t member);

/* Deletes all shards of a segment that a durable commit has dropped. */
void store_delete_shards(struct store *store, const struct segment *segment);

#endif
