/*
 * Lowers the size that the kernel has for a file, after the pool has refused some of its writes.
 *
 * With the writeback cache, the kernel keeps each file's size itself, and ignores the size in every
 * reply except that to a truncate. So the server truncates the file through its own mount. Both
 * functions wait for other requests to be served.
 */
#ifndef XORFS_KERNEL_SHRINK_H
#define XORFS_KERNEL_SHRINK_H

#include <fuse_lowlevel.h>

#include "fs/files/files.h"

/* How the server reaches its own mount. */
struct mount_info {
    struct fuse_session *session;
    struct files *files;
    const char *directory;
    dev_t device;
};

/*
 * Makes the kernel fetch the file's attributes, by a stat through the mount, if a path reaches it.
 */
void shrink_refresh_attributes(const struct mount_info *mount, uint64_t number);

/*
 * Sets the kernel's size of the file to the pool's. The handler of the resulting SETATTR must
 * change nothing, and only reply with the pool's size.
 *
 * Returns -EAGAIN if it may work later, and -ESTALE if the file is gone. After -EACCES no path
 * reached the file. Its names have then been invalidated, so that the kernel drops the inode, and
 * its size, at the last close.
 */
int shrink_in_kernel(const struct mount_info *mount, uint64_t number);

#endif
