/*
 * File sizes that a truncate has raised ahead of the data, held back until that data has arrived.
 *
 * rsync and cp end a copy with ftruncate. The kernel sends that truncate before the file's dirty
 * pages, and cannot write them back until it has the reply. If the size were stored at once, then
 * after a crash, or if the pool refused those pages, the file would have its full size but zeros
 * for the missing bytes. So the size is "pending" here, and a thread stores it after it has made
 * the kernel write the pages back.
 */
#ifndef XORFS_KERNEL_PENDING_SIZES_H
#define XORFS_KERNEL_PENDING_SIZES_H

#include <fuse_lowlevel.h>

#include "fs/kernel/write_errors.h"

struct pending_sizes;

int pending_sizes_start(struct fuse_session *session, struct files *files,
                        struct write_errors *write_errors, struct pending_sizes **out);

/*
 * Flushes every pending size, and stops the thread. The request loop must still be running. Later
 * truncates are stored at once.
 */
void pending_sizes_stop(struct pending_sizes *pending);
/* Accepts NULL. */
void pending_sizes_free(struct pending_sizes *pending);

/*
 * Does files_set for a truncate, which supersedes any size that is pending for the file. With
 * `defer`, the new size is returned in *inode, but becomes pending and is not stored yet.
 */
int pending_sizes_truncate(struct pending_sizes *pending, uint64_t number, unsigned fields,
                           bool defer, struct inode *inode);

/* Raises inode->size to the file's pending size, if it has one. */
void pending_sizes_apply(struct pending_sizes *pending, struct inode *inode);

/* Stores the file's pending size. Call it when the kernel has no more dirty pages of the file. */
int pending_sizes_store(struct pending_sizes *pending, uint64_t number);

/*
 * Makes the kernel write back the pages below the file's pending size, and then stores it. Waits
 * for other requests to be served.
 */
int pending_sizes_flush(struct pending_sizes *pending, uint64_t number);

/* Whether any file has a pending size. */
bool pending_sizes_any(const struct pending_sizes *pending);
/* Does pending_sizes_flush for every such file. */
void pending_sizes_flush_all(struct pending_sizes *pending);

/* Discards the file's pending size, and returns it, or 0 if it had none. */
uint64_t pending_sizes_cancel(struct pending_sizes *pending, uint64_t number);

#endif
