/* The kernel's requests: each handler translates, calls fs/files/, and replies once. */
#ifndef XORFS_MOUNT_REQUESTS_H
#define XORFS_MOUNT_REQUESTS_H

#include <fuse_lowlevel.h>

#include "fs/care/pool.h"

enum {
    REQUEST_MAX = 1 << 20
};

/* The session's user data. */
struct served {
    struct pool *pool;
    struct files *files;
    struct fuse_session *session;
};

extern const struct fuse_lowlevel_ops request_handlers;

/* Makes the kernel write back, and then drop, the pages that it has of any file. */
void requests_drop_caches(const struct served *served);

#endif
