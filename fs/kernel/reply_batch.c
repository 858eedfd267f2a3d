#include "fs/kernel/reply_batch.h"

static _Thread_local struct {
    size_t count;
    struct reply {
        fuse_req_t request;
        size_t written;
    } replies[REPLY_BATCH_MAX];
} held;

void reply_batch_hold(fuse_req_t request, size_t written)
{
    held.replies[held.count++] = (struct reply){request, written};
    if (held.count == REPLY_BATCH_MAX)
        reply_batch_send();
}

void reply_batch_send(void)
{
    while (held.count) {
        const struct reply *last = &held.replies[--held.count];
        fuse_reply_write(last->request, last->written);
    }
}
