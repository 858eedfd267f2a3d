/*
 * What the kernel was shown while the pool's catalog was provisional. A newer catalog may give a
 * file another size, and the kernel keeps its own for as long as it has the inode. Such a file gets
 * a new generation, which makes it a new inode there. Files that did not change stay open.
 */
#ifndef XORFS_FUSE_PROVISIONAL_H
#define XORFS_FUSE_PROVISIONAL_H

#include "fs/pool/pool.h"

struct provisional;

/* Returns NULL when out of memory. */
struct provisional *provisional_new(void);

/* Accepts NULL. */
void provisional_free(struct provisional *provisional);

/* Which catalog an answer comes from. Take it before asking the pool. */
struct catalog_view {
    bool provisional;
    uint64_t reloads;
};

struct catalog_view provisional_view(const struct pool *pool);

/* Call for each inode that the kernel is given an entry for. Returns the generation to give. */
uint32_t provisional_generation(struct provisional *provisional, struct catalog_view view,
                                const struct inode *inode);

/* Whether the kernel's inode is of a file that has changed since, and must give ESTALE. */
bool provisional_is_outdated(struct provisional *provisional, const struct pool *pool,
                             uint64_t number);

#endif
