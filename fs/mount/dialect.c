#include "fs/mount/dialect.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "fs/mount/receipts.h"

#ifndef FUSE_SETXATTR_EXT
#error "xorfs needs the headers of Linux 5.13 or later"
#endif

/* What the kernel offered, and will be granted, beyond what libfuse asks for. */
static atomic_uint granted;

static _Thread_local struct {
    uint32_t opcode;
    bool drops_privileges, may_hold;
} in_hand;

/* Cuts the request down to the form that libfuse expects. */
static void shorten_setxattr(struct fuse_in_header *header)
{
    struct fuse_setxattr_in *full = (struct fuse_setxattr_in *)(header + 1);
    in_hand.drops_privileges = full->setxattr_flags & FUSE_SETXATTR_ACL_KILL_SGID;
    memmove((char *)full + FUSE_COMPAT_SETXATTR_IN_SIZE, full + 1,
            header->len - sizeof *header - sizeof *full);
    header->len -= (uint32_t)sizeof *full - FUSE_COMPAT_SETXATTR_IN_SIZE;
}

static ssize_t receive_request(int device, void *buffer, size_t room, void *context)
{
    (void)context;
    const ssize_t size = read(device, buffer, room < REQUEST_ROOM ? room : REQUEST_ROOM);
    struct fuse_in_header *header = buffer;
    in_hand.may_hold = size >= (ssize_t)sizeof *header && receipts_may_hold(header);
    if (!in_hand.may_hold)
        receipts_send();
    if (size < (ssize_t)sizeof *header)
        return size;
    const void *body = header + 1;
    in_hand.opcode = header->opcode;
    in_hand.drops_privileges = false;
    if (header->opcode == FUSE_INIT) {
        const struct fuse_init_in *init = body;
        granted = init->flags & (FUSE_HANDLE_KILLPRIV_V2 | FUSE_SETXATTR_EXT);
    } else if (header->opcode == FUSE_SETATTR) {
        const struct fuse_setattr_in *change = body;
        in_hand.drops_privileges = change->valid & FATTR_KILL_SUIDGID;
    } else if (header->opcode == FUSE_WRITE) {
        const struct fuse_write_in *change = body;
        in_hand.drops_privileges = change->write_flags & FUSE_WRITE_KILL_SUIDGID;
    } else if (header->opcode == FUSE_SETXATTR && granted & FUSE_SETXATTR_EXT) {
        shorten_setxattr(header);
    }
    return header->len;
}

static ssize_t send_reply(int device, struct iovec *parts, int count, void *context)
{
    (void)context;
    const struct fuse_out_header *header = parts[0].iov_base;
    if (in_hand.opcode == FUSE_INIT && header->unique && count == 2) {
        struct fuse_init_out *init = parts[1].iov_base;
        init->flags |= granted;
    }
    if (!in_hand.may_hold || !header->unique || header->error || count != 2)
        return writev(device, parts, count);
    receipts_hold(device, header, parts[1].iov_base);
    return header->len;
}

/* Without this libfuse would not offer spliced replies. */
static ssize_t splice_reply(int from, off_t *from_offset, int to, off_t *to_offset, size_t size,
                            unsigned flags, void *context)
{
    (void)context;
    return splice(from, from_offset, to, to_offset, size, flags);
}

int dialect_attach(struct fuse_session *session)
{
    static const struct fuse_custom_io io = {
        .read = receive_request, .writev = send_reply, .splice_send = splice_reply};
    return fuse_session_custom_io(session, &io, fuse_session_fd(session));
}

bool dialect_drops_privileges(void)
{
    return in_hand.drops_privileges;
}
