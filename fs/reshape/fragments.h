/*
 * Finding the parts of a file that are worth writing again in order. A file is judged in windows of
 * up to 16 MiB of data, from its extents alone, so a window that has been moved is not found again.
 *
 * These extents are never listed:
 * - long ones, which read well as they are;
 * - those that share bytes with an extent that a move would split, or with another part of the same
 *   file, since putting one in order would scatter the other;
 * - those in a segment that is not sealed or lacks a shard, since repair goes first.
 */
#ifndef XORFS_RESHAPE_FRAGMENTS_H
#define XORFS_RESHAPE_FRAGMENTS_H

#include "fs/pool/pool.h"

enum {
    WINDOW_BYTES = 16 << 20,
    WINDOW_EXTENTS = 4096,
    /* A window with less of either is left alone. */
    FRAGMENTS_LEAST_SEEKS = 8,
    FRAGMENTS_LEAST_BYTES = 128 << 10,
};

/* A walk through part of a file. Set the first four. */
struct fragments {
    uint64_t inode, offset, end; /* what is left to look at */
    /*
     * Takes every window whose reading would mostly seek. Otherwise a quarter of its bytes must
     * also be out of order, so that each byte that a user writes causes at most four to move.
     */
    bool thorough;

    /* What the last window has to move, in the order of the file. */
    size_t count;
    struct extent extents[WINDOW_EXTENTS];
};

/* Judges the next window, and advances `offset`. Call it without any lock. */
int fragments_next(struct pool *pool, struct fragments *walk);

#endif
