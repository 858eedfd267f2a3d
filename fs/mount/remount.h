/*
 * `mount -o remount`: changes the kernel's flags for a mount, and tells its server to stop or start
 * writing to the disks. It runs in the command's process, not in the server.
 */
#ifndef XORFS_MOUNT_REMOUNT_H
#define XORFS_MOUNT_REMOUNT_H

#include "fs/base/report.h"

/* Whether the mount options include "remount". */
bool remount_is_wanted(const char *options);

/* Flags that the options do not name stay as they are. Returns an exit code. */
int remount_run(const char *directory, const char *options, struct problem *problem);

#endif
