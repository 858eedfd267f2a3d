/*
 * The extent writer takes catalog updates off the write path, where they would limit the rate of
 * small writes. A write only queues a pending extent. A thread applies those to the tables in
 * batches, while further writes are taken.
 *
 * Invariants:
 *  1. catalog_lock applies every pending extent before it returns. So no query or seal misses one.
 *  2. A caller of extent_writer_lock or extent_writer_add makes no query until it has called
 *     extent_writer_catch_up. Until then the writer's thread may use the catalog as if it held the
 *     lock.
 *  3. Pending extents are applied in order. If one cannot be, the catalog fails.
 */
#ifndef XORFS_CATALOG_EXTENT_WRITER_H
#define XORFS_CATALOG_EXTENT_WRITER_H

#include <time.h>

#include "fs/catalog/extents.h"

/* A write whose data is in a segment, but whose extent is not yet in the tables. */
struct pending_extent {
    struct extent extent;
    bool touch; /* the file's times become `time` */
    struct timespec time;
};

struct extent_writer_options {
    /*
     * Applies a batch. It may query the catalog, but not touch other state under the catalog lock.
     */
    int (*apply)(void *context, const struct pending_extent *extents, size_t count);
    void *context;
    bool threaded; /* otherwise batches are applied in the threads that add to them */
};

/*
 * A catalog has at most one extent writer. Stopping it applies what is still pending. Call both
 * without the lock, while no other thread uses the catalog.
 */
int extent_writer_start(struct catalog *catalog, const struct extent_writer_options *options);
void extent_writer_stop(struct catalog *catalog);

/*
 * Takes the catalog lock, but leaves pending extents unapplied. Pass catalog_unlock an error only
 * after extent_writer_catch_up.
 */
void extent_writer_lock(struct catalog *catalog);

/* Queues an extent. This and the functions below need the catalog lock. */
void extent_writer_add(struct catalog *catalog, const struct pending_extent *pending);

/*
 * Applies the pending extents, so that the caller may query as under catalog_lock, and does a
 * catalog_step. -EIO if the catalog has failed.
 */
int extent_writer_catch_up(struct catalog *catalog);

/* Whether the writer's thread may be using the catalog, so that the caller must not. */
bool extent_writer_is_busy(const struct catalog *catalog);

#endif
