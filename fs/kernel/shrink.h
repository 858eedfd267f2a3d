/*
 * Lowers the size that the kernel has for a file. With the writeback cache it ignores the sizes in
 * replies, but for the reply to a truncate. So the server truncates the file through its own mount.
 */
#ifndef XORFS_KERNEL_SHRINK_H
#define XORFS_KERNEL_SHRINK_H

#include <fuse_lowlevel.h>

#include "fs/files/files.h"

struct mount_info {
    struct fuse_session *session;
    struct files *files;
    const char *directory;
    dev_t device;
};

/* Makes the kernel fetch the file's attributes, if it can be reached. Waits for other requests. */
void shrink_refresh_attributes(const struct mount_info *mount, uint64_t number);

/*
 * Waits for other requests, and the handler of that SETATTR must only reply with the true size.
 * -EAGAIN if it may work later. After any other error the kernel has been told to drop the inode
 * at its last close instead.
 */
int shrink_in_kernel(const struct mount_info *mount, uint64_t number);

#endif
