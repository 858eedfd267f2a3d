/*
 * Whether a mounted pool writes to its disks. It follows the kernel's read-only flag, which can
 * change without a word to the server, as when systemd remounts what is left at shutdown.
 */
#ifndef XORFS_MOUNT_MODE_H
#define XORFS_MOUNT_MODE_H

#include <pthread.h>

#include "fs/base/lock.h"
#include "fs/fuse/frontend.h"

struct mode {
    struct lock lock;
    struct frontend *frontend; /* NULL while no requests are taken */
    const struct listener *listener;
    bool kernel_read_only; /* the kernel's, as last seen */
    atomic_int fuse_fd;    /* to the kernel, or -1; read without the lock */
    pthread_t thread;
    int table_fd, stop_fd;
    bool following;
};

#define MODE_INITIALIZER ((struct mode){.lock = LOCK_INITIALIZER(LOCK_MOUNT_MODE), .fuse_fd = -1})

/* Call the first once the session is mounted, and the second before requests_end. */
void mode_start(struct mode *mode, struct frontend *frontend, const struct listener *listener,
                bool read_only);
void mode_stop(struct mode *mode);

/* For after the kernel's flag has changed. A pool that cannot write yet goes on trying. */
int mode_set(struct mode *mode, bool read_only, struct problem *problem);

/* Whether the kernel still has the filesystem, at any place. */
bool mode_is_mounted(const struct mode *mode);

#endif
