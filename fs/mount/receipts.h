/*
 * The replies to small writes of cached pages, sent a batch at a time and last first. An fsync
 * waits for its pages in order, and would otherwise be woken for every one of them.
 *
 * Each thread holds its own, and must send them before it waits for requests or stops taking them.
 */
#ifndef XORFS_MOUNT_RECEIPTS_H
#define XORFS_MOUNT_RECEIPTS_H

#include <linux/fuse.h>
#include <stdbool.h>

enum {
    RECEIPTS_MOST = 32
};

/* Whether the reply to this request may be held. */
bool receipts_may_hold(const struct fuse_in_header *request);

void receipts_hold(int device, const struct fuse_out_header *header,
                   const struct fuse_write_out *body);

/* Keeps errno. */
void receipts_send(void);

#endif
