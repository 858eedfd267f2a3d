#include "fs/control/client.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/control/control.h"
#include "fs/control/namespace.h"
#include "fs/control/wire.h"
#include "fs/os/mounts.h"

enum {
    RETRY_MS = 50,
    FAR_AFTER_MS = 300,
    SAY_WAITING_MS = 2000,
    /* How long to wait for a holder that does not answer. For one that does, there is no limit. */
    STATUS_WAIT_MS = 8000,
    WAIT_MS = 120000
};

/* The state of waiting for the holder, which is the other process that has the pool open. */
struct wait {
    uint64_t began, heard_at, looked_far_at;
    unsigned wait_ms;
    bool announced;
};

static bool is_cancelled(const struct client *client)
{
    return client->cancelled && *client->cancelled;
}

int client_await(const struct client *client, struct connection *connection, json_t **result,
                 struct problem *problem)
{
    struct wire_reader *reader = connection->reader;
    for (;;) {
        json_t *reply = NULL;
        if (is_cancelled(client))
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
        if (code < 0 && reply && client->advance)
            client->advance(client->context, (uint64_t)done, (uint64_t)total);
        json_decref(reply);
        if (code >= 0)
            return code;
    }
}

int client_resolve(const char *name, char path[PATH_MAX], struct problem *problem)
{
    const int error = name[0] ? path_resolve(name, path) : -ENOENT;
    if (error)
        return problem_usage(problem, "\"%s\": %s. Check the path.", name, strerror(-error));
    return 0;
}

/*
 * Reads the config that the name stands for, or recovers it from a disk. Returns -EBUSY if another
 * process has that disk locked.
 */
static int client_config(const struct client *client, struct config *config,
                         struct problem *problem)
{
    char path[PATH_MAX];
    struct stat status;
    int error = config_init(config, NULL, problem);
    if (!error)
        error = client_resolve(client->name, path, problem);
    if (error)
        return error;
    if (mounts_find(path, NULL))
        return problem_set(problem, -ENOTCONN,
                           "%s is a mount point whose server cannot be reached. Name the pool's "
                           "config or one of its disks; `xorfs mount` clears a dead mount. In a "
                           "container, share /run/xorfs with the server.",
                           path);
    if (stat(path, &status) || !S_ISDIR(status.st_mode)) {
        path_copy(config->path, path);
        return config_read(config, problem);
    }
    path_absolute(client->name, path);
    error = pool_discover(&client->options, path, config, problem);
    if (error == -ENOENT)
        return problem_usage(
            problem,
            "%s is neither an xorfs disk nor an xorfs mount point. Name the pool's "
            "config file.",
            path);
    return error;
}

static struct wait wait_begin(unsigned wait_ms)
{
    const uint64_t now = clock_ms();
    return (struct wait){now, now, now, wait_ms, false};
}

/*
 * Pauses before another try. Fails if the user has cancelled, or the holder is silent for too long.
 */
static int wait_for_pool(const struct client *client, struct wait *wait, struct problem *problem)
{
    if (clock_ms() - wait->heard_at >= wait->wait_ms)
        return problem_set(problem, -ETIMEDOUT,
                           "another xorfs process holds the pool, and does not answer. It may be "
                           "starting, stopped, or in another container: run the command there, or "
                           "share /run/xorfs with it.");
    if (!wait->announced && clock_ms() - wait->began >= SAY_WAITING_MS) {
        wait->announced = true;
        report(
            &client->options.listener, EVENT_NOTICE,
            "waiting for another xorfs process to release the pool. If its mount lives on in open "
            "files or in a container, `xorfs unmount DIR` ends it.");
    }
    clock_sleep(RETRY_MS);
    if (is_cancelled(client))
        return problem_set(problem, -ECANCELED, "stopped. Nothing is lost: run it again to go on.");
    return 0;
}

/* As lookup_server, but with -EAGAIN for a holder that has to be waited for. */
static int find_holder(const char *path, bool is_busy, struct wait *wait,
                       struct connection *connection, struct problem *problem)
{
    char busy[PATH_MAX];
    path_copy(busy, is_busy ? problem->busy : "");
    const struct lookup lookup = {.path = path,
                                  .busy = is_busy ? busy : NULL,
                                  .far =
                                      is_busy && clock_ms() - wait->looked_far_at >= FAR_AFTER_MS};
    const int error = lookup_server(&lookup, connection, problem);
    if (lookup.far)
        wait->looked_far_at = clock_ms();
    if (!error)
        wait->heard_at = clock_ms();
    return error == -ETIMEDOUT || (error == -ENOENT && is_busy) ? -EAGAIN : error;
}

