#include "fs/kernel/cache_probe.h"

void cache_probe_send(struct fuse_session *session, struct cache_probe *probe, uint64_t number,
                      uint64_t offset)
{
    if (fuse_lowlevel_notify_retrieve(session, number, 1, (off_t)offset, probe))
        probe->answered(probe, false);
}

void cache_probe_receive(fuse_req_t request, void *context, fuse_ino_t number, off_t offset,
                         struct fuse_bufvec *bytes)
{
    (void)number, (void)offset;
    struct cache_probe *probe = context;
    const bool cached = fuse_buf_size(bytes);
    fuse_reply_none(request);
    probe->answered(probe, cached);
}
