/*
 * Guards against a path that means one directory to a client, and another to a server in a
 * different mount namespace.
 */
#ifndef XORFS_CONTROL_NAMESPACE_H
#define XORFS_CONTROL_NAMESPACE_H

#include <jansson.h>
#include <stdint.h>
#include <sys/types.h>

#include "fs/base/report.h"

struct identity {
    uint64_t device, inode;
    uid_t owner;
    bool directory;
};

/*
 * Uses the kernel's cached attributes, and so does not wait for a FUSE server. Returns false, with
 * all zeros, if the path leads nowhere.
 */
bool namespace_identify(const char *path, struct identity *identity);

/* Equal in two processes if every path means the same to both. */
json_int_t namespace_id(void);

/* For the client: adds a fingerprint of each path outside the pool that a job's request names. */
void namespace_attach(json_t *request);

/*
 * For the server: refuses a request if one of those paths has another fingerprint here. A
 * `confined` client may name no such path at all.
 */
int namespace_check(const json_t *request, bool confined, struct problem *problem);

#endif
