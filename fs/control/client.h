/*
 * From what a user typed as POOL, a config, a disk or a mount point, to the pool: through the
 * process that has it open, or else by opening it here.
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
 * Opens the pool in this process. Waits for one that is closing or being repaired, and refuses one
 * that is mounted. `check`, if not NULL, may refuse the config first. The caller frees the config.
 */
int client_open(const struct client *client, struct config *config,
                int (*check)(void *context, const struct config *config, struct problem *problem),
                struct pool **pool, struct problem *problem);

/* Runs a job wherever the pool is. Returns an exit code; *result is NULL if there is a problem. */
int client_run(const struct client *client, json_t *request, json_t **result,
               struct problem *problem);

/* Makes a name that the user gave absolute and free of links. */
int client_resolve(const char *name, char path[PATH_MAX], struct problem *problem);

/* Reads replies up to the last. Returns the exit code, or -EAGAIN if there was no answer. */
int client_await(const struct client *client, struct connection *connection, json_t **result,
                 struct problem *problem);

#endif
