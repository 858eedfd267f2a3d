#include "fs/kernel/compat.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "fs/os/bulk.h"

/* The protocol's numbers, which the headers of Linux 5.10 lack. The running kernel may be newer. */
enum {
    INIT_KILLPRIV_V2 = 1 << 28,
    INIT_SETXATTR_EXT = 1 << 29,
    INIT2_OVER_IO_URING = 1 << 9,
    SETATTR_KILL_SUIDGID = 1 << 11,
    WRITE_KILL_SUIDGID = 1 << 2,
    SETXATTR_KILL_SGID = 1 << 0,
    OPCODE_TMPFILE = 51,
    MINOR_OF_LINUX_6_18 = 45
};

struct init_request {
    struct fuse_in_header header;
    uint32_t major, minor, max_readahead, flags, flags2;
};

struct init_reply {
    struct fuse_out_header header;
    struct fuse_init_out body;
};

struct setxattr_request {
    struct fuse_in_header header;
    uint32_t size, flags;
    struct {
        uint32_t flags, padding;
    } extension;
};

enum {
    /*
     * Without these, no directory could be opened, since the handlers refuse OPEN and OPENDIR. And
     * file sizes would not mean what this folder assumes, which is that the kernel keeps them.
     */
    INIT_NEEDED = FUSE_WRITEBACK_CACHE | FUSE_NO_OPEN_SUPPORT | FUSE_NO_OPENDIR_SUPPORT,
    INIT_WAIT_MS = 10000
};

/* The INIT flags that were granted here, in addition to those that libfuse asked for. */
static uint32_t granted;
static uint32_t kernel_minor;

/* What libfuse cannot carry of the request that this thread is serving. */
static _Thread_local struct {
    bool drops_privileges, is_tmpfile;
} current;

/* Removes the SETXATTR_EXT fields, which libfuse does not expect, and keeps their flag. */
static void shorten_setxattr(struct setxattr_request *request)
{
    current.drops_privileges = request->extension.flags & SETXATTR_KILL_SGID;
    char *rest = (char *)(request + 1);
    memmove(rest - sizeof request->extension, rest, request->header.len - sizeof *request);
    request->header.len -= (uint32_t)sizeof request->extension;
}

int compat_receive(struct fuse_session *session, struct fuse_buf *buffer)
{
    struct fuse_in_header *header = buffer->mem;
    const ssize_t size = read(fuse_session_fd(session), buffer->mem, REQUEST_BUFFER);
    /* ENOENT means that the request was interrupted while it was being read. */
    if (size < 0)
        return errno == ENOENT ? -EINTR : -errno;
    if ((size_t)size < sizeof *header)
        return -ENODEV;
    const void *body = header + 1;
    current.drops_privileges = false;
    current.is_tmpfile = header->opcode == OPCODE_TMPFILE;
    if (current.is_tmpfile) {
        header->opcode = FUSE_CREATE;
    } else if (header->opcode == FUSE_SETATTR) {
        const struct fuse_setattr_in *change = body;
        current.drops_privileges = change->valid & SETATTR_KILL_SUIDGID;
    } else if (header->opcode == FUSE_WRITE) {
        const struct fuse_write_in *change = body;
        current.drops_privileges = change->write_flags & WRITE_KILL_SUIDGID;
    } else if (header->opcode == FUSE_SETXATTR && granted & INIT_SETXATTR_EXT) {
        shorten_setxattr(buffer->mem);
    }
    buffer->size = header->len;
    return 0;
}

/*
 * Lets libfuse process INIT, and returns its reply unsent. libfuse cannot be told to grant flags
 * that it does not know, so a pipe stands in for the device, and the caller adds the flags.
 */
static int capture_reply(struct fuse_session *session, const struct fuse_buf *request,
                         struct init_reply *reply)
{
    const int device = fuse_session_fd(session);
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK))
        return -errno;
    const int kept = fcntl(device, F_DUPFD_CLOEXEC, 0);
    int error = kept < 0 || dup3(ends[1], device, O_CLOEXEC) < 0 ? -errno : 0;
    if (!error) {
        fuse_session_process_buf(session, request);
        error = dup3(kept, device, O_CLOEXEC) < 0 ? -errno : 0;
    }
    if (!error && (read(ends[0], reply, sizeof *reply) != sizeof *reply || reply->header.error))
        error = -EPROTO;
    if (kept >= 0)
        close(kept);
    close(ends[0]);
    close(ends[1]);
    return error;
}

static int answer_init(struct fuse_session *session, const struct fuse_buf *buffer)
{
    struct init_request *request = buffer->mem;
    if (request->header.opcode != FUSE_INIT)
        return -EPROTO;
    /* Hide io_uring from libfuse: requests that came through a ring would bypass compat_receive. */
    request->flags2 = buffer->size < sizeof *request ? 0 : request->flags2;
    request->flags2 &= ~(uint32_t)INIT2_OVER_IO_URING;
    kernel_minor = request->minor;
    granted = request->flags & (INIT_KILLPRIV_V2 | INIT_SETXATTR_EXT);
    struct init_reply reply = {0};
    const int error = (request->flags & INIT_NEEDED) == INIT_NEEDED
                          ? capture_reply(session, buffer, &reply)
                          : -ENOSYS;
    reply.body.flags |= granted;
    /* Reply even after an error, because every call on the mount blocks until INIT is answered. */
    reply.header = (struct fuse_out_header){.len = error ? sizeof reply.header : sizeof reply,
                                            .error = error ? -EPROTO : 0,
                                            .unique = request->header.unique};
    const bool sent = write(fuse_session_fd(session), &reply, reply.header.len) > 0;
    return error ? error : sent ? 0 : -EPROTO;
}

int compat_negotiate(struct fuse_session *session)
{
    struct fuse_buf buffer = {.mem = bulk_alloc(REQUEST_BUFFER)};
    if (!buffer.mem)
        return -ENOMEM;
    struct pollfd device = {.fd = fuse_session_fd(session), .events = POLLIN};
    int ready;
    do
        ready = poll(&device, 1, INIT_WAIT_MS);
    while (ready < 0 && errno == EINTR);
    const int error =
        ready > 0 && !compat_receive(session, &buffer) ? answer_init(session, &buffer) : -EPROTO;
    bulk_free(buffer.mem);
    return error;
}

bool compat_drops_privileges(void)
{
    return current.drops_privileges;
}

bool compat_flags_setxattr(void)
{
    return granted & INIT_SETXATTR_EXT;
}

bool compat_hides_writeback(void)
{
    return kernel_minor < MINOR_OF_LINUX_6_18;
}

bool compat_is_tmpfile(void)
{
    return current.is_tmpfile;
}
