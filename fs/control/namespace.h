/* What a path means to this process. In another mount namespace it may mean something else. */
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

/* Takes what the kernel has cached. False, with all zeros, if the path leads nowhere. */
bool namespace_identify(const char *path, struct identity *identity);

/* Equal in two processes if every path means the same to both. */
json_int_t namespace_id(void);

/* Notes in a job's request what its paths outside the pool lead to. */
void namespace_attach(json_t *request);

/* Refuses a request whose paths lead elsewhere here. A `confined` caller may name none at all. */
int namespace_check(const json_t *request, bool confined, struct problem *problem);

#endif
