/*
 * `xorfs unmount` and the helper for umount(8): removes a mount, and waits until what was written
 * to it is committed. It runs in the command's process, not in the server.
 */
#ifndef XORFS_MOUNT_UNMOUNT_H
#define XORFS_MOUNT_UNMOUNT_H

#include "fs/base/report.h"

struct unmount_options {
    /* As umount(8) does: if the filesystem is also mounted elsewhere, commit but keep serving. */
    bool only_this_mount;
};

/* Waits until all is committed, and the pool released if it closes. Returns an exit code. */
int unmount_run(const char *directory, const struct unmount_options *options,
                struct problem *problem);

#endif
