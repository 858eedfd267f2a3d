/*
 * Batches the replies to small writes of cached pages, and sends each batch in reverse order. An
 * fsync waits for its pages in order, so it is woken once for a batch, and not for every page.
 *
 * Each thread has its own batch. It must send that before it serves another kind of request, waits
 * for requests, or stops taking them.
 */
#ifndef XORFS_KERNEL_REPLY_BATCH_H
#define XORFS_KERNEL_REPLY_BATCH_H

#include <fuse_lowlevel.h>

enum {
    REPLY_BATCH_MAX = 32,
    REPLY_BATCH_SMALL = 64 << 10 /* a write of fewer bytes is small */
};

/* Adds the reply to a WRITE to this thread's batch, and sends the batch if it is full. */
void reply_batch_hold(fuse_req_t request, size_t written);
void reply_batch_send(void);

#endif
