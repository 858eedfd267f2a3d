/* What must come before any freeing that no user asked for. */
#ifndef XORFS_REPAIR_RECLAIM_H
#define XORFS_REPAIR_RECLAIM_H

#include "fs/pool/internal.h"

/* Sweeps one member that has not been swept since it came. Returns whether there was one. */
bool reclaim_sweep(struct pool *pool);

#define OLD_CATALOG_ADVICE                                                                         \
    "Bring back the disk that has it, or unmount the pool and give it up with `xorfs rebuild "     \
    "POOL --keep DISK`."

/* Sweeps all members. Refuses if the catalog has lost a page, or a newer one needs the data. */
int reclaim_before_moving(struct pool *pool, struct problem *problem);

/* Gives back the space of some dead stripes and stray files. Returns whether there is more. */
bool reclaim_step(struct pool *pool);

#endif
