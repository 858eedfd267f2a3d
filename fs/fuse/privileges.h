/*
 * Decides when a change clears a file's setuid and setgid bits. The kernel leaves that to the
 * server (see fs/kernel/compat.h), but still removes security.capability by itself. Each function
 * must be called by the thread that received the request, while it is the current one.
 */
#ifndef XORFS_FUSE_PRIVILEGES_H
#define XORFS_FUSE_PRIVILEGES_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/*
 * Returns the SET_NO_SETUID and SET_NO_SETGID flags to add to the `fields` that a SETATTR asks for,
 * or an error.
 */
int privileges_lost_by_setattr(fuse_req_t request, fuse_ino_t number, unsigned fields);

/* Clears the bits, if the kernel's flag on this WRITE calls for that. */
int privileges_drop_for_write(fuse_req_t request, fuse_ino_t number);

/* Whether this SETXATTR, if it sets an access ACL, must clear the setgid bit. */
bool privileges_lost_by_acl(fuse_req_t request, fuse_ino_t number);

#endif
