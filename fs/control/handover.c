#include "fs/control/handover.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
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

static int await_child(pid_t child, unsigned wait_ms)
{
    const uint64_t deadline = clock_ms() + wait_ms;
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

/* A child makes the ioctl: if the server is stopped, only a fatal signal can end the call. */
int handover_offer(const char *mount_point, unsigned wait_ms)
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
    const int error = child < 0 ? -ENOENT : await_child(child, wait_ms);
    if (error)
        close(ends[0]);
    return error ? error : ends[0];
}

/*
 * Copies a socket from another process. The connection gets the rights of the socket's peer, so the
 * caller must check that *peer is the client itself.
 */
static int take_socket(pid_t process, int offered, struct ucred *peer)
{
    const int handle = (int)syscall(__NR_pidfd_open, process, 0);
    if (handle < 0)
        return -ESRCH;
    const int fd = (int)syscall(__NR_pidfd_getfd, handle, offered, 0);
    close(handle);
    if (fd < 0)
        return -EPERM;
    socklen_t length = sizeof *peer;
    if (!getsockopt(fd, SOL_SOCKET, SO_PEERCRED, peer, &length))
        return fd;
    close(fd);
    return -EPERM;
}

int handover_take(pid_t process, uid_t user, unsigned command, const void *input, size_t size)
{
    int32_t offered;
    struct ucred peer;
    if (command != HANDOVER_IOCTL || size != sizeof offered)
        return -ENOSYS;
    memcpy(&offered, input, sizeof offered);
    const int fd = take_socket(process, offered, &peer);
    if (fd < 0 || peer.uid == user)
        return fd;
    close(fd);
    return -EPERM;
}

/*
 * The posted number has the descriptor in its low 31 bits, and above them a time to make it unique.
 */
int handover_post(const char *disk, unsigned wait_ms)
{
    int ends[2];
    char taken;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return -ENOENT;
    const int post = posted_make(disk, (clock_ms() & INT32_MAX) << 31 | (uint64_t)ends[1]);
    struct pollfd answer = {.fd = ends[0], .events = POLLIN};
    const bool connected =
        post >= 0 && poll(&answer, 1, (int)wait_ms) > 0 && read(ends[0], &taken, 1) == 1;
    if (post >= 0)
        close(post);
    close(ends[1]);
    if (!connected)
        close(ends[0]);
    return connected ? ends[0] : -ENOENT;
}

int handover_take_posted(struct posted posted)
{
    struct ucred peer;
    const int fd = take_socket(posted.process, (int)(posted.number & INT32_MAX), &peer);
    if (fd < 0 || (peer.pid == posted.process && send(fd, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) == 1))
        return fd;
    close(fd);
    return -EPERM;
}
