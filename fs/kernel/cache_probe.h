/*
 * Asks whether the kernel has a byte of a file cached. Past the pool's size, only a write that is
 * still to come puts one there. The answer arrives as a request, so nothing waits for it.
 */
#ifndef XORFS_KERNEL_CACHE_PROBE_H
#define XORFS_KERNEL_CACHE_PROBE_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Put it first in a larger struct, which must last until it is answered. */
struct cache_probe {
    void (*answered)(struct cache_probe *probe, bool cached);
};

/* If the kernel cannot be asked, answers no before it returns. */
void cache_probe_send(struct fuse_session *session, struct cache_probe *probe, uint64_t number,
                      uint64_t offset);

/* libfuse's retrieve_reply. */
void cache_probe_receive(fuse_req_t request, void *context, fuse_ino_t number, off_t offset,
                         struct fuse_bufvec *bytes);

#endif
