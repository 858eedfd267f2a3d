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
struct served {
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
    struct growth *growth;
};

extern const struct fuse_lowlevel_ops request_handlers;

/* Call once the session is mounted, before it takes a request. */
int requests_begin(struct served *served);

/* Call while requests are still taken, before that stops. Waits for those that need others. */
void requests_end(struct served *served);

/* Call once no more requests are taken, even if requests_begin failed. */
void requests_free(struct served *served);

/* Call when pool_reloads has grown. Makes the kernel show the new catalog within a second. */
void requests_reloaded(const struct served *served);

/* Makes the kernel write back, and then drop, the pages that it has of any file. */
void requests_drop_caches(const struct served *served);

#endif