/*
 * Fails with -EEXIST if the pool is mounted. Returns -ENOENT if no holder is found, and -EAGAIN for
 * one that is going to release the pool.
 */
static int refuse_if_mounted(const char *path, bool is_busy, struct wait *wait,
                             struct problem *problem)
{
    struct connection connection;
    const int error = find_holder(path, is_busy, wait, &connection, problem);
    if (error)
        return error;
    connection_close(&connection);
    const char *where = connection.mount_point;
    /* A server whose mount has gone from the table is closing. */
    if (!where[0] || connection.closing || (connection.same_namespace && !mounts_find(where, NULL)))
        return -EAGAIN;
    return problem_set(problem, -EEXIST,
                       "the pool is already mounted at %s%s. Use it there, or first run `xorfs "
                       "unmount %s`.",
                       where, connection.same_namespace ? "" : " in another mount namespace",
                       where);
}

/* Runs the job in the pool's holder. Returns its exit code, or an error as find_holder does. */
static int ask(const struct client *client, const char *path, bool is_busy, struct wait *wait,
               json_t *request, json_t **result, struct problem *problem)
{
    struct connection connection;
    if (client->options.keep)
        return refuse_if_mounted(path, is_busy, wait, problem);
    int code = find_holder(path, is_busy, wait, &connection, problem);
    if (code)
        return code;
    if (!connection.same_namespace)
        namespace_attach(request);
    connection_send(&connection, json_incref(request));
    code = client_await(client, &connection, result, problem);
    connection_close(&connection);
    wait->heard_at = clock_ms();
    return code;
}

static int try_open(const struct client *client, struct config *config,
                    int (*check)(void *, const struct config *, struct problem *),
                    struct pool **pool, struct problem *problem)
{
    int error = client_config(client, config, problem);
    if (!error && check)
        error = check(client->context, config, problem);
    if (!error)
        error = pool_open(&client->options, config, pool, problem);
    if (error)
        config_free(config);
    return error;
}

int client_open(const struct client *client, struct config *config,
                int (*check)(void *context, const struct config *config, struct problem *problem),
                struct pool **pool, struct problem *problem)
{
    char path[PATH_MAX];
    struct wait wait = wait_begin(WAIT_MS);
    int error = client_resolve(client->name, path, problem);
    while (!error) {
        error = refuse_if_mounted(path, false, &wait, problem);
        if (error == -ENOENT)
            error = try_open(client, config, check, pool, problem);
        if (error == -EBUSY)
            error = refuse_if_mounted(path, true, &wait, problem);
        if (error != -EAGAIN)
            break;
        error = wait_for_pool(client, &wait, problem);
    }
    return error;
}

static bool advance_here(void *context, uint64_t done, uint64_t total)
{
    const struct client *client = context;
    if (client->advance)
        client->advance(client->context, done, total);
    return !is_cancelled(client);
}

/* Opens the pool, runs the job and closes the pool. */
static int run_here(struct client client, const json_t *request, json_t **result,
                    struct problem *problem)
{
    struct config config;
    struct pool *pool;
    struct control *control = NULL;
    int code = try_open(&client, &config, NULL, &pool, problem);
    if (code)
        return code;
    /* Serves `status` to others during the job. If this fails, they only have to wait. */
    control_start(pool, NULL, &control);
    struct progress progress = {.advance = advance_here, .context = &client};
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

int client_run(const struct client *client, json_t *request, json_t **result,
               struct problem *problem)
{
    char path[PATH_MAX];
    const char *command = json_string_value(json_object_get(request, "command"));
    struct wait wait =
        wait_begin(command && strcmp(command, "status") == 0 ? STATUS_WAIT_MS : WAIT_MS);
    *result = NULL;
    int code = client_resolve(client->name, path, problem);
    while (!code) {
        code = ask(client, path, false, &wait, request, result, problem);
        problem->busy[0] = '\0';
        if (code == -ENOENT)
            code = run_here(*client, request, result, problem);
        if (code == -EBUSY && problem->busy[0])
            code = ask(client, path, true, &wait, request, result, problem);
        if (code != -EAGAIN)
            break;
        code = wait_for_pool(client, &wait, problem);
    }
    return code < 0 ? control_exit_code(code, problem) : code;
}
