/*
 * Kernel compatibility: the parts of the FUSE protocol that some supported versions of libfuse
 * lack. Requests are read from /dev/fuse here, and rewritten into a form that every libfuse knows.
 *
 * - With HANDLE_KILLPRIV_V2, the kernel stops asking for security.capability before every write(2).
 *   It flags the requests for which the server must clear setuid and setgid bits.
 * - With SETXATTR_EXT, it flags an ACL that must clear the setgid bit.
 * - A TMPFILE request is passed on as a CREATE.
 *
 * What libfuse cannot carry is kept per thread, for the "current" request. So the thread that
 * received a request must handle it, before it receives another.
 */
#ifndef XORFS_KERNEL_COMPAT_H
#define XORFS_KERNEL_COMPAT_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

enum {
    REQUEST_MAX = 1 << 20,              /* the most data in one request */
    REQUEST_BUFFER = REQUEST_MAX + 4096 /* that, and the request's headers */
};

/*
 * Answers the kernel's INIT. Call it between mounting and the first request, while no other thread
 * uses the session. The result is global, so a process can have only one session. Returns -ENOSYS
 * if the kernel is too old, and -EPROTO if libfuse refuses.
 */
int compat_negotiate(struct fuse_session *session);

/* Reads a request into buffer->mem, of REQUEST_BUFFER bytes. -ENODEV once the mount is gone. */
int compat_receive(struct fuse_session *session, struct fuse_buf *buffer);

/*
 * Whether the kernel flagged the current SETATTR, WRITE or SETXATTR as coming from a caller who may
 * not keep the file's setuid and setgid bits.
 */
bool compat_drops_privileges(void);

/* Whether the kernel sets that flag on a SETXATTR at all. Before Linux 5.13 it does not. */
bool compat_flags_setxattr(void);

/*
 * Whether the kernel writes back temporary copies of dirty pages, and counts the pages themselves
 * as clean at once, as older ones do. Invalidating the pages then does not wait until their WRITEs
 * are served: see loop_await_writes.
 */
bool compat_hides_writeback(void);

/* Whether the current CREATE is really a TMPFILE, for open(O_TMPFILE). */
bool compat_is_tmpfile(void);

#endif
