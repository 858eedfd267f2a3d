/*
 * Giving back space that no file uses: dead stripes, what a crash left half written, and stray
 * files. A sweep lists a member's shards, to find the strays.
 */
#ifndef XORFS_REPAIR_RECLAIM_H
#define XORFS_REPAIR_RECLAIM_H

#include "fs/pool/pool.h"

/* Does a little of that, for the background. Returns whether there is more. */
bool reclaim_step(struct pool *pool);
/* Sweeps every member again, and trims every segment. */
void reclaim_all(struct pool *pool);

/* Sweeps one member that has not been swept since it came. Returns whether there was one. */
bool reclaim_sweep(struct pool *pool);

/*
 * Call before moving data. Sweeps the members, since any may show that the catalog is old. Refuses
 * if it is, or has lost a page.
 */
int reclaim_before_moving(struct pool *pool, struct problem *problem);

#define OLD_CATALOG_ADVICE                                                                         \
    "Bring back the disk that has it, or unmount the pool and give it up with `xorfs rebuild "     \
    "POOL --keep DISK`."

#endif
