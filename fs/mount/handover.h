/*
 * A connection through the mount itself, for a container that shares nothing else with the server.
 * The client names one end of a socket pair in an ioctl on the root, and the server takes it. That
 * needs a server that sees the client's process and may trace it, as root on the host does.
 */
#ifndef XORFS_MOUNT_HANDOVER_H
#define XORFS_MOUNT_HANDOVER_H

#include <stddef.h>
#include <sys/types.h>

/* Returns a connection, -ETIMEDOUT if the mount does not answer, or -ENOENT. */
int handover_offer(const char *mount_point, unsigned patience_ms);

/* For an ioctl of that process and user. Returns a connection, or -ENOSYS for another command. */
int handover_take(pid_t process, uid_t user, unsigned command, const void *input, size_t size);

#endif
