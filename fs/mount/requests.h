/* The kernel's requests: each handler translates, calls fs/files/, and replies once. */
#ifndef XORFS_MOUNT_REQUESTS_H
#define XORFS_MOUNT_REQUESTS_H

#include <fuse_lowlevel.h>

#include "fs/care/pool.h"
#include "fs/mount/refusals.h"
#include "fs/mount/seeks.h"

/* The session's user data. */
struct served {
    struct pool *pool;
    struct files *files;
    struct fuse_session *session;
    struct seeks seeks;
    struct refusals refusals;
};

extern const struct fuse_lowlevel_ops request_handlers;

/* Call once the session is mounted, before it takes a request. */
void requests_begin(struct served *served);

/* Call while requests are still taken, before that stops. Waits for those that need others. */
void requests_end(struct served *served);

/* Makes the kernel write back, and then drop, the pages that it has of any file. */
void requests_drop_caches(const struct served *served);

#endif
