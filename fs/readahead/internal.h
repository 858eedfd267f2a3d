/* What the files of fs/readahead/ share. */
#ifndef XORFS_READAHEAD_INTERNAL_H
#define XORFS_READAHEAD_INTERNAL_H

#include "fs/store/store.h"

/*
 * Starts prefetching [offset, *end) of a file, and returns the batch, or NULL if there is nothing
 * to fetch. Lowers *end if the range lies in too many places to be fetched at once.
 */
struct batch *fetch_range(struct catalog *catalog, struct store *store, uint64_t inode,
                          uint64_t offset, uint64_t *end);

#endif
