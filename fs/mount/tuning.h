/* Settings outside the FUSE protocol that a fast server needs. None is required. */
#ifndef XORFS_MOUNT_TUNING_H
#define XORFS_MOUNT_TUNING_H

/* How the process gets memory. Call before any thread starts. */
void tuning_for_process(void);

/* How much the kernel reads ahead and holds back. Only root can, once the mount answers. */
void tuning_for_mount(const char *directory);

#endif
