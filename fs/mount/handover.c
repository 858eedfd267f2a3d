#include "fs/mount/handover.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/base/clock.h"

#define HANDOVER_IOCTL _IOW('x', 0xC7, int32_t)

static int await_child(pid_t child, unsigned patience_ms)
{
    const uint64_t deadline = clock_ms() + patience_ms;
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        if (clock_ms() >= deadline) {
            kill(child, SIGKILL);
            return -ETIMEDOUT;
        }
        clock_sleep(2);
    }
    return status ? -ENOENT : 0;
}

/* Only a fatal signal ends a call to a server that is stopped, so a child makes it. */
int handover_offer(const char *mount_point, unsigned patience_ms)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return -ENOENT;
    const pid_t child = fork();
    if (child == 0) {
        const int32_t offered = ends[1];
        const int root = open(mount_point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        _exit(root < 0 || ioctl(root, HANDOVER_IOCTL, &offered));
    }
    close(ends[1]);
    const int error = child < 0 ? -ENOENT : await_child(child, patience_ms);
    if (error)
        close(ends[0]);
    return error ? error : ends[0];
}

int handover_take(pid_t process, uid_t user, unsigned command, const void *input, size_t size)
{
    int32_t offered;
    if (command != HANDOVER_IOCTL || size != sizeof offered)
        return -ENOSYS;
    memcpy(&offered, input, sizeof offered);
    const int handle = (int)syscall(SYS_pidfd_open, process, 0);
    if (handle < 0)
        return -ESRCH;
    const int fd = (int)syscall(SYS_pidfd_getfd, handle, offered, 0);
    close(handle);
    if (fd < 0)
        return -EPERM;
    /* The peer's rights are the connection's, so it must not be a socket to someone else. */
    struct ucred peer;
    socklen_t length = sizeof peer;
    if (!getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) && peer.uid == user)
        return fd;
    close(fd);
    return -EPERM;
}
