/*
 * Recovery from a server that was killed, but cannot exit.
 *
 * If a server is killed while one of its threads waits for the kernel to write pages back (see
 * fs/kernel/writeback.h), that thread waits for ever: only the server could take the writes, and no
 * signal breaks the wait. The mount hangs, and the pool stays locked, until the FUSE connection is
 * aborted.
 */
#ifndef XORFS_MOUNT_STUCK_H
#define XORFS_MOUNT_STUCK_H

/* Aborts the connection of the mount at this path, if its server is in that state. */
void stuck_release(const char *path);

#endif
