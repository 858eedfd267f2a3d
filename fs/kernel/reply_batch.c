#include "fs/kernel/reply_batch.h"

static _Thread_local struct {
    size_t count;
    struct receipt {
        fuse_req_t request;
        size_t written;
    } of[RECEIPTS_MOST];
} held;

void receipts_hold(fuse_req_t request, size_t written)
{
    held.of[held.count++] = (struct receipt){request, written};
    if (held.count == RECEIPTS_MOST)
        receipts_send();
}

void receipts_send(void)
{
    while (held.count) {
        const struct receipt *last = &held.of[--held.count];
        fuse_reply_write(last->request, last->written);
    }
}
