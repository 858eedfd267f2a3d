#include "fs/mount/control.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/text.h"
#include "fs/mount/wire.h"

enum {
    LISTENERS = DISKS_MAX + 2,
    CALLERS = 32,
    PROGRESS_MS = 200,
    PATIENCE_S = 10
};

struct caller {
    struct control *control;
    int fd; /* -1 for a free slot */
    pthread_t thread;
    atomic_bool finished;
    bool running, awaiting;
    uint64_t told_at;
};

struct control {
    struct pool *pool;
    const char *mount_point;
    pthread_t thread;
    atomic_bool stopping;

    /* The listening thread's. Slot 0 is an eventfd that wakes it. */
    struct pollfd polls[1 + LISTENERS];
    uint64_t keys[1 + LISTENERS];
    bool wanted[1 + LISTENERS];
    size_t count;
    struct caller callers[CALLERS];
};

int control_exit_code(int error, const struct problem *problem)
{
    return error == -ECANCELED ? EXIT_CANCELLED : problem->usage ? EXIT_USAGE : EXIT_TROUBLE;
}

static bool tell_progress(void *context, uint64_t done, uint64_t total)
{
    struct caller *caller = context;
    struct pollfd hangup = {.fd = caller->fd, .events = POLLRDHUP};
    if (caller->control->stopping)
        return false;
    if (clock_ms() - caller->told_at < PROGRESS_MS)
        return true;
    caller->told_at = clock_ms();
    if (poll(&hangup, 1, 0) > 0)
        return false;
    /* A client that is suspended misses some progress, and holds nothing up. */
    struct pollfd room = {.fd = caller->fd, .events = POLLOUT};
    if (poll(&room, 1, 0) > 0)
        wire_send(caller->fd,
                  json_pack("{s:I, s:I}", "done", (json_int_t)done, "total", (json_int_t)total));
    return true;
}

static void run_job(struct caller *caller, const json_t *request)
{
    struct progress progress = {.advance = tell_progress,
                                .context = caller,
                                .mount_point = caller->control->mount_point,
                                .guest = !wire_peer_allowed(caller->fd, 0)};
    struct problem problem = {0};
    json_t *result = NULL;
    const int code = job_run(caller->control->pool, request, &progress, &result, &problem);
    if (code >= 0)
        wire_send(caller->fd, json_pack("{s:i, s:o}", "exit", code, "result", result));
    else if (!caller->control->stopping)
        wire_send(caller->fd, json_pack("{s:i, s:o}", "exit", control_exit_code(code, &problem),
                                        "error", text_json(problem.text)));
}

static void answer(struct caller *caller, const json_t *request)
{
    const char *mount_point = caller->control->mount_point;
    const char *command = json_string_value(json_object_get(request, "command"));
    const bool awaits = command && strcmp(command, "await") == 0;
    if (command && strcmp(command, "where") == 0)
        wire_send(caller->fd, json_pack("{s:i, s:{s:o}}", "exit", 0, "result", "mount_point",
                                        text_json(mount_point ? mount_point : "")));
    else if (awaits)
        caller->awaiting = !wire_send(caller->fd, json_pack("{s:i, s:i}", "done", 0, "total", 0));
    else if (mount_point || (command && strcmp(command, "status") == 0))
        run_job(caller, request);
}

static void await_end_request(struct wire_reader *reader)
{
    json_t *request = NULL;
    wire_receive(reader, &request);
    const char *command = json_string_value(json_object_get(request, "command"));
    if (command && strcmp(command, "end") == 0)
        kill(getpid(), SIGTERM);
    json_decref(request);
}

static void *caller_main(void *argument)
{
    struct caller *caller = argument;
    struct wire_reader reader = {.fd = caller->fd, .most = WIRE_REQUEST_MAX};
    json_t *request = NULL;
    if (!wire_receive(&reader, &request))
        answer(caller, request);
    json_decref(request);
    if (caller->awaiting && caller->control->mount_point)
        await_end_request(&reader);
    wire_reader_free(&reader);
    caller->finished = true;
    eventfd_write(caller->control->polls[0].fd, 1);
    return NULL;
}

static void reap(struct caller *caller, bool wait)
{
    if (caller->running && (wait || caller->finished)) {
        pthread_join(caller->thread, NULL);
        caller->running = false;
    }
    struct pollfd hangup = {.fd = caller->fd};
    if (caller->fd >= 0 && !caller->running && (!caller->awaiting || poll(&hangup, 1, 0) > 0)) {
        close(caller->fd);
        caller->fd = -1;
    }
}

