/* The kernel's requests: each handler translates, calls fs/files/, and replies once. */
#ifndef XORFS_FUSE_FRONTEND_H
#define XORFS_FUSE_FRONTEND_H

#include <fuse_lowlevel.h>

#include "fs/fuse/provisional.h"
#include "fs/kernel/pending_sizes.h"
#include "fs/kernel/write_errors.h"
#include "fs/kernel/writeback.h"
#include "fs/pool/pool.h"

/* The session's user data. */
struct frontend {
    struct pool *pool;
    struct files *files;
    struct fuse_session *session;
    const char *directory; /* where it is mounted */
    dev_t device;          /* of the mount */
    unsigned max_read;     /* the mount option, or 0 */

    /* From requests_begin on. */
    struct writeback writeback;
    struct provisional provisional;
    struct write_errors *write_errors;
    struct pending_sizes *pending_sizes;
};

extern const struct fuse_lowlevel_ops frontend_handlers;

/* Call once the session is mounted, before it takes a request. */
int frontend_start(struct frontend *frontend);

/* Call while requests are still taken, before that stops. Waits for those that need others. */
void frontend_stop(struct frontend *frontend);

/* Call once no more requests are taken, even if requests_begin failed. */
void frontend_free(struct frontend *frontend);

/* Call when pool_reloads has grown. Makes the kernel show the new catalog within a second. */
void frontend_show_reload(const struct frontend *frontend);

/* Makes the kernel write back, and then drop, the pages that it has of any file. */
void frontend_drop_caches(const struct frontend *frontend);

#endif
