#include "fs/mount/reach.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/mount/control.h"
#include "fs/mount/mounts.h"
#include "fs/mount/stuck.h"
#include "fs/mount/wire.h"

enum {
    RETRY_MS = 50,
    SAY_WAITING_MS = 2000
};

static bool is_cancelled(const struct reach *reach)
{
    return reach->cancelled && *reach->cancelled;
}

/* Connects to whoever listens at the path, which is free of links. */
static int connect_at(const char *path)
{
    uid_t owner = 0;
    struct statx status;
    if (!mounts_find(path, &owner) &&
        !statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_UID, &status))
        owner = status.stx_uid;
    return wire_connect(path, owner);
}

/* Reads replies up to the last. Returns the exit code, or -EAGAIN if there was no answer. */
static int await_answer(const struct reach *reach, struct wire_reader *reader, json_t **result,
                        struct problem *problem)
{
    for (;;) {
        json_t *reply = NULL;
        if (is_cancelled(reach))
            shutdown(reader->fd, SHUT_WR);
        const int error = wire_receive(reader, &reply);
        if (error && error != -EINTR)
            return -EAGAIN;
        json_int_t done = 0, total = 0;
        int code = -1;
        const char *text = "the running xorfs gave no result";
        json_unpack(reply, "{s?I, s?I, s?i, s?s, s?O}", "done", &done, "total", &total, "exit",
                    &code, "error", &text, "result", result);
        if (code >= 0 && !*result)
            problem_describe(problem, code == EXIT_USAGE, "%s", text);
        if (code < 0 && reply && reach->advance)
            reach->advance(reach->context, (uint64_t)done, (uint64_t)total);
        json_decref(reply);
        if (code >= 0)
            return code;
    }
}

/* -ENOENT if nobody listens at the path. */
static int ask(const struct reach *reach, const char *path, json_t *request, json_t **result,
               struct problem *problem)
{
    struct wire_reader reader = {.fd = connect_at(path), .most = SIZE_MAX};
    if (reader.fd < 0)
        return -ENOENT;
    /* A server that refuses us may close first, and its reason can still be read. */
    wire_send(reader.fd, json_incref(request));
    const int code = await_answer(reach, &reader, result, problem);
    wire_reader_free(&reader);
    close(reader.fd);
    return code;
}

static int resolve(const char *name, char path[PATH_MAX], struct problem *problem)
{
    const int error = name[0] ? path_resolve(name, path) : -ENOENT;
    if (error)
        return problem_usage(problem, "\"%s\": %s. Check the path.", name, strerror(-error));
    return 0;
}

/* Reads the config that the name stands for, or recovers it from a disk. -EBUSY as pool_open. */
static int reach_config(const struct reach *reach, struct config *config, struct problem *problem)
{
    char path[PATH_MAX];
    struct stat status;
    int error = config_init(config, NULL, problem);
    if (!error)
        error = resolve(reach->name, path, problem);
    if (error)
        return error;
    if (mounts_find(path, NULL))
        return problem_set(problem, -ENOTCONN,
                           "%s is a mount point whose server cannot be reached. Name the pool's "
                           "config or one of its disks; `xorfs mount` clears a dead mount.",
                           path);
    if (stat(path, &status) || !S_ISDIR(status.st_mode)) {
        path_copy(config->path, path);
        return config_read(config, problem);
    }
    path_absolute(reach->name, path);
    error = pool_discover(&reach->options, path, config, problem);
    if (error == -ENOENT)
        return problem_usage(
            problem,
            "%s is neither an xorfs disk nor an xorfs mount point. Name the pool's "
            "config file.",
            path);
    return error;
}

/* Pauses before another try. Returns false if the user has had enough. */
static bool wait_for_pool(const struct reach *reach, unsigned *tries, struct problem *problem)
{
    if (++*tries == SAY_WAITING_MS / RETRY_MS)
        report(
            &reach->options.listener, EVENT_NOTICE,
            "waiting for another xorfs process to release the pool. If its mount lives on in open "
            "files or in a container, `xorfs unmount DIR` ends it.");
    clock_sleep(RETRY_MS);
    if (is_cancelled(reach))
        problem_describe(problem, false, "stopped. Nothing is lost: run it again to go on.");
    return !is_cancelled(reach);
}

/* A server whose mount has gone from the table is closing. */
static int refuse_if_mounted(const struct reach *reach, const char *path, struct problem *problem)
{
    json_t *request = json_pack("{s:s}", "command", "where"), *result = NULL;
    const int code = ask(reach, path, request, &result, problem);
    const char *where = json_string_value(json_object_get(result, "mount_point"));
    int error = code > 0 ? -EACCES : 0;
    if (where && mounts_find(where, NULL))
        error = problem_set(problem, -EEXIST,
                            "the pool is already mounted at %s. Use it there, or first run `xorfs "
                            "unmount %s`.",
                            where, where);
    json_decref(request);
    json_decref(result);
    return error;
}

static int try_open(const struct reach *reach, struct config *config,
                    int (*check)(void *, const struct config *, struct problem *),
                    struct pool **pool, struct problem *problem)
{
    int error = reach_config(reach, config, problem);
    if (!error && check)
        error = check(reach->context, config, problem);
    if (!error)
        error = pool_open(&reach->options, config, pool, problem);
    if (error)
        config_free(config);
    return error;
}

