/* The directories that a disk command was given. */
#ifndef XORFS_RESHAPE_OPERAND_H
#define XORFS_RESHAPE_OPERAND_H

#include "fs/reshape/reshape.h"

/* A directory that the user named, and what it is to the pool. */
struct operand {
    struct candidate candidate;
    struct disk *disk;     /* if it is listed */
    struct member *member; /* the one that is or should be there */
    bool online;
    enum belonging belonging; /* if it has our label, and is not listed */
};

/*
 * Both take the path that the request has under `key`, and refuse a disk of another copy of the
 * pool. The second also takes back a member that the config left out.
 */
int operand_find_old(struct reshape *job, const char *key, struct operand *old);
int operand_find_new(struct reshape *job, const char *key, struct operand *new);

#endif
