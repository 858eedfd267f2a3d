/*
 * Keeps a mounted pool read-only or writable, as the kernel's read-only flag for the mount says.
 *
 * The kernel does not tell a FUSE server of a remount, such as the one that systemd makes at
 * shutdown of whatever is still mounted. So a thread watches the mount table.
 */
#ifndef XORFS_MOUNT_MODE_H
#define XORFS_MOUNT_MODE_H

#include "fs/fuse/frontend.h"

struct mode;

/* Failures of the thread are reported to `listener`. Returns NULL when out of memory. */
struct mode *mode_new(struct pool *pool, const struct listener *listener, bool read_only);

/* Accepts NULL. */
void mode_free(struct mode *mode);

/* Starts watching the mount, which has the number `device`. Call it after frontend_start. */
void mode_start(struct mode *mode, struct frontend *frontend, struct fuse_session *session,
                dev_t device);

/* Call it before frontend_stop. */
void mode_stop(struct mode *mode);

/*
 * Switches the pool now, after the caller has changed the kernel's flag. If the pool cannot write
 * yet, this fails, and the pool goes on trying. -EBUSY before mode_start and after mode_stop.
 */
int mode_set(struct mode *mode, bool read_only, struct problem *problem);

/* Whether the kernel still has the filesystem, at any path or in any namespace. Takes no lock. */
bool mode_is_mounted(const struct mode *mode);

#endif
