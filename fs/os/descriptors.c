#include "fs/os/descriptors.h"

#include <dirent.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#if defined __GLIBC__ && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 34)

void descriptors_close_from(int first)
{
    closefrom(first);
}

void descriptors_close_in_child(posix_spawn_file_actions_t *actions, int first)
{
    posix_spawn_file_actions_addclosefrom_np(actions, first);
}

#else

/* The highest that is open. Without /proc, the highest that may be. */
static int last_descriptor(void)
{
    DIR *directory = opendir("/proc/self/fd");
    long last = directory ? -1 : sysconf(_SC_OPEN_MAX) - 1;
    for (const struct dirent *entry; directory && (entry = readdir(directory));) {
        const long number = strtol(entry->d_name, NULL, 10);
        last = number > last ? number : last;
    }
    if (directory)
        closedir(directory);
    return last < INT_MAX ? (int)last : INT_MAX;
}

void descriptors_close_from(int first)
{
    for (int file = last_descriptor(); file >= first; file--)
        close(file);
}

/* One that another thread opens meanwhile is left to its O_CLOEXEC. */
void descriptors_close_in_child(posix_spawn_file_actions_t *actions, int first)
{
    for (int file = last_descriptor(); file >= first; file--)
        posix_spawn_file_actions_addclose(actions, file);
}

#endif
