/*
 * The control client: runs a command on the pool that the user named by its config, one of its
 * disks or its mount point. The command goes to the process that has the pool open. If there is
 * none, the pool is opened in this process.
 */
#ifndef XORFS_CONTROL_CLIENT_H
#define XORFS_CONTROL_CLIENT_H

#include <signal.h>

#include "fs/admin/jobs.h"
#include "fs/control/lookup.h"

struct client {
    const char *name;
    struct pool_options options;
    const volatile sig_atomic_t *cancelled;                        /* may be NULL */
    void (*advance)(void *context, uint64_t done, uint64_t total); /* likewise */
    void *context;
};

/*
 * Opens the pool in this process. Waits while another process is closing it or running a job on it,
 * and refuses a pool that is mounted. `check`, if not NULL, may refuse the config before the pool
 * is opened. The caller frees the config.
 */
int client_open(const struct client *client, struct config *config,
                int (*check)(void *context, const struct config *config, struct problem *problem),
                struct pool **pool, struct problem *problem);

/*
 * Runs a job in the process that has the pool open, or else in this one. Returns an exit code. If
 * *result is NULL, `problem` says why.
 */
int client_run(const struct client *client, json_t *request, json_t **result,
               struct problem *problem);

/* Makes a path that the user gave absolute, and resolves its symbolic links. */
int client_resolve(const char *name, char path[PATH_MAX], struct problem *problem);

/*
 * Reads a server's progress messages, and then its final reply. Returns the exit code in that, or
 * -EAGAIN if the connection ended without one.
 */
int client_await(const struct client *client, struct connection *connection, json_t **result,
                 struct problem *problem);

#endif
