/*
 * The files that may be worth defragmenting, and when each is quiet. A write out of order nominates
 * a file, and so does a read in order that meets many extents. So nothing is ever searched for.
 *
 * The table has a fixed size, and is kept in memory. A file that is pushed out of it, or whose
 * mount ends too soon, is nominated again when it is read. Call these without any lock.
 */
#ifndef XORFS_RESHAPE_NOMINEES_H
#define XORFS_RESHAPE_NOMINEES_H

#include "fs/pool/pool.h"

struct nominees;

/* Observes the pool's files until it is freed. NULL when out of memory. */
struct nominees *nominees_new(struct pool *pool);
void nominees_free(struct nominees *nominees);

struct nomination {
    uint64_t inode, offset, end;
    uint64_t writes; /* how many had been seen */
};

/* Finds the file that has been quiet for long enough the longest. It stays nominated. */
bool nominees_find_quiet(struct nominees *nominees, struct nomination *nomination);

/* Whether the file has been written since then. */
bool nominees_is_disturbed(struct nominees *nominees, const struct nomination *nomination);

/* Some of the file is being moved. If it is written again, it must be quiet for longer. */
void nominees_note_move(struct nominees *nominees, const struct nomination *nomination);

/* Ends the nomination, unless it has grown meanwhile. */
void nominees_dismiss(struct nominees *nominees, const struct nomination *nomination);

/* The clock_ms() of a user's last read or write of any file. */
uint64_t nominees_used_at(const struct nominees *nominees);

#endif
