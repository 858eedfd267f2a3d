/*
 * The FUSE front end of a pool: the handlers of the kernel's requests, and the state that they
 * share for one mount. Each handler translates its request, calls fs/files/, and replies once.
 *
 * The order of use is frontend_new, fuse_session_new, fuse_session_mount, frontend_start and
 * loop_start; and at the end frontend_stop, loop_stop and frontend_free.
 */
#ifndef XORFS_FUSE_FRONTEND_H
#define XORFS_FUSE_FRONTEND_H

#include <fuse_lowlevel.h>

#include "fs/control/control.h"
#include "fs/pool/pool.h"

struct frontend;

/* What the pointers lead to must outlive the front end. */
struct frontend_options {
    struct pool *pool;
    struct control *control; /* gets the connections that come through the mount; may be NULL */
    const char *directory;   /* the mount point */
    unsigned max_read;       /* the mount option, or 0 */
};

/* For fuse_session_new, with a front end as the user data. */
extern const struct fuse_lowlevel_ops frontend_handlers;

/* Returns NULL when out of memory. */
struct frontend *frontend_new(const struct frontend_options *options);

/* Starts the helper threads. Call it once the session is mounted as `device`, before any request.
 */
int frontend_start(struct frontend *frontend, struct fuse_session *session, dev_t device);

/*
 * Finishes the work that depends on further requests, such as the writeback of cached pages, and
 * stops the helper threads. The request loop must still be running.
 */
void frontend_stop(struct frontend *frontend);

/* Call once no more requests are taken, even if frontend_start failed. Accepts NULL. */
void frontend_free(struct frontend *frontend);

/* Makes the kernel write back, and then drop, its cached pages of every file. */
void frontend_drop_caches(const struct frontend *frontend);

/* Call when pool_reloads has grown. Makes the kernel show the new catalog within a second. */
void frontend_show_reload(const struct frontend *frontend);

#endif
