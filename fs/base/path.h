/* Joining, resolving and comparing paths. Every buffer here is PATH_MAX bytes. */
#ifndef XORFS_BASE_PATH_H
#define XORFS_BASE_PATH_H

#include <limits.h>
#include <stdbool.h>

/* Makes `path` absolute from `base`, without `.`, `..` or spare slashes. Touches no filesystem. */
int path_join(const char *base, const char *path, char out[PATH_MAX]);

/* The same from the working directory. */
int path_absolute(const char *path, char out[PATH_MAX]);

/* Also follows symbolic links, in as much of the path as exists. */
int path_resolve(const char *path, char out[PATH_MAX]);

/* Cuts the last name off an absolute path. False if it is the root. */
bool path_up(char *path);

/* Whether `inner` is `outer` or lies below it. */
bool path_within(const char *inner, const char *outer);

void path_copy(char out[PATH_MAX], const char *path);

#endif
