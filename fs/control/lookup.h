/*
 * Finds the process that has a pool open, and makes sure that it is the one that was meant: it
 * tells which directories it holds, and those are compared with what the name leads to here. A copy
 * of a pool has the same id, and in a container it may have the same paths.
 */
#ifndef XORFS_CONTROL_LOOKUP_H
#define XORFS_CONTROL_LOOKUP_H

#include <jansson.h>

#include "fs/base/report.h"

/* A connection that is ready for one request. */
struct connection {
    struct wire_reader *reader; /* opaque outside this folder; NULL when closed */
    char mount_point[PATH_MAX]; /* as the server sees it; empty if it only runs a job */
    bool closing;               /* it takes no more jobs */
    bool same_namespace;        /* paths mean the same to it */
    bool old;                   /* of a release that knows only jobs, "await" and "end" */
};

struct lookup {
    const char *path; /* of a config, a disk or a mount point, free of links */
    const char *busy; /* a disk of that pool that was found locked, or NULL */
    bool far;         /* try the slow ways too, as a mount point always does */
};

/*
 * -ENOENT if nobody is found, and -ETIMEDOUT if someone does not answer. Any other error comes with
 * a problem.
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