static void accept_caller(struct control *control, int listener)
{
    const int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0) {
        /* Out of descriptors, the listener would stay ready and spin this thread. */
        clock_sleep(10);
        return;
    }
    const struct timeval patience = {.tv_sec = PATIENCE_S};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    const bool allowed = wire_peer_allowed(fd, pool_owner(control->pool));
    if (!allowed)
        wire_send(fd, json_pack("{s:i, s:s}", "exit", EXIT_TROUBLE, "error",
                                "only the pool's owner and root may do that. Use sudo."));
    for (size_t i = 0; i < CALLERS && allowed; i++) {
        struct caller *caller = &control->callers[i];
        if (caller->fd >= 0)
            continue;
        *caller = (struct caller){.control = control, .fd = fd, .running = true};
        if (pthread_create(&caller->thread, NULL, caller_main, caller) == 0)
            return;
        *caller = (struct caller){.fd = -1};
        break;
    }
    close(fd);
}

static void listen_at(void *context, const char *path)
{
    struct control *control = context;
    const uint64_t key = wire_key(path);
    for (size_t i = 1; i < control->count; i++) {
        if (control->keys[i] == key) {
            control->wanted[i] = true;
            return;
        }
    }
    const int fd = control->count <= LISTENERS ? wire_listen(key) : -1;
    if (fd >= 0) {
        control->keys[control->count] = key;
        control->wanted[control->count] = true;
        control->polls[control->count++] = (struct pollfd){.fd = fd, .events = POLLIN};
    }
}

/* A directory that has left this pool may join another, whose commands must not come here. */
static void update_listeners(struct control *control)
{
    memset(control->wanted, 0, sizeof control->wanted);
    if (control->mount_point)
        listen_at(control, control->mount_point);
    if (pool_config(control->pool)->path[0])
        listen_at(control, pool_config(control->pool)->path);
    pool_each_path(control->pool, listen_at, control);
    for (size_t i = control->count - 1; i > 0; i--) {
        if (control->wanted[i])
            continue;
        close(control->polls[i].fd);
        control->count--;
        control->polls[i] = control->polls[control->count];
        control->keys[i] = control->keys[control->count];
    }
}

static void *control_main(void *argument)
{
    struct control *control = argument;
    while (!control->stopping) {
        if (poll(control->polls, control->count, -1) <= 0)
            continue;
        for (size_t i = 0; i < CALLERS; i++)
            reap(&control->callers[i], false);
        for (size_t i = 1; i < control->count; i++) {
            if (control->polls[i].revents)
                accept_caller(control, control->polls[i].fd);
        }
        eventfd_t wakes;
        if (control->polls[0].revents && !eventfd_read(control->polls[0].fd, &wakes)) {
            for (size_t i = 0; i < CALLERS; i++)
                reap(&control->callers[i], false);
            /* The job that ended may have added or removed a disk. */
            update_listeners(control);
        }
    }
    return NULL;
}

static void close_listeners(struct control *control, size_t keep)
{
    while (control->count > keep)
        close(control->polls[--control->count].fd);
}

int control_start(struct pool *pool, const char *mount_point, struct control **out)
{
    struct control *control = malloc(sizeof *control);
    if (!control)
        return -ENOMEM;
    *control = (struct control){.pool = pool, .mount_point = mount_point, .count = 1};
    for (size_t i = 0; i < CALLERS; i++)
        control->callers[i].fd = -1;
    control->polls[0] = (struct pollfd){.fd = eventfd(0, EFD_CLOEXEC), .events = POLLIN};
    int error = control->polls[0].fd < 0 ? -errno : 0;
    update_listeners(control);
    if (!error)
        error = -pthread_create(&control->thread, NULL, control_main, control);
    if (error) {
        close_listeners(control, 0);
        free(control);
        return error;
    }
    *out = control;
    return 0;
}

void control_stop(struct control *control)
{
    control->stopping = true;
    eventfd_write(control->polls[0].fd, 1);
    pthread_join(control->thread, NULL);
    close_listeners(control, 1);
    for (size_t i = 0; i < CALLERS; i++)
        reap(&control->callers[i], true);
}

void control_finish(struct control *control, int error)
{
    for (size_t i = 0; i < CALLERS; i++) {
        const int fd = control->callers[i].fd;
        if (fd < 0)
            continue;
        wire_send(fd, error
                          ? json_pack("{s:i, s:s++}", "exit", EXIT_TROUBLE, "error",
                                      "the last changes could not be saved: ", strerror(-error),
                                      ". All that was saved before is intact; run `xorfs status`.")
                          : json_pack("{s:i, s:{}}", "exit", 0, "result"));
        close(fd);
    }
    close_listeners(control, 0);
    free(control);
}
