/* The files of a shard other than its primary: on sources, on other members, and set aside. */
#ifndef XORFS_STORE_COPIES_H
#define XORFS_STORE_COPIES_H

#include "fs/store/internal.h"

enum {
    COPIES_MAX = 2 * DISKS_MAX
};

struct copies {
    size_t count;
    struct file *files[COPIES_MAX]; /* open, the longest first */
    uint64_t sizes[COPIES_MAX];
};

/* Without `everywhere` it looks only on sources, and so wakes no member. */
int copies_open(struct store *store, const struct segment *segment, unsigned shard, bool everywhere,
                struct copies *copies);
void copies_release(struct copies *copies);

#endif
