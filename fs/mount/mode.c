#include "fs/mount/mode.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/os/mounts.h"
#include "fs/os/thread.h"

struct mode {
    struct pool *pool;
    const struct listener *listener;
    atomic_int fuse_fd; /* the connection to the kernel, or -1 */

    /* Set by mode_start, before the thread runs. */
    dev_t device;
    int table_fd, stop_fd; /* the mount table, and an eventfd that ends the thread */
    pthread_t thread;
    bool following; /* the thread was started */

    struct lock lock;          /* held throughout a switch, and guards the rest */
    struct frontend *frontend; /* NULL before mode_start and after mode_stop */
    bool kernel_read_only;     /* the kernel's flag, as last seen */
};

struct mode *mode_new(struct pool *pool, const struct listener *listener, bool read_only)
{
    struct mode *mode = malloc(sizeof *mode);
    if (mode)
        *mode = (struct mode){.pool = pool,
                              .listener = listener,
                              .fuse_fd = -1,
                              .lock = LOCK_INITIALIZER(LOCK_MOUNT_MODE),
                              .kernel_read_only = read_only};
    return mode;
}

void mode_free(struct mode *mode)
{
    free(mode);
}

static int apply(struct mode *mode, bool read_only, struct problem *problem)
{
    lock_assert_held(&mode->lock);
    struct problem why = {0};
    if (!mode->frontend)
        return problem_set(problem, -EBUSY, "the pool is being mounted or unmounted. Try again.");
    mode->kernel_read_only = read_only;
    /* The sync that the kernel does for a remount may not have waited for its dirty pages. */
    if (read_only)
        frontend_drop_caches(mode->frontend);
    const int error = pool_set_read_only(mode->pool, read_only, &why);
    if (error && read_only)
        return problem_set(problem, error, "the pool still writes to its disks: %s", why.text);
    if (error)
        return problem_set(problem, error, "the pool stays read-only until it can write: %s",
                           why.text);
    return 0;
}

int mode_set(struct mode *mode, bool read_only, struct problem *problem)
{
    lock_acquire(&mode->lock);
    const int error = apply(mode, read_only, problem);
    lock_release(&mode->lock);
    return error;
}

static int follow_mount(void *context, const struct mount_entry *mount)
{
    struct mode *mode = context;
    lock_assert_held(&mode->lock);
    struct problem problem;
    if (mount->device != mode->device)
        return 0;
    /* Once our filesystem is gone, the entry may be another's that reuses the device number. */
    if (mount->read_only != mode->kernel_read_only && mode_is_mounted(mode) &&
        apply(mode, mount->read_only, &problem))
        report(mode->listener, EVENT_WARNING, "%s", problem.text);
    return 1;
}

static void *follow_main(void *argument)
{
    struct mode *mode = argument;
    struct pollfd polls[] = {{.fd = mode->stop_fd, .events = POLLIN},
                             {.fd = mode->table_fd, .events = POLLPRI}};
    while (!polls[0].revents) {
        lock_acquire(&mode->lock);
        mounts_each(follow_mount, mode);
        lock_release(&mode->lock);
        poll(polls, COUNT(polls), -1);
    }
    return NULL;
}

void mode_start(struct mode *mode, struct frontend *frontend, struct fuse_session *session,
                dev_t device)
{
    lock_acquire(&mode->lock);
    mode->frontend = frontend;
    mode->fuse_fd = fuse_session_fd(session);
    mode->device = device;
    mode->table_fd = open(MOUNTS_TABLE, O_RDONLY | O_CLOEXEC);
    mode->stop_fd = eventfd(0, EFD_CLOEXEC);
    mode->following = mode->table_fd >= 0 && mode->stop_fd >= 0 &&
                      !thread_start(&mode->thread, follow_main, mode);
    lock_release(&mode->lock);
}

void mode_stop(struct mode *mode)
{
    if (mode->following) {
        eventfd_write(mode->stop_fd, 1);
        pthread_join(mode->thread, NULL);
    }
    close(mode->table_fd);
    close(mode->stop_fd);
    lock_acquire(&mode->lock);
    mode->frontend = NULL;
    mode->fuse_fd = -1;
    lock_release(&mode->lock);
}

bool mode_is_mounted(const struct mode *mode)
{
    struct pollfd device = {.fd = mode->fuse_fd};
    return device.fd >= 0 && poll(&device, 1, 0) == 0;
}
