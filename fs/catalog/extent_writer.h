/*
 * A stream of small writes is limited by recording them. So a writer only leaves a note, and the
 * scribe, a thread of its own, enters notes in the tables while the next writes are taken.
 *
 * Invariants:
 *  1. catalog_lock enters every note before it returns. So no query, and no seal, misses one.
 *  2. Whoever locked with scribe_lock, or has called scribe_add, leaves the catalog alone until
 *     scribe_catch_up. In that time the scribe works as if it held the lock.
 *  3. Notes are entered in order. If one cannot be, the catalog fails.
 */
#ifndef XORFS_CATALOG_EXTENT_WRITER_H
#define XORFS_CATALOG_EXTENT_WRITER_H

#include <time.h>

#include "fs/catalog/extents.h"

/* A file's range now has these bytes. */
struct note {
    struct extent extent;
    bool touch; /* the file's times become `time` */
    struct timespec time;
};

struct scribe_options {
    /* May use the catalog, and nothing else that the catalog's lock guards. */
    int (*enter)(void *context, const struct note *notes, size_t count);
    void *context;
    bool threaded; /* otherwise the callers enter all notes themselves */
};

/* One scribe a catalog. Stopping enters the last notes. Both need no lock, and no other user. */
int scribe_start(struct catalog *catalog, const struct scribe_options *options);
void scribe_stop(struct catalog *catalog);

/* Takes the catalog's lock without waiting for the notes. Unlock with no error, or catch up first.
 */
void scribe_lock(struct catalog *catalog);

/* The rest need the lock. */
void scribe_add(struct catalog *catalog, const struct note *note);

/* Makes the lock as good as catalog_lock's, and the changes so far a whole. -EIO if it has failed.
 */
int scribe_catch_up(struct catalog *catalog);

/* Whether the catalog is the scribe's for now. */
bool scribe_is_busy(const struct catalog *catalog);

#endif
