#include "fs/mount/stuck.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/control/address.h"
#include "fs/os/mounts.h"

enum {
    WAIT_MS = 2000
};

static bool main_thread_has_ended(pid_t process)
{
    char path[64], line[512] = "";
    snprintf(path, sizeof path, "/proc/%d/stat", process);
    FILE *status = fopen(path, "re");
    if (!status)
        return false;
    const char *state = fgets(line, sizeof line, status) ? strrchr(line, ')') : NULL;
    fclose(status);
    return state && strncmp(state, ") Z", 3) == 0;
}

static int check_listener(void *context, int fd)
{
    struct ucred server;
    socklen_t size = sizeof server;
    const bool known = !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &server, &size);
    (void)context;
    close(fd);
    return known && main_thread_has_ended(server.pid) ? 0 : -ENOENT;
}

/*
 * The stuck thread keeps the control socket open, which gives the pid. Its main thread is a zombie.
 */
static bool is_stuck(const char *path, uid_t owner)
{
    const struct address_search search = {.owner = owner, .visit = check_listener};
    return address_connect(address_of_path(path), &search) == 0;
}

/* Aborts through fusectl, which the mount's owner may do too, if the system has that mounted. */
static bool abort_connection(const char *path)
{
    struct statx status;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status))
        return false;
    char control[64];
    snprintf(control, sizeof control, "/sys/fs/fuse/connections/%u/abort", status.stx_dev_minor);
    const int file = open(control, O_WRONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const bool aborted = write(file, "1", 1) == 1;
    close(file);
    return aborted;
}

void stuck_release(const char *path)
{
    uid_t owner = 0;
    if (!mounts_find(path, &owner) || !is_stuck(path, owner))
        return;
    /* Root's forced unmount aborts the connection, even if it then finds the mount busy. */
    if (!abort_connection(path))
        umount2(path, MNT_FORCE | UMOUNT_NOFOLLOW);
    for (const uint64_t deadline = clock_ms() + WAIT_MS;
         clock_ms() < deadline && is_stuck(path, owner);)
        clock_sleep(10);
}