int reach_open(const struct reach *reach, struct config *config,
               int (*check)(void *context, const struct config *config, struct problem *problem),
               struct pool **pool, struct problem *problem)
{
    char path[PATH_MAX];
    int error = resolve(reach->name, path, problem);
    if (!error)
        error = refuse_if_mounted(reach, path, problem);
    for (unsigned tries = 0; !error;) {
        error = try_open(reach, config, check, pool, problem);
        if (error != -EBUSY)
            break;
        error = refuse_if_mounted(reach, problem->busy, problem);
        if (!error && !wait_for_pool(reach, &tries, problem))
            error = -ECANCELED;
    }
    return error;
}

static bool advance_here(void *context, uint64_t done, uint64_t total)
{
    const struct reach *reach = context;
    if (reach->advance)
        reach->advance(reach->context, done, total);
    return !is_cancelled(reach);
}

static int run_here(struct reach reach, const json_t *request, json_t **result,
                    struct problem *problem)
{
    struct config config;
    struct pool *pool;
    struct control *control = NULL;
    int code = try_open(&reach, &config, NULL, &pool, problem);
    if (code)
        return code;
    /* Without it, a `status` meanwhile only has to wait. */
    control_start(pool, NULL, &control);
    struct progress progress = {.advance = advance_here, .context = &reach};
    code = job_run(pool, request, &progress, result, problem);
    if (control)
        control_stop(control);
    const int closed = pool_close(pool);
    if (control)
        control_finish(control, closed);
    config_free(&config);
    if (!closed || code < 0)
        return code;
    json_decref(*result);
    *result = NULL;
    return problem_set(problem, -EIO, "cannot save the result: %s. Run `xorfs status`.",
                       strerror(-closed));
}

int reach_run(const struct reach *reach, json_t *request, json_t **result, struct problem *problem)
{
    char path[PATH_MAX];
    *result = NULL;
    int code = resolve(reach->name, path, problem);
    if (!code && reach->options.keep)
        code = refuse_if_mounted(reach, path, problem);
    for (unsigned tries = 0; !code;) {
        code = ask(reach, path, request, result, problem);
        if (code == -ENOENT)
            code = run_here(*reach, request, result, problem);
        if (code == -EBUSY) {
            code = ask(reach, problem->busy, request, result, problem);
            code = code == -ENOENT ? -EAGAIN : code;
        }
        if (code != -EAGAIN)
            break;
        code = wait_for_pool(reach, &tries, problem) ? 0 : -ECANCELED;
    }
    return code < 0 ? control_exit_code(code, problem) : code;
}

static int unmount_and_wait(const char *path, struct wire_reader *reader, struct problem *problem)
{
    json_t *reply = NULL, *result = NULL;
    wire_send(reader->fd, json_pack("{s:s}", "command", "await"));
    const bool awaiting = !wire_receive(reader, &reply) && json_object_get(reply, "done");
    json_decref(reply);
    if (mounts_find(path, NULL) && mounts_unmount(path, false, problem))
        return EXIT_TROUBLE;
    /* A copy of the mount in another namespace would keep the server, and the pool, for ever. */
    wire_send(reader->fd, json_pack("{s:s}", "command", "end"));
    const int code =
        awaiting ? await_answer(&(struct reach){0}, reader, &result, problem) : -EAGAIN;
    json_decref(result);
    if (code < 0)
        problem_describe(problem, false,
                         "%s is unmounted, but its server did not confirm the last changes. Run "
                         "`xorfs status` on the pool.",
                         path);
    return code < 0 ? EXIT_TROUBLE : code;
}

/* Whether a server still runs whose mount has left the path, as after `umount -l`. */
static bool lingers_at(const char *path, struct problem *problem)
{
    json_t *request = json_pack("{s:s}", "command", "where"), *result = NULL;
    json_t *here = text_json(path);
    ask(&(struct reach){0}, path, request, &result, problem);
    const bool lingers = json_equal(here, json_object_get(result, "mount_point"));
    json_decref(request);
    json_decref(result);
    json_decref(here);
    return lingers;
}

int reach_unmount(const char *directory, struct problem *problem)
{
    char path[PATH_MAX];
    if (resolve(directory, path, problem))
        return EXIT_USAGE;
    const bool mounted = mounts_find(path, NULL);
    stuck_release(path);
    if (!mounted && !lingers_at(path, problem)) {
        problem_describe(problem, true,
                         "%s is not an xorfs mount point. `findmnt -t fuse.xorfs` lists them.",
                         path);
        return EXIT_USAGE;
    }
    struct wire_reader reader = {.fd = connect_at(path), .most = WIRE_REQUEST_MAX};
    if (reader.fd < 0 && !mounted)
        return EXIT_CLEAN;
    if (reader.fd < 0)
        return mounts_unmount(path, mounts_is_dead(path), problem) ? EXIT_TROUBLE : EXIT_CLEAN;
    const int code = unmount_and_wait(path, &reader, problem);
    wire_reader_free(&reader);
    close(reader.fd);
    return code;
}
