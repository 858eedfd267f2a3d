/*
 * Passes a number to the process that has a disk open, as the offset of a record lock on the disk's
 * directory. That writes nothing, wakes no drive, and works across namespaces. fs/control/ uses it
 * to find a client's socket.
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

/*
 * Finds a number that is posted on an attached disk. Skips network filesystems, which could block.
 */
struct posted posted_find(struct disk *disk);

#endif
