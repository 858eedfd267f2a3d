#include "fs/kernel/shrink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

struct attempt {
    const struct mount_info *mount;
    bool truncates; /* or else it only stats */
    struct inode inode;
};

/*
 * Whether the descriptor is the wanted file on our mount. Something else may have been mounted at
 * the path by now, or have taken the name. The device number may be reused once our mount is gone,
 * so it counts only if the kernel still accepts a notification from us.
 */
static bool is_ours(const struct attempt *attempt, int file)
{
    struct statx status;
    return !statx(file, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) &&
           makedev(status.stx_dev_major, status.stx_dev_minor) == attempt->mount->device &&
           status.stx_ino == attempt->inode.number &&
           !fuse_lowlevel_notify_inval_inode(attempt->mount->session, status.stx_ino, -1, 0);
}

/*
 * Truncates or stats the file by one of its paths. On success, returns -EALREADY to end the walk.
 * It opens with O_PATH, since a real open and close would consume the error that the writer is to
 * get.
 */
static int try_path(void *context, const char *inner)
{
    const struct attempt *attempt = context;
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s%s", attempt->mount->directory, inner) >= PATH_MAX)
        return 0;
    const int file = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (file < 0)
        return 0;
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    struct stat status;
    const bool done =
        is_ours(attempt, file) &&
        !(attempt->truncates ? truncate(path, (off_t)attempt->inode.size) : fstat(file, &status));
    close(file);
    return done ? -EALREADY : 0;
}

void shrink_refresh_attributes(const struct mount_info *mount, uint64_t number)
{
    files_paths(mount->files, number, try_path,
                &(struct attempt){.mount = mount, .inode.number = number});
}

int shrink_in_kernel(const struct mount_info *mount, uint64_t number)
{
    struct attempt attempt = {.mount = mount, .truncates = true};
    int error = files_get(mount->files, number, &attempt.inode);
    /* The second try is for a file that was renamed during the first. */
    for (int tries = 0; tries < 2 && error >= 0; tries++)
        error = files_paths(mount->files, number, try_path, &attempt);
    if (error < 0)
        return error == -EALREADY ? 0 : error == -ESTALE ? error : -EAGAIN;
    for (struct entry entry = {0}; !files_next_name(mount->files, number, &entry);)
        fuse_lowlevel_notify_inval_entry(mount->session, entry.parent, entry.name,
                                         strlen(entry.name));
    return -EACCES;
}
