/*
 * Requests that cannot be answered until the kernel has written back some pages. That waits for
 * other requests, so only a few threads do it, for all who ask meanwhile. The others stay free to
 * take the writes.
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
    const void *arguments; /* are copied */
    size_t size;
    uint64_t numbers[2]; /* the files that it is about, or 0 */
};

/*
 * Sees to it that the request is answered, perhaps later and by another thread. Before that, writes
 * at the end of those files that a notification would not wait for have been served.
 */
void writeback_submit(struct writeback *queue, const struct writeback_task *task);

/* Refuses further jobs, and waits for those in hand. Requests must still be served meanwhile. */
void writeback_close(struct writeback *queue);

/* Call once no more requests are taken. Accepts NULL. */
void writeback_free(struct writeback *queue);

#endif
