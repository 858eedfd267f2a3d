/*
 * Two parts of the kernel's protocol that libfuse 3.14 does not speak, added by standing between it
 * and the device. With HANDLE_KILLPRIV_V2 the kernel stops asking for security.capability before
 * every write(2). With SETXATTR_EXT it tells when an ACL must take the setgid bit away.
 *
 * A request must be handled by the thread that received it, before that receives another. A
 * thread that stops receiving must call receipts_send.
 */
#ifndef XORFS_MOUNT_DIALECT_H
#define XORFS_MOUNT_DIALECT_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

enum {
    REQUEST_MAX = 1 << 20,            /* of the data in one */
    REQUEST_ROOM = REQUEST_MAX + 4096 /* the most that is received into a buffer */
};

/* Call between mounting and the first request. One session a process. */
int dialect_attach(struct fuse_session *session);

/* Whether the SETATTR, WRITE or SETXATTR in hand comes from someone who may not keep those bits. */
bool dialect_drops_privileges(void);

#endif
