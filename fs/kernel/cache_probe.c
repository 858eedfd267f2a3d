#include "fs/kernel/cache_probe.h"

void probe_send(struct fuse_session *session, struct probe *probe, uint64_t number, uint64_t offset)
{
    if (fuse_lowlevel_notify_retrieve(session, number, 1, (off_t)offset, probe))
        probe->answered(probe, false);
}

void probe_receive(fuse_req_t request, void *context, fuse_ino_t number, off_t offset,
                   struct fuse_bufvec *bytes)
{
    (void)number, (void)offset;
    struct probe *probe = context;
    const bool cached = fuse_buf_size(bytes);
    fuse_reply_none(request);
    probe->answered(probe, cached);
}
