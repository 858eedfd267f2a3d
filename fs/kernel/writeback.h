/*
 * A queue for requests that cannot be answered until the kernel has written back some pages, such
 * as a rename or SEEK_HOLE.
 *
 * Writeback needs other threads to serve its WRITEs. If every thread waited for it, the mount would
 * deadlock. So only a few threads at a time run these requests, their own and any that are queued
 * meanwhile, and the others stay free.
 */
#ifndef XORFS_KERNEL_WRITEBACK_H
#define XORFS_KERNEL_WRITEBACK_H

#include <fuse_lowlevel.h>

#include "fs/files/files.h"

struct writeback;

/* Returns NULL when out of memory. */
struct writeback *writeback_new(struct fuse_session *session, struct files *files);

struct writeback_task {
    fuse_req_t request;
    void (*answer)(fuse_req_t request, const void *arguments);
    const void *arguments; /* copied by writeback_submit */
    size_t size;
    uint64_t numbers[2]; /* the inodes that it concerns, or 0 */
};

/*
 * Has task->answer called, perhaps later and on another thread, or else fails the request. On
 * kernels where invalidating pages does not wait for their writes (compat_hides_writeback), the
 * writes that extend the task's files are served first.
 */
void writeback_submit(struct writeback *queue, const struct writeback_task *task);

/* Fails further tasks, and waits for those in progress. The request loop must still be running. */
void writeback_close(struct writeback *queue);

/* Call once no more requests are taken. Accepts NULL. */
void writeback_free(struct writeback *queue);

#endif
