/*
 * Remembers which files the kernel was shown while the pool's catalog was provisional, that is,
 * while a late disk could still replace it with a newer one (see pool_is_provisional).
 *
 * The newer catalog may give a file another size, but the kernel keeps its own size for as long as
 * it has the inode. So a file that changed gets a new generation number, which makes it a new inode
 * to the kernel, and the old inode gives ESTALE. Files that did not change stay open.
 */
#ifndef XORFS_FUSE_PROVISIONAL_H
#define XORFS_FUSE_PROVISIONAL_H

#include "fs/pool/pool.h"

struct provisional;

/* Returns NULL when out of memory. */
struct provisional *provisional_new(void);

/* Accepts NULL. */
void provisional_free(struct provisional *provisional);

/* Identifies the catalog that a reply comes from. Take the view before querying the pool. */
struct catalog_view {
    bool provisional;
    uint64_t reloads;
};

struct catalog_view provisional_view(const struct pool *pool);

/*
 * Call for each inode that a reply gives the kernel an entry for. Returns the generation number for
 * that entry. The caller may hold the catalog's lock.
 */
uint32_t provisional_generation(struct provisional *provisional, struct catalog_view view,
                                const struct inode *inode);

/*
 * Whether a reload has changed the file since the kernel got its inode, which must then give
 * ESTALE. May take the catalog's lock.
 */
bool provisional_is_outdated(struct provisional *provisional, const struct pool *pool,
                             uint64_t number);

#endif
