/*
 * A server that is killed while it waits for the kernel to write pages back (seeks.h) cannot end:
 * the wait is for the server itself, and no signal breaks it. Its mount hangs and its pool stays
 * locked until the connection is aborted.
 */
#ifndef XORFS_MOUNT_STUCK_H
#define XORFS_MOUNT_STUCK_H

/* Aborts the connection of the mount at this path, if its server is in that state. */
void stuck_release(const char *path);

#endif
