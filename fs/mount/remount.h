/* `mount -o remount`: the kernel's flags, and whether the server writes to the disks. */
#ifndef XORFS_MOUNT_REMOUNT_H
#define XORFS_MOUNT_REMOUNT_H

#include "fs/base/report.h"

/* Whether the mount options ask for one. */
bool remount_is_wanted(const char *options);

/* Flags that the options do not name stay as they are. Returns an exit code. */
int remount_run(const char *directory, const char *options, struct problem *problem);

#endif
