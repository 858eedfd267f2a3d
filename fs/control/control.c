#include "fs/control/control.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/base/text.h"
#include "fs/control/handover.h"
#include "fs/control/listeners.h"
#include "fs/control/namespace.h"
#include "fs/control/wire.h"
#include "fs/os/thread.h"

enum {
    CALLERS = 32,
    PROGRESS_MS = 200,
    UPDATE_MS = 400,
    WAIT_S = 10
};

/* One connection from a client, with a thread of its own. */
struct caller {
    struct control *control;
    int fd; /* -1 for a free slot */
    pthread_t thread;
    atomic_bool finished;
    bool running;  /* the thread has not been joined */
    bool awaiting; /* it is to be told when the pool has closed */
    bool confined; /* it came by handover, and may name no path outside the pool */
    json_t *where; /* the reply to "where", as of when the client connected */
    uint64_t progress_at;
};

struct control {
    struct pool *pool;
    struct control_mount mount; /* its directory is NULL if there is none */
    char config[PATH_MAX];
    uid_t owner;
    _Atomic dev_t device;
    pthread_t thread;
    int wake[2]; /* a pipe that carries adopted descriptors, or -1 just to wake the thread */
    atomic_bool stopping, finishing;

    struct lock lock; /* guards `users`, and the setting of `stopping` */
    pthread_cond_t unused;
    unsigned users; /* threads between acquire_pool and release_pool */

    /* Only the listening thread uses these. */
    struct listeners listeners;
    struct posted taken; /* the last connection that was offered through a disk */
    struct caller callers[CALLERS];
};

static bool wake(const struct control *control, int fd)
{
    return write(control->wake[1], &fd, sizeof fd) == sizeof fd;
}

/* Keeps the pool open until release_pool. Fails once the pool is closing. */
static bool acquire_pool(struct control *control)
{
    lock_acquire(&control->lock);
    const bool open = !control->stopping;
    control->users += open;
    lock_release(&control->lock);
    return open;
}

static void release_pool(struct control *control)
{
    lock_acquire(&control->lock);
    if (!--control->users)
        pthread_cond_signal(&control->unused);
    lock_release(&control->lock);
}

/* ---- One caller ---- */

int control_exit_code(int error, const struct problem *problem)
{
    return error == -ECANCELED ? EXIT_CANCELLED : problem->usage ? EXIT_USAGE : EXIT_FAILED;
}

static bool send_progress(void *context, uint64_t done, uint64_t total)
{
    struct caller *caller = context;
    struct pollfd hangup = {.fd = caller->fd, .events = POLLRDHUP};
    if (caller->control->stopping)
        return false;
    if (clock_ms() - caller->progress_at < PROGRESS_MS)
        return true;
    caller->progress_at = clock_ms();
    if (poll(&hangup, 1, 0) > 0)
        return false;
    /* Never block on a client that is suspended: it just misses some progress. */
    struct pollfd capacity = {.fd = caller->fd, .events = POLLOUT};
    if (poll(&capacity, 1, 0) > 0)
        wire_send(caller->fd,
                  json_pack("{s:I, s:I}", "done", (json_int_t)done, "total", (json_int_t)total));
    return true;
}

static void send_outcome(int fd, int error, const struct problem *problem)
{
    wire_send(fd, error ? json_pack("{s:i, s:o}", "exit", control_exit_code(error, problem),
                                    "error", text_json(problem->text))
                        : json_pack("{s:i, s:{}}", "exit", 0, "result"));
}

static void send_commit_outcome(int fd, int error)
{
    struct problem problem;
    problem_describe(&problem, false,
                     "the last changes could not be saved: %s. All that was saved before is "
                     "intact; run `xorfs status`.",
                     strerror(-error));
    send_outcome(fd, error, &problem);
}

static bool is_command(const json_t *request, const char *name)
{
    const char *command = json_string_value(json_object_get(request, "command"));
    return command && strcmp(command, name) == 0;
}

static void run_job(struct caller *caller, const json_t *request)
{
    struct progress progress = {.advance = send_progress,
                                .context = caller,
                                .mount_point = caller->control->mount.directory,
                                .guest = !wire_peer_allowed(caller->fd, 0)};
    struct problem problem = {0};
    json_t *result = NULL;
    int code = namespace_check(request, caller->confined, &problem);
    if (!code)
        code = job_run(caller->control->pool, request, &progress, &result, &problem);
    if (code >= 0)
        wire_send(caller->fd, json_pack("{s:i, s:o}", "exit", code, "result", result));
    else if (!caller->control->stopping)
        send_outcome(caller->fd, code, &problem);
}

