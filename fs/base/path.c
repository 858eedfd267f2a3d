#include "fs/base/path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void path_copy(char out[PATH_MAX], const char *path)
{
    snprintf(out, PATH_MAX, "%s", path);
}

bool path_up(char *path)
{
    char *slash = strrchr(path, '/');
    if (!slash || !path[1])
        return false;
    slash[slash == path] = '\0';
    return true;
}

int path_join(const char *base, const char *path, char out[PATH_MAX])
{
    char joined[PATH_MAX];
    path_copy(joined, path[0] == '/' ? "/" : base);
    while (*path) {
        const size_t length = strcspn(path, "/");
        if (length == 2 && path[0] == '.' && path[1] == '.') {
            path_up(joined);
        } else if (length > 1 || (length == 1 && path[0] != '.')) {
            const size_t used = joined[1] ? strlen(joined) : 0;
            if (used + length + 2 > PATH_MAX)
                return -ENAMETOOLONG;
            snprintf(joined + used, PATH_MAX - used, "/%.*s", (int)length, path);
        }
        path += length + (path[length] == '/');
    }
    path_copy(out, joined);
    return 0;
}

int path_absolute(const char *path, char out[PATH_MAX])
{
    char base[PATH_MAX] = "/";
    if (path[0] != '/' && !getcwd(base, sizeof base))
        return -errno;
    return path_join(base, path, out);
}

int path_resolve(const char *path, char out[PATH_MAX])
{
    char absolute[PATH_MAX], known[PATH_MAX], real[PATH_MAX];
    const int error = path_absolute(path, absolute);
    if (error)
        return error;
    path_copy(known, absolute);
    while (!realpath(known, real)) {
        if (!path_up(known))
            return -ENOENT;
    }
    const char *rest = absolute + strlen(known);
    return path_join(real, rest + (*rest == '/'), out);
}

bool path_within(const char *inner, const char *outer)
{
    const size_t length = strcmp(outer, "/") ? strlen(outer) : 0;
    return strncmp(inner, outer, length) == 0 && (!inner[length] || inner[length] == '/');
}
