/*
 * Random system calls for comparing two directory trees. An operation draws all its choices from
 * the rng, acts on the current directory, and returns what it saw, or a negative errno. Two
 * filesystems that behave alike give the same results for the same rng. An operation may reset the
 * effective user to the real one.
 */
#ifndef XORFS_SUPPORT_REFERENCE_H
#define XORFS_SUPPORT_REFERENCE_H

#include <stddef.h>
#include <stdint.h>

struct rng {
    uint64_t seed, rolls;
};

/* A number below `sides`. */
unsigned rng_roll(struct rng *rng, unsigned sides);

enum {
    REFERENCE_FILES = 6,
    REFERENCE_USERS = 3,
    REFERENCE_STATUS_SIZE = 128
};

/* Root, or one of two other users; each has a group of the same number. */
unsigned reference_user(struct rng *rng);

/* The files that are open in one tree, or -1. They stay open whatever happens to their names. */
struct reference_files {
    int open[REFERENCE_FILES];
};

struct reference_operation {
    const char *name;
    unsigned weight;
    int64_t (*run)(struct rng *rng, struct reference_files *files);
};

extern const struct reference_operation reference_operations[];
extern const size_t reference_operation_count;

/* A digest of all that two trees must agree on about one name, contents included. */
int64_t reference_describe(const char *path);

/* The attributes that were last compared, in words, to explain a difference. */
extern char reference_last_status[REFERENCE_STATUS_SIZE];

#endif
