/* The queries on inodes, directory entries and extended attributes. -ENOENT means no such row. */
#ifndef XORFS_CATALOG_INODES_H
#define XORFS_CATALOG_INODES_H

#include <time.h>

#include "fs/catalog/catalog.h"

enum {
    ROOT_INODE = 1
};

struct inode {
    uint64_t number;
    uint32_t mode, uid, gid, links;
    uint64_t size;
    uint64_t stored;   /* bytes in its extents */
    uint64_t reserved; /* bytes set aside for its holes */
    uint64_t device;
    uint64_t parent; /* of a directory */
    uint32_t generation;
    struct timespec atime, mtime, ctime;
    bool lost; /* its row is unreadable: the rest is a guess, or unknown if `mode` is 0 */
};

int inode_get(struct catalog *catalog, uint64_t number, struct inode *inode);

/* `target` is a symbolic link's, else NULL. */
int inode_insert(struct catalog *catalog, const struct inode *inode, const char *target);

/*
 * Saves the fields that can change, except `links` and `reserved`. Those are indexed, so they have
 * functions of their own, and most updates touch no index.
 */
int inode_update(struct catalog *catalog, const struct inode *inode);
int inode_update_links(struct catalog *catalog, const struct inode *inode);
int inode_update_reserved(struct catalog *catalog, const struct inode *inode);
int inode_sum_reserved(struct catalog *catalog, uint64_t *bytes);

/* Removes its extended attributes too, but not its extents. */
int inode_delete(struct catalog *catalog, uint64_t number);
int inode_target(struct catalog *catalog, uint64_t number, char target[PATH_MAX]);

/* The first inode after `after` that has no name left. Those on lost pages are left out. */
int inode_next_orphan(struct catalog *catalog, uint64_t after, uint64_t *number);

/* A name in a directory. Its cookie is its place in a listing, and never changes. */
struct entry {
    uint64_t parent, cookie, inode;
    char name[NAME_MAX + 1];
};

int entry_find(struct catalog *catalog, uint64_t parent, const char *name, struct entry *entry);
int entry_insert(struct catalog *catalog, const struct entry *entry);
int entry_delete(struct catalog *catalog, const struct entry *entry);

/* The inode's next name after (entry->parent, entry->cookie); start with both 0. */
int entry_next_of_inode(struct catalog *catalog, uint64_t inode, struct entry *entry);

/* Returns 0 for the next entry, 1 to stop, or a negative errno. It must not use the catalog. */
typedef int entry_visitor(void *context, const struct entry *entry, const struct inode *inode);

/* Visits a directory's entries with cookies above `after`, in order. Returns how many. */
int entry_each(struct catalog *catalog, uint64_t parent, uint64_t after, entry_visitor *visit,
               void *context);

/* Both return the size needed, and fill `out` only as far as that fits in `capacity`. */
int xattr_get(struct catalog *catalog, uint64_t inode, const char *name, void *out,
              size_t capacity);
int xattr_list(struct catalog *catalog, uint64_t inode, char *out, size_t capacity);

int xattr_put(struct catalog *catalog, uint64_t inode, const char *name, const void *value,
              size_t size);
int xattr_delete(struct catalog *catalog, uint64_t inode, const char *name);

#endif
