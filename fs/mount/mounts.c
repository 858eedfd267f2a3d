#include "fs/mount/mounts.h"

#include <errno.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/base/clock.h"

bool mounts_find(const char *path, uid_t *owner)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return false;
    bool found = false;
    struct mntent entry;
    char line[4 * PATH_MAX];
    while (getmntent_r(table, &entry, line, sizeof line)) {
        if (strcmp(entry.mnt_dir, path) != 0)
            continue;
        found = strcmp(entry.mnt_type, "fuse.xorfs") == 0;
        const char *user = hasmntopt(&entry, "user_id");
        if (found && user && owner)
            *owner = (uid_t)strtoul(user + strlen("user_id="), NULL, 10);
    }
    endmntent(table);
    return found;
}

bool mounts_is_dead(const char *path)
{
    /* Unlike stat, this is never answered from the kernel's cache. */
    struct statfs status;
    return statfs(path, &status) && (errno == ENOTCONN || errno == ECONNABORTED);
}

static int run_fusermount(const char *path, bool lazy)
{
    char program[] = "fusermount3", plain[] = "-uq", lazily[] = "-uqz", end[] = "--";
    char target[PATH_MAX];
    snprintf(target, sizeof target, "%s", path);
    char *const arguments[] = {program, lazy ? lazily : plain, end, target, NULL};
    pid_t child;
    int status = 0;
    const int error = posix_spawnp(&child, program, NULL, NULL, arguments, environ);
    if (error)
        return -error;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    return status ? -EBUSY : 0;
}

static int try_unmount(const char *path, bool lazy)
{
    const int error = umount2(path, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) ? -errno : 0;
    return error == -EPERM ? run_fusermount(path, lazy) : error;
}

int mounts_unmount(const char *path, bool lazy, struct problem *problem)
{
    /* A program that only passes by, as df does, makes a mount busy for a moment. */
    enum {
        RETRIES = 10,
        RETRY_MS = 100
    };
    int error = try_unmount(path, lazy);
    for (unsigned i = 0; i < RETRIES && error == -EBUSY; i++) {
        clock_sleep(RETRY_MS);
        error = try_unmount(path, lazy);
    }
    if (error == -EBUSY)
        return problem_set(
            problem, error,
            "%s is in use, or is another user's mount. Close its files and leave its "
            "directories (`fuser -vm` lists them), then try again.",
            path);
    if (error)
        return problem_set(problem, error, "cannot unmount %s: %s. Check that fuse3 is installed.",
                           path, strerror(-error));
    return 0;
}
