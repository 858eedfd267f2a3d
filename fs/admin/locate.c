/* Finding a file by its path within the pool, for the jobs that are given one. */
#include <errno.h>
#include <string.h>

#include "fs/admin/internal.h"
#include "fs/base/path.h"

static int follow(struct files *files, const char *path, struct inode *inode)
{
    char names[PATH_MAX], *state = NULL;
    path_copy(names, path);
    int error = files_lookup(files, ROOT_INODE, ".", inode);
    if (!error)
        files_forget(files, ROOT_INODE, 1);
    for (const char *name = strtok_r(names, "/", &state); name && !error;
         name = strtok_r(NULL, "/", &state)) {
        error = files_lookup(files, inode->number, name, inode);
        if (!error)
            files_forget(files, inode->number, 1);
    }
    return error;
}

int locate(struct pool *pool, const json_t *request, const struct progress *progress,
           char path[PATH_MAX], struct inode *inode, struct problem *problem)
{
    int error = job_get_path(request, "path", path, problem);
    if (error)
        return error;
    error = follow(pool_files(pool), path, inode);
    if (error == -ENOENT && progress->mount_point && path_within(path, progress->mount_point)) {
        const char *rest = path + strlen(progress->mount_point);
        memmove(path, *rest ? rest : "/", strlen(*rest ? rest : "/") + 1);
        error = follow(pool_files(pool), path, inode);
    }
    if (error == -ENOENT || error == -ENAMETOOLONG)
        return problem_usage(
            problem, "the pool has no %s. Give the path from the pool's root, which is /.", path);
    return error ? pool_explain(error, "look the path up", problem) : 0;
}
