/* The directories that an open pool answers for, as last probed. Listing them touches no disk. */
#ifndef XORFS_POOL_PLACES_H
#define XORFS_POOL_PLACES_H

#include "fs/disk/posted.h"
#include "fs/pool/pool.h"

struct place {
    const char *listed, *real; /* its path as given, and free of links */
    uint64_t device, inode;    /* 0 where there is no directory */
    const struct label *label; /* if the pool holds its lock; else NULL */
    bool vacant;               /* a member should be here, and no disk is */
};

/* A number that is posted on any of the disks. */
struct posted pool_find_posted(const struct pool *pool);

/* Leaves out the disks of other pools. False if the list is busy, as while a disk hangs. */
bool pool_each_place(struct pool *pool, void (*visit)(void *context, const struct place *place),
                     void *context);

#endif
