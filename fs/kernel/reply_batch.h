/*
 * The replies to small writes of cached pages, sent a batch at a time and last first. An fsync
 * waits for its pages in order, and would otherwise be woken for every one of them.
 *
 * Each thread holds its own, and must send them before it serves another kind of request, waits
 * for requests or stops taking them.
 */
#ifndef XORFS_KERNEL_REPLY_BATCH_H
#define XORFS_KERNEL_REPLY_BATCH_H

#include <fuse_lowlevel.h>

enum {
    REPLY_BATCH_MAX = 32,
    REPLY_BATCH_SMALL = 64 << 10 /* a write of fewer bytes is small */
};

void reply_batch_hold(fuse_req_t request, size_t written);
void reply_batch_send(void);

#endif
