/*
 * When a file loses its setuid and setgid bits. The kernel leaves that to the server (dialect.h),
 * but still removes security.capability by itself.
 */
#ifndef XORFS_FUSE_PRIVILEGES_H
#define XORFS_FUSE_PRIVILEGES_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* The fields for files_set that go with those that the SETATTR in hand asks for, or an error. */
int privileges_lost_by_setattr(fuse_req_t request, fuse_ino_t number, unsigned fields);

/* Drops the bits if the WRITE in hand calls for that. */
int privileges_drop_for_write(fuse_req_t request, fuse_ino_t number);

/* Whether an access ACL in the SETXATTR in hand would cost the setgid bit. */
bool privileges_lost_by_acl(fuse_req_t request, fuse_ino_t number);

#endif
