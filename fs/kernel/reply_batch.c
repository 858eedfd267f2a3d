#include "fs/kernel/reply_batch.h"

static _Thread_local struct {
    size_t count;
    struct reply {
        fuse_req_t request;
        size_t written;
    } of[REPLY_BATCH_MOST];
} held;

void reply_batch_hold(fuse_req_t request, size_t written)
{
    held.of[held.count++] = (struct reply){request, written};
    if (held.count == REPLY_BATCH_MOST)
        reply_batch_send();
}

void reply_batch_send(void)
{
    while (held.count) {
        const struct reply *last = &held.of[--held.count];
        fuse_reply_write(last->request, last->written);
    }
}
