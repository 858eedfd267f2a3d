/*
 * Random system calls for comparing two directory trees. An operation draws all its choices from
 * the dice, acts on the current directory, and returns what it saw, or a negative errno. Two
 * filesystems that behave alike give the same results for the same dice. It may leave the effective
 * user changed to the real one.
 */
#ifndef XORFS_SUPPORT_REFERENCE_H
#define XORFS_SUPPORT_REFERENCE_H

#include <stddef.h>
#include <stdint.h>

struct dice {
    uint64_t seed, rolls;
};

/* A number below `sides`. */
unsigned dice_roll(struct dice *dice, unsigned sides);

enum {
    TWIN_FILES = 6,
    TWIN_USERS = 3,
    TWIN_STATUS_SIZE = 128
};

/* Root, or one of two other users; each has a group of the same number. */
unsigned twin_user(struct dice *dice);

/* The files that are open in one tree, or -1. They stay open whatever happens to their names. */
struct twin_files {
    int open[TWIN_FILES];
};

struct twin_operation {
    const char *name;
    unsigned weight;
    int64_t (*run)(struct dice *dice, struct twin_files *files);
};

extern const struct twin_operation twin_operations[];
extern const size_t twin_operation_count;

/* A digest of all that two trees must agree on about one name, contents included. */
int64_t twin_describe(const char *path);

/* The attributes that were last compared, in words, to explain a difference. */
extern char twin_last_status[TWIN_STATUS_SIZE];

#endif
