/*
 * Read-ahead. It notices files that are read in order, and has every drive fetch its part of the
 * next megabytes in one request. A small file is fetched whole at its first read.
 *
 * The bytes wait in the kernel's page cache, where one budget for all streams bounds them. They are
 * only a hint, so nothing here can fail a read or change its result.
 */
#ifndef XORFS_READAHEAD_READAHEAD_H
#define XORFS_READAHEAD_READAHEAD_H

#include "fs/store/store.h"

struct readahead;

/* NULL when out of memory. */
struct readahead *readahead_new(struct catalog *catalog, struct store *store);
/* Takes NULL too. Call it before the disks are destroyed. */
void readahead_free(struct readahead *readahead);

/* Call before each read for a user, from any thread and with no lock. It may wait for the disks. */
void readahead_before_read(struct readahead *readahead, uint64_t inode, uint64_t offset,
                           uint64_t size);

#endif
