/*
 * Asks the kernel whether one byte of a file is in its page cache.
 *
 * A byte that is cached beyond the size that the pool has stored can only come from a write that
 * the kernel has not sent yet. So a probe detects such writes. The kernel's answer arrives as a
 * later request, and no thread waits for it.
 */
#ifndef XORFS_KERNEL_CACHE_PROBE_H
#define XORFS_KERNEL_CACHE_PROBE_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Make this the first member of the caller's own struct, which must live until `answered` runs. */
struct cache_probe {
    void (*answered)(struct cache_probe *probe, bool cached);
};

/* If the kernel cannot be asked, calls `answered` with false before it returns. */
void cache_probe_send(struct fuse_session *session, struct cache_probe *probe, uint64_t number,
                      uint64_t offset);

/* The handler for libfuse's retrieve_reply, which brings the kernel's answer. */
void cache_probe_receive(fuse_req_t request, void *context, fuse_ino_t number, off_t offset,
                         struct fuse_bufvec *bytes);

#endif
