/*
 * Sizes that a truncate has set ahead of the bytes. rsync and cp end a copy with ftruncate, and the
 * kernel sends that before the pages that it holds, which cannot be written back while it waits.
 * Stored at once, the size would claim those bytes through a crash, and if they are then refused.
 * So it waits here until they have come.
 */
#ifndef XORFS_KERNEL_PENDING_SIZES_H
#define XORFS_KERNEL_PENDING_SIZES_H

#include <fuse_lowlevel.h>

#include "fs/kernel/write_errors.h"

struct pending_sizes;

int pending_sizes_start(struct fuse_session *session, struct files *files,
                        struct write_errors *write_errors, struct pending_sizes **out);

/* Settles every size. Requests must still be served meanwhile. Later ones are stored at once. */
void pending_sizes_stop(struct pending_sizes *pending);
void pending_sizes_free(struct pending_sizes *pending);

/* files_set for a truncate. With `defer`, the size is in the result, but is not stored yet. */
int pending_sizes_truncate(struct pending_sizes *pending, uint64_t number, unsigned fields,
                           bool defer, struct inode *inode);

/* Raises the inode's size to the one that waits, if any. */
void pending_sizes_apply(struct pending_sizes *pending, struct inode *inode);

/* Stores the size that waits. Call it when the kernel has no more pages to write. */
int pending_sizes_store(struct pending_sizes *pending, uint64_t number);

/* The same after making the kernel write them, which waits for other requests. */
int pending_sizes_flush(struct pending_sizes *pending, uint64_t number);

/* Whether any size waits, and growth_flush for all that do. */
bool pending_sizes_any(const struct pending_sizes *pending);
void pending_sizes_flush_all(struct pending_sizes *pending);

/* Drops the size that waits, and returns it, or 0. */
uint64_t pending_sizes_cancel(struct pending_sizes *pending, uint64_t number);

#endif
