/* Finding the copies of a shard: its files on disks other than the member that should have it. */
#ifndef XORFS_SEGMENT_COPIES_H
#define XORFS_SEGMENT_COPIES_H

#include "fs/segment/layout.h"

struct copies {
    size_t count;
    struct file *files[DISKS_MAX]; /* open, the longest first */
    uint64_t sizes[DISKS_MAX];
};

/* Without `everywhere` it looks only on non-member disks, and so spins up no member. */
int copies_open(struct disks *set, const struct segment *segment, unsigned shard, bool everywhere,
                struct copies *copies);
void copies_release(struct copies *copies);

#endif
