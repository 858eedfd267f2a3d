/* Compaction in the background: moving the live data out of segments that are mostly dead. */
#ifndef XORFS_RESHAPE_COMPACT_H
#define XORFS_RESHAPE_COMPACT_H

#include "fs/pool/pool.h"

/*
 * Empties some wasteful or narrow segments, if the pool has all its disks. While users keep it
 * `busy`, does only what cannot wait. Returns 1, 0 if nothing is worth moving, or an error.
 */
int compact_step(struct pool *pool, bool busy);

#endif
