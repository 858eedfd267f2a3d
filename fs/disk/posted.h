/*
 * A number that another process posts on a disk's directory, as the offset of a record lock. That
 * writes nothing, wakes no drive, and is seen from every namespace that has the directory.
 */
#ifndef XORFS_DISK_POSTED_H
#define XORFS_DISK_POSTED_H

#include <sys/types.h>

#include "fs/disk/disk.h"

struct posted {
    pid_t process; /* 0 if nothing is posted, or by a process that this one cannot see */
    uint64_t number;
};

/* The number must be below 2^62. It stands until the returned descriptor is closed. */
int posted_make(const char *directory, uint64_t number);

/* One of those on an attached disk. On a network filesystem, asking could wait, so there is none.
 */
struct posted posted_find(struct disk *disk);

#endif
