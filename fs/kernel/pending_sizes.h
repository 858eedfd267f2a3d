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

struct growth;

int growth_start(struct fuse_session *session, struct files *files,
                 struct write_errors *write_errors, struct growth **out);

/* Settles every size. Requests must still be served meanwhile. Later ones are stored at once. */
void growth_stop(struct growth *growth);
void growth_free(struct growth *growth);

/* files_set for a truncate. With `defer`, the size is in the result, but is not stored yet. */
int growth_truncate(struct growth *growth, uint64_t number, unsigned fields, bool defer,
                    struct inode *inode);

/* Raises the inode's size to the one that waits, if any. */
void growth_show(struct growth *growth, struct inode *inode);

/* Stores the size that waits. Call it when the kernel has no more pages to write. */
int growth_settle(struct growth *growth, uint64_t number);

/* The same after making the kernel write them, which waits for other requests. */
int growth_flush(struct growth *growth, uint64_t number);

/* Whether any size waits, and growth_flush for all that do. */
bool growth_any(const struct growth *growth);
void growth_flush_all(struct growth *growth);

/* Drops the size that waits, and returns it, or 0. */
uint64_t growth_cancel(struct growth *growth, uint64_t number);

#endif
