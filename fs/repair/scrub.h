/*
 * A scrub, which is what `xorfs fsck` runs: it reads every label, every copy of the catalog and
 * every live block from its device, and repairs what is bad if asked to.
 */
#ifndef XORFS_REPAIR_SCRUB_H
#define XORFS_REPAIR_SCRUB_H

#include "fs/repair/health.h"

struct scrub {
    bool repair;
    /* Is told of each fault that is left in the catalog, and why nothing was repaired. */
    void (*note)(void *context, const char *text);
    void *context;

    struct lost_pages lost; /* out */
};

/* A pool that cannot be written is still checked. */
int scrub_pool(struct pool *pool, struct scrub *scrub, struct progress *progress);

#endif
