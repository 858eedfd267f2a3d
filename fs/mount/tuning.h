/* Performance settings outside the FUSE protocol. The server is correct without them. */
#ifndef XORFS_MOUNT_TUNING_H
#define XORFS_MOUNT_TUNING_H

/* Sets up malloc and the bulk memory region. Call it before any thread starts. */
void tuning_for_process(void);

/*
 * Raises the mount's readahead and its share of dirty pages. Has no effect unless run as root. Call
 * it once requests are being served.
 */
void tuning_for_mount(const char *directory);

#endif
