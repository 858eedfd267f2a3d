/*
 * Which filesystem a descriptor is on. Neither a path nor a device number says so: a bind mount
 * shows whatever lay at its source, each subvolume has a device number of its own, and the numbers
 * of drives change at a boot.
 */
#ifndef XORFS_OS_DRIVE_H
#define XORFS_OS_DRIVE_H

#include "fs/os/io.h"

/* io.space and io.identify for the real system. They need no privileges. */
int drive_measure(int fd, struct io_space *space);
void drive_identify(int fd, struct io_space *space);

#endif
