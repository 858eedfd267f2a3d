/* The files of a shard other than its primary: on sources, and on other members. */
#ifndef XORFS_SEGMENT_COPIES_H
#define XORFS_SEGMENT_COPIES_H

#include "fs/store/internal.h"

struct copies {
    size_t count;
    struct file *files[DISKS_MAX]; /* open, the longest first */
    uint64_t sizes[DISKS_MAX];
};

/* Without `everywhere` it looks only on sources, and so wakes no member. */
int copies_open(struct store *store, const struct segment *segment, unsigned shard, bool everywhere,
                struct copies *copies);
void copies_release(struct copies *copies);

#endif
