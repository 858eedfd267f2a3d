/*
 * A connection for a container that shares only the mount or the disks with the server. The client
 * names one end of a socket pair, in an ioctl on the mount's root or in a number that it posts on a
 * disk, and the server takes that end. It must see the client's process and be allowed to trace it,
 * as root on the host is.
 */
#ifndef XORFS_CONTROL_HANDOVER_H
#define XORFS_CONTROL_HANDOVER_H

#include <stddef.h>
#include <sys/types.h>

#include "fs/disk/posted.h"

/* Returns a connection, -ETIMEDOUT if the mount does not answer, or -ENOENT. */
int handover_offer(const char *mount_point, unsigned wait_ms);

/* For an ioctl of that process and user. Returns a connection, or -ENOSYS for another command. */
int handover_take(pid_t process, uid_t user, unsigned command, const void *input, size_t size);

/* The same two through a disk. The server must take each posted number only once. */
int handover_post(const char *disk, unsigned wait_ms);
int handover_take_posted(struct posted posted);

#endif
