/*
 * Connects a client in a container that shares no socket with the server, only the mount or the
 * disks.
 *
 * The client makes a socket pair, and tells the server the descriptor number of one end: in an
 * ioctl on the mount's root, or by posting it on a disk (see fs/disk/posted.h). The server copies
 * that descriptor with pidfd_getfd. For that it must see the client's process and be allowed to
 * trace it, as root on the host is.
 */
#ifndef XORFS_CONTROL_HANDOVER_H
#define XORFS_CONTROL_HANDOVER_H

#include <stddef.h>
#include <sys/types.h>

#include "fs/disk/posted.h"

/* The client's side. Returns a connection, -ETIMEDOUT if the mount does not answer, or -ENOENT. */
int handover_offer(const char *mount_point, unsigned wait_ms);

/*
 * The server's side, for an ioctl from that process and user. Returns a connection, -ENOSYS if the
 * ioctl is not a handover, or another error.
 */
int handover_take(pid_t process, uid_t user, unsigned command, const void *input, size_t size);

/* The same two sides, through a disk. The server must take each posted number only once. */
int handover_post(const char *disk, unsigned wait_ms);
int handover_take_posted(struct posted posted);

#endif