/*
 * Serves "await". The client's unmount comes before its next request, and may take any time, so the
 * receive timeout is lifted. If caller->awaiting stays set, control_finish sends the answer.
 */
static void await_close(struct caller *caller, struct wire_reader *reader)
{
    struct control *control = caller->control;
    const struct control_mount *mount = &control->mount;
    struct problem problem = {0};
    json_t *request = NULL;
    caller->awaiting = !wire_send(caller->fd, json_pack("{s:i, s:i}", "done", 0, "total", 0));
    setsockopt(caller->fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0}, sizeof(struct timeval));
    if (!caller->awaiting || !mount->directory || wire_receive(reader, &request))
        return;
    if (acquire_pool(control)) {
        const int error = is_command(request, "end") ? mount->end(mount->context, &problem) : 0;
        const bool commits = is_command(request, "commit") && mount->is_mounted(mount->context);
        if (error)
            send_outcome(caller->fd, error, &problem);
        if (commits)
            send_commit_outcome(caller->fd, files_commit(pool_files(control->pool)));
        caller->awaiting = !error && !commits;
        release_pool(control);
    }
    json_decref(request);
}

static void answer(struct caller *caller, const json_t *request)
{
    const struct control_mount *mount = &caller->control->mount;
    struct problem problem = {0};
    if (!(mount->directory || is_command(request, "status")) || !acquire_pool(caller->control))
        return;
    if (is_command(request, "remount")) {
        const bool read_only = json_is_true(json_object_get(request, "read_only"));
        send_outcome(caller->fd, mount->set_read_only(mount->context, read_only, &problem),
                     &problem);
    } else {
        run_job(caller, request);
    }
    release_pool(caller->control);
}

static void *caller_main(void *argument)
{
    struct caller *caller = argument;
    struct wire_reader reader = {.fd = caller->fd, .most = WIRE_REQUEST_MAX};
    json_t *request = NULL;
    for (bool more = true; more && !wire_receive(&reader, &request); json_decref(request)) {
        more = is_command(request, "where") && json_is_true(json_object_get(request, "more"));
        if (is_command(request, "where"))
            wire_send(caller->fd, json_pack("{s:i, s:O}", "exit", 0, "result", caller->where));
        else if (is_command(request, "await"))
            await_close(caller, &reader);
        else
            answer(caller, request);
    }
    wire_reader_free(&reader);
    caller->finished = true;
    wake(caller->control, -1);
    return NULL;
}

/* ---- The listening thread ---- */

/* Joins the caller's thread if it has finished. Frees the slot unless the client still awaits. */
static void reap(struct caller *caller, bool wait)
{
    if (caller->running && (wait || caller->finished)) {
        pthread_join(caller->thread, NULL);
        json_decref(caller->where);
        caller->running = false;
    }
    struct pollfd hangup = {.fd = caller->fd};
    if (caller->fd >= 0 && !caller->running && (!caller->awaiting || poll(&hangup, 1, 0) > 0)) {
        close(caller->fd);
        caller->fd = -1;
    }
}

static json_t *describe(const struct control *control)
{
    const char *directory = control->mount.directory ? control->mount.directory : "";
    const dev_t device = control->device;
    const bool unmounted = device && !control->mount.is_mounted(control->mount.context);
    return json_pack("{s:o, s:o, s:o, s:I, s:I, s:b, s:b, s:b, s:o}", "mount_point",
                     text_json(directory), "directory", job_path(directory), "config",
                     job_path(control->config), "device", (json_int_t)device, "view",
                     namespace_id(), "unmounted", unmounted, "closing", (int)control->stopping,
                     "holding", control->listeners.holding, "places",
                     json_deep_copy(control->listeners.places));
}

static void admit_caller(struct control *control, int fd, bool confined)
{
    const struct timeval wait_limit = {.tv_sec = WAIT_S};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &wait_limit, sizeof wait_limit);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &wait_limit, sizeof wait_limit);
    const bool allowed = wire_peer_allowed(fd, control->owner);
    if (!allowed)
        wire_send(fd, json_pack("{s:i, s:s}", "exit", EXIT_FAILED, "error",
                                "only the pool's owner and root may do that. Use sudo."));
    for (size_t i = 0; i < CALLERS && allowed; i++) {
        struct caller *caller = &control->callers[i];
        if (caller->fd >= 0)
            continue;
        *caller = (struct caller){.control = control,
                                  .fd = fd,
                                  .running = true,
                                  .confined = confined,
                                  .where = describe(control)};
        if (!thread_start(&caller->thread, caller_main, caller))
            return;
        json_decref(caller->where);
        *caller = (struct caller){.fd = -1};
        break;
    }
    close(fd);
}

