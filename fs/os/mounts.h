/* Reading the system's mount table, and unmounting xorfs. Paths must have no symbolic links. */
#ifndef XORFS_OS_MOUNTS_H
#define XORFS_OS_MOUNTS_H

#include <sys/types.h>

#include "fs/base/report.h"

#define MOUNTS_TABLE "/proc/self/mountinfo"

struct mount_entry {
    char path[PATH_MAX];
    char options[512]; /* the mount's, and then the filesystem's */
    dev_t device;
    uid_t owner;
    bool ours;      /* it is xorfs */
    bool whole;     /* it shows the root, and not a folder */
    bool read_only; /* the filesystem itself is read-only, and not just this mount */
};

/* Visits mounts, lower ones first, until a visit returns other than 0. Returns that. */
int mounts_each(int (*visit)(void *context, const struct mount_entry *mount), void *context);

/* Whether the topmost mount at the path is xorfs, and if so which. */
bool mounts_get(const char *path, struct mount_entry *mount);

/* The same for its owner alone. `owner` may be NULL. */
bool mounts_find(const char *path, uid_t *owner);

/* Whether the xorfs mount at the path has lost its server. */
bool mounts_is_dead(const char *path);

/* A lazy unmount does not wait for open files. */
int mounts_unmount(const char *path, bool lazy, struct problem *problem);

#endif
