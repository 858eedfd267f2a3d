/* `xorfs rebuild`, and the pass over all segments that it shares with a scrub. */
#ifndef XORFS_REPAIR_REBUILD_H
#define XORFS_REPAIR_REBUILD_H

#include "fs/repair/health.h"
#include "fs/repair/repair.h"

/* Calls repair_segment for the segments that exist now: for REPAIR_KNOWN, the worst first. */
int rebuild_pass(struct pool *pool, enum repair_mode mode, struct progress *progress);

/*
 * For a job that has begun to write. With `recreate`, first makes deleted directories disks again.
 * Then repairs all segments, reclaims space, looks for lost pages, and commits.
 */
int rebuild_pool(struct pool *pool, enum repair_mode mode, bool recreate, struct progress *progress,
                 struct lost_pages *lost);

#endif
