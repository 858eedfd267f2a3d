/* Taking a mount away, and waiting until what was written to it is safe. */
#ifndef XORFS_MOUNT_UNMOUNT_H
#define XORFS_MOUNT_UNMOUNT_H

#include "fs/base/report.h"

struct unmount_options {
    /* As umount(8) does: where the filesystem lives on elsewhere, only commit. */
    bool only_this_mount;
};

/* Waits until all is committed, and the pool released if it closes. Returns an exit code. */
int unmount_run(const char *directory, const struct unmount_options *options,
                struct problem *problem);

#endif
