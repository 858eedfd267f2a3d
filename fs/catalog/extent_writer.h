/*
 * A stream of small writes is limited by recording them. So a writer only leaves a note, and the
 * scribe, a thread of its own, enters notes in the tables while the next writes are taken.
 *
 * Invariants:
 *  1. catalog_lock enters every note before it returns. So no query, and no seal, misses one.
 *  2. Whoever locked with extent_writer_lock, or has called extent_writer_add, leaves the catalog
 * alone until extent_writer_catch_up. In that time the scribe works as if it held the lock.
 *  3. Notes are entered in order. If one cannot be, the catalog fails.
 */
#ifndef XORFS_CATALOG_EXTENT_WRITER_H
#define XORFS_CATALOG_EXTENT_WRITER_H

#include <time.h>

#include "fs/catalog/extents.h"

/* A file's range now has these bytes. */
struct pending_extent {
    struct extent extent;
    bool touch; /* the file's times become `time` */
    struct timespec time;
};

struct extent_writer_options {
    /* May use the catalog, and nothing else that the catalog's lock guards. */
    int (*enter)(void *context, const struct pending_extent *extents, size_t count);
    void *context;
    bool threaded; /* otherwise the callers enter all notes themselves */
};

/* One scribe a catalog. Stopping enters the last notes. Both need no lock, and no other user. */
int extent_writer_start(struct catalog *catalog, const struct extent_writer_options *options);
void extent_writer_stop(struct catalog *catalog);

/* Takes the catalog's lock without waiting for the notes. Unlock with no error, or catch up first.
 */
void extent_writer_lock(struct catalog *catalog);

/* The rest need the lock. */
void extent_writer_add(struct catalog *catalog, const struct pending_extent *pending);

/* Makes the lock as good as catalog_lock's, and the changes so far a whole. -EIO if it has failed.
 */
int extent_writer_catch_up(struct catalog *catalog);

/* Whether the catalog is the scribe's for now. */
bool extent_writer_is_busy(const struct catalog *catalog);

#endif
