/*
 * Finds the process that has a pool open, and verifies that it has the pool that the user meant.
 *
 * An id or a path is not enough: a copy of a pool has the same id, and in a container it may have
 * the same paths. So each candidate reports the device and inode of the directories that it holds,
 * and those are compared with what the user's path leads to in this process.
 */
#ifndef XORFS_CONTROL_LOOKUP_H
#define XORFS_CONTROL_LOOKUP_H

#include <jansson.h>

#include "fs/base/report.h"

/* A connection to a server, ready for one request, and what the server said of itself. */
struct connection {
    struct wire_reader *reader; /* opaque outside this folder; NULL when closed */
    char mount_point[PATH_MAX]; /* as the server sees it; empty if it only runs a job */
    bool closing;               /* the server takes no more jobs */
    bool same_namespace;        /* paths mean the same to the server as here */
    bool old;                   /* an older release, with only jobs, "await" and "end" */
};

struct lookup {
    const char *path; /* of a config, a disk or a mount point, with links resolved */
    const char *busy; /* a disk of that pool that was found locked, or NULL */
    bool far;         /* also search other containers, which is slow; implied for a mount point */
};

/*
 * Connects to the pool's server. Returns -ENOENT if there is none, and -ETIMEDOUT if a candidate
 * does not answer. Any other error comes with a problem.
 */
int lookup_server(const struct lookup *lookup, struct connection *connection,
                  struct problem *problem);

/* Sends one message, and takes the caller's reference to it. */
int connection_send(struct connection *connection, json_t *message);

/* Waits for one message. -EPIPE if the server has hung up. */
int connection_receive(struct connection *connection, json_t **message);

/* May also be called after a failed lookup_server, or twice. The other fields stay valid. */
void connection_close(struct connection *connection);

#endif
