/* The system's table of mounts, and taking one of ours off it. Paths are free of links. */
#ifndef XORFS_MOUNT_MOUNTS_H
#define XORFS_MOUNT_MOUNTS_H

#include <sys/types.h>

#include "fs/base/report.h"

/* Whether the topmost mount at the path is xorfs. `owner` may be NULL. */
bool mounts_find(const char *path, uid_t *owner);

/* Whether the xorfs mount at the path has lost its server. */
bool mounts_is_dead(const char *path);

/* A lazy unmount does not wait for open files. */
int mounts_unmount(const char *path, bool lazy, struct problem *problem);

#endif
