/* Closing every descriptor from some number on, for which glibc has calls only since 2.34. */
#ifndef XORFS_OS_DESCRIPTORS_H
#define XORFS_OS_DESCRIPTORS_H

#include <spawn.h>

void descriptors_close_from(int first);

/* The same in a child that is about to be spawned. */
void descriptors_close_in_child(posix_spawn_file_actions_t *actions, int first);

#endif
