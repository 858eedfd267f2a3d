#include "fs/os/mounts.h"

#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/base/clock.h"

/* The table writes blanks and backslashes as a backslash and three octal digits. */
static void unescape(const char *text, char out[PATH_MAX])
{
    size_t length = 0;
    while (*text && length < PATH_MAX - 1) {
        const bool escaped = text[0] == '\\' && strspn(text + 1, "01234567") >= 3;
        out[length] = *text;
        if (escaped)
            out[length] = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 | (text[3] - '0'));
        length++;
        text += escaped ? 4 : 1;
    }
    out[length] = '\0';
}

static bool parse_mount(char *line, struct mount_entry *mount)
{
    enum {
        DEVICE = 2,
        ROOT,
        PATH,
        OPTIONS,
        FIELDS
    };
    char *fields[FIELDS], *rest = strstr(line, " - "), *minor = NULL;
    if (!rest)
        return false;
    rest += strlen(" - ");
    for (size_t i = 0; i < FIELDS; i++)
        fields[i] = strsep(&line, " ");
    const char *type = strsep(&rest, " ");
    strsep(&rest, " ");
    const char *options = strsep(&rest, "\n");
    if (!fields[OPTIONS] || !options)
        return false;
    const unsigned major = (unsigned)strtoul(fields[DEVICE], &minor, 10);
    const char *user = strstr(options, ",user_id=");
    mount->device = makedev(major, (unsigned)strtoul(minor + (*minor == ':'), NULL, 10));
    mount->owner = user ? (uid_t)strtoul(user + strlen(",user_id="), NULL, 10) : 0;
    mount->ours = strcmp(type, "fuse.xorfs") == 0;
    mount->whole = strcmp(fields[ROOT], "/") == 0;
    mount->read_only = strncmp(options, "ro", 2) == 0;
    unescape(fields[PATH], mount->path);
    snprintf(mount->options, sizeof mount->options, "%s,%s", fields[OPTIONS], options);
    return true;
}

int mounts_each(int (*visit)(void *context, const struct mount_entry *mount), void *context)
{
    FILE *table = fopen(MOUNTS_TABLE, "re");
    if (!table)
        return 0;
    struct mount_entry mount;
    char *line = NULL;
    size_t capacity = 0;
    int result = 0;
    while (!result && getline(&line, &capacity, table) > 0)
        result = parse_mount(line, &mount) ? visit(context, &mount) : 0;
    free(line);
    fclose(table);
    return result;
}

static int keep_if_same_path(void *context, const struct mount_entry *mount)
{
    struct mount_entry *found = context;
    if (strcmp(mount->path, found->path) == 0)
        *found = *mount;
    return 0;
}

bool mounts_get(const char *path, struct mount_entry *mount)
{
    *mount = (struct mount_entry){0};
    snprintf(mount->path, sizeof mount->path, "%s", path);
    mounts_each(keep_if_same_path, mount);
    return mount->ours;
}

bool mounts_find(const char *path, uid_t *owner)
{
    struct mount_entry mount;
    if (mounts_get(path, &mount) && owner)
        *owner = mount.owner;
    return mount.ours;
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
    /* A brief visitor such as df makes a mount busy for a moment. */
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
