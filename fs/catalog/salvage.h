/*
 * Queries that work around a lost page: one that no catalog copy can supply. Entries and extents
 * are stored both in a table and in its indexes, and either can stand in for the other at the price
 * of a scan.
 *
 * They are for reading only. A change that met a lost page halfway would fail the catalog, so
 * fs/files/ refuses changes while it knows of one.
 */
#ifndef XORFS_CATALOG_SALVAGE_H
#define XORFS_CATALOG_SALVAGE_H

#include "fs/catalog/extents.h"
#include "fs/catalog/inodes.h"

/* How many of the pages [first, first + count) cannot be read. Pages count from 1. */
int catalog_count_lost_pages(struct catalog *catalog, uint32_t first, uint32_t count);

/* Like extents_of_file and extents_of_segment, but from the tree that those do not use. */
int extents_of_file_by_scan(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                            struct extent *out, size_t capacity);
int extents_of_segment_by_scan(struct catalog *catalog, uint64_t segment, uint64_t from,
                               const struct extent *after, struct extent *out, size_t capacity);

/*
 * Like inode_get. If the row is lost but the inode has entries, or is the root, it is given as a
 * directory that only the user of this process may read.
 */
int inode_get_or_guess(struct catalog *catalog, uint64_t number, struct inode *inode);

/* Both give the next number that may be in use, though its row may be lost or may not exist. */
int inode_next_number(struct catalog *catalog, uint64_t after, uint64_t *number);
int segment_next_number(struct catalog *catalog, uint64_t after, uint64_t *number);

/* The directory's first entry with a cookie above `after`. Sets *gap if some may be left out. */
int entry_salvage_next(struct catalog *catalog, uint64_t parent, uint64_t after,
                       struct entry *entry, bool *gap);

/* Like entry_find and entry_next_of_inode, but they fall back on the other trees. */
int entry_salvage_find(struct catalog *catalog, uint64_t parent, const char *name,
                       struct entry *entry);
int entry_salvage_next_of_inode(struct catalog *catalog, uint64_t inode, struct entry *entry);

#endif
