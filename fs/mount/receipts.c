#include "fs/mount/receipts.h"

#include <errno.h>
#include <stddef.h>
#include <unistd.h>

enum {
    SMALL_WRITE = 64 << 10
};

static _Thread_local struct {
    int device;
    size_t count;
    struct receipt {
        struct fuse_out_header header;
        struct fuse_write_out body;
    } of[RECEIPTS_MOST];
} held;

bool receipts_may_hold(const struct fuse_in_header *request)
{
    const struct fuse_write_in *change = (const struct fuse_write_in *)(request + 1);
    return request->opcode == FUSE_WRITE && change->write_flags & FUSE_WRITE_CACHE &&
           change->size < SMALL_WRITE;
}

void receipts_hold(int device, const struct fuse_out_header *header,
                   const struct fuse_write_out *body)
{
    held.device = device;
    held.of[held.count++] = (struct receipt){*header, *body};
    if (held.count == RECEIPTS_MOST)
        receipts_send();
}

void receipts_send(void)
{
    const int before = errno;
    /* The kernel refuses a reply only when it has given the request up. */
    while (held.count)
        (void)!write(held.device, &held.of[--held.count], sizeof *held.of);
    errno = before;
}
