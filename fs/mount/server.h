/*
 * The server: the process behind a mount. It checks the options and the mount point, opens the
 * pool, starts the worker, the control socket and the request loop, and at the end stops them and
 * makes the last commit.
 */
#ifndef XORFS_MOUNT_SERVER_H
#define XORFS_MOUNT_SERVER_H

#include "fs/control/client.h"

struct server_options {
    const char *pool, *directory;
    const char *mount_options; /* as for mount -o; may be empty */
    bool take_over;            /* as in pool_options */
    struct listener listener;
    /* Called once the directory is usable. */
    void (*ready)(void *context);
    /* Called with the config before the pool is opened. */
    void (*configured)(void *context, const struct config *config);
    void *context;
};

/*
 * Serves until the mount ends, or SIGTERM, SIGINT or SIGHUP comes. Call it before any thread
 * starts, because all threads must inherit its signal mask.
 */
int server_run(const struct server_options *options, struct problem *problem);

#endif