static void accept_caller(struct control *control, int listener)
{
    const int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd >= 0)
        admit_caller(control, fd, false);
    else /* Out of descriptors, the listener would stay ready and spin this thread. */
        clock_sleep(10);
}

static void update_listeners(struct control *control)
{
    if (!acquire_pool(control))
        return;
    listeners_update(&control->listeners, control->pool, control->mount.directory, control->device);
    release_pool(control);
}

static void take_posted_caller(struct control *control)
{
    if (!acquire_pool(control))
        return;
    const struct posted posted = pool_find_posted(control->pool);
    release_pool(control);
    if (!posted.process ||
        (posted.process == control->taken.process && posted.number == control->taken.number))
        return;
    control->taken = posted;
    const int fd = handover_take_posted(posted);
    if (fd >= 0)
        admit_caller(control, fd, true);
}

static void *control_main(void *argument)
{
    struct control *control = argument;
    struct pollfd polls[1 + LISTENERS_SOCKETS_MAX] = {{.fd = control->wake[0], .events = POLLIN}};
    while (!control->finishing) {
        if (poll(polls, 1 + listeners_polls(&control->listeners, polls + 1), UPDATE_MS) < 0)
            clock_sleep(10);
        for (size_t i = 0; i < CALLERS; i++)
            reap(&control->callers[i], false);
        /* New callers must be told of the disks as they are now. This may change the sockets. */
        update_listeners(control);
        take_posted_caller(control);
        for (int fd; read(control->wake[0], &fd, sizeof fd) == sizeof fd;) {
            if (fd >= 0)
                admit_caller(control, fd, true);
        }
        const size_t count = listeners_polls(&control->listeners, polls + 1);
        poll(polls + 1, count, 0);
        for (size_t i = 1; i <= count; i++) {
            if (polls[i].revents)
                accept_caller(control, polls[i].fd);
        }
        for (size_t i = 0; i < CALLERS; i++)
            reap(&control->callers[i], false);
    }
    return NULL;
}

static void control_free(struct control *control)
{
    listeners_close(&control->listeners);
    close(control->wake[0]);
    close(control->wake[1]);
    free(control);
}

int control_start(struct pool *pool, const struct control_mount *mount, struct control **out)
{
    struct control *control = malloc(sizeof *control);
    if (!control)
        return -ENOMEM;
    *control = (struct control){.pool = pool,
                                .mount = mount ? *mount : (struct control_mount){0},
                                .owner = pool_owner(pool),
                                .wake = {-1, -1},
                                .lock = LOCK_INITIALIZER(LOCK_CONTROL),
                                .unused = PTHREAD_COND_INITIALIZER};
    memcpy(control->config, pool_config(pool)->path, sizeof control->config);
    for (size_t i = 0; i < CALLERS; i++)
        control->callers[i].fd = -1;
    int error = pipe2(control->wake, O_CLOEXEC | O_NONBLOCK) ? -errno : 0;
    listeners_open(&control->listeners);
    update_listeners(control);
    if (!error)
        error = thread_start(&control->thread, control_main, control);
    if (error) {
        control_free(control);
        return error;
    }
    *out = control;
    return 0;
}

void control_set_device(struct control *control, dev_t device)
{
    control->device = device;
    wake(control, -1);
}

void control_adopt(struct control *control, int fd)
{
    if (!wake(control, fd))
        close(fd);
}

/* The sockets stay open, so that a command can tell a closing pool from an unreachable one. */
void control_stop(struct control *control)
{
    lock_acquire(&control->lock);
    control->stopping = true;
    while (control->users)
        lock_wait(&control->lock, &control->unused);
    lock_release(&control->lock);
}

void control_finish(struct control *control, int error)
{
    control->finishing = true;
    wake(control, -1);
    pthread_join(control->thread, NULL);
    for (size_t i = 0; i < CALLERS; i++) {
        struct caller *caller = &control->callers[i];
        if (caller->running)
            shutdown(caller->fd, SHUT_RD);
        reap(caller, true);
        if (caller->fd < 0)
            continue;
        send_commit_outcome(caller->fd, error);
        close(caller->fd);
    }
    control_free(control);
}
