/*
 * The parts of the kernel's protocol that not every libfuse speaks. Requests are read from the
 * device here, and libfuse gets them in a form that it knows.
 *
 * With HANDLE_KILLPRIV_V2 the kernel stops asking for security.capability before every write(2).
 * With SETXATTR_EXT it tells when an ACL must take the setgid bit away. TMPFILE arrives as a
 * CREATE.
 *
 * A request must be handled by the thread that received it, before that receives another.
 */
#ifndef XORFS_KERNEL_COMPAT_H
#define XORFS_KERNEL_COMPAT_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

enum {
    REQUEST_MAX = 1 << 20,              /* of the data in one */
    REQUEST_BUFFER = REQUEST_MAX + 4096 /* the most that is received into a buffer */
};

/*
 * Answers the kernel's INIT. Call it between mounting and the first request, while no other thread
 * uses the session. One session a process. -ENOSYS if the kernel is too old, and -EPROTO if libfuse
 * refuses.
 */
int compat_negotiate(struct fuse_session *session);

/* Reads a request into buffer->mem, of REQUEST_BUFFER bytes. -ENODEV once the mount is gone. */
int compat_receive(struct fuse_session *session, struct fuse_buf *buffer);

/* Whether the SETATTR, WRITE or SETXATTR in hand comes from someone who may not keep those bits. */
bool compat_drops_privileges(void);

/* Before Linux 5.13, the kernel does not say that of a SETXATTR. */
bool compat_flags_setxattr(void);

/*
 * Older kernels write back copies of pages, and count the pages as clean at once. A notification
 * that drops them then does not wait for the writes.
 */
bool compat_hides_writeback(void);

/* Whether the CREATE in hand is for O_TMPFILE. */
bool compat_is_tmpfile(void);

#endif
