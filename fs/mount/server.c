#include "fs/mount/server.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/admin/worker.h"
#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/control/control.h"
#include "fs/control/namespace.h"
#include "fs/fuse/frontend.h"
#include "fs/kernel/loop.h"
#include "fs/mount/mode.h"
#include "fs/mount/stuck.h"
#include "fs/mount/tuning.h"
#include "fs/os/mounts.h"

enum {
    LOSS_POLL_MS = 400
};

struct server {
    const struct server_options *options;
    char directory[PATH_MAX];
    struct config config;
    bool read_only, force; /* from the mount options */
    unsigned max_read;     /* likewise, or 0 */
    struct pool *pool;
    struct control *control;
    struct mode *mode;
    struct frontend *frontend;
    struct fuse_session *session;
    _Atomic dev_t device; /* of the mount */
    int signals;          /* a signalfd */
    int ended;            /* an eventfd, signalled when the kernel has dropped the mount */
};

/* ---- Checks before the pool is opened ---- */

/* Options that only mount(8) and systemd act on, or that say what xorfs does anyway. */
static bool is_ignored_option(const char *option)
{
    static const char *const names[] = {"defaults", "auto",     "noauto",     "nofail", "_netdev",
                                        "user",     "users",    "nouser",     "owner",  "group",
                                        "relatime", "lazytime", "nodiratime", "rw",     "ro"};
    for (size_t i = 0; i < COUNT(names); i++) {
        if (strcmp(option, names[i]) == 0)
            return true;
    }
    return !strncmp(option, "x-", 2) || !strncmp(option, "comment=", 8) ||
           !strncmp(option, "user=", 5) || !strncmp(option, "subtype=", 8);
}

/*
 * Accepts only plain decimal digits: libfuse and the kernel would read anything else differently.
 */
static bool parse_max_read(const char *text, unsigned *value)
{
    const unsigned long long number = strtoull(text, NULL, 10);
    *value = (unsigned)number;
    return text[0] > '0' && !text[strspn(text, "0123456789")] && number <= UINT_MAX;
}

/* Parses the mount options into `server`, and makes a session of them. NULL if they are invalid. */
static struct fuse_session *new_session(struct server *server)
{
    char fsname[PATH_MAX + 8] = "fsname=", *list = NULL, *state = NULL;
    char *given = strdup(server->options->mount_options);
    int failed = !given || path_absolute(server->options->pool, fsname + strlen(fsname)) ||
                 fuse_opt_add_opt_escaped(&list, fsname);
    for (const char *option = failed ? NULL : strtok_r(given, ",", &state); option;
         option = strtok_r(NULL, ",", &state)) {
        if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
            server->read_only = option[1] == 'o';
        if (!strncmp(option, "max_read=", 9))
            failed |= !parse_max_read(option + 9, &server->max_read);
        /* The kernel takes this only for a block device. */
        failed |= !strncmp(option, "blksize=", 8);
        if (strcmp(option, "force") == 0)
            server->force = true;
        else if (!is_ignored_option(option))
            failed |= fuse_opt_add_opt(&list, option);
    }
    free(given);
    failed |= fuse_opt_add_opt(&list, "subtype=xorfs,default_permissions");
    if (server->read_only)
        failed |= fuse_opt_add_opt(&list, "ro");
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    failed = failed || fuse_opt_add_arg(&arguments, "xorfs") ||
             fuse_opt_add_arg(&arguments, "-o") || fuse_opt_add_arg(&arguments, list);
    struct fuse_session *session =
        failed ? NULL
               : fuse_session_new(&arguments, &frontend_handlers, sizeof frontend_handlers,
                                  server->frontend);
    fuse_opt_free_args(&arguments);
    free(list);
    return session;
}

static int check_options(struct server *server, struct problem *problem)
{
    struct fuse_session *trial = new_session(server);
    if (!trial)
        return problem_usage(
            problem,
            "cannot use the mount options \"%s\". The usual ones are ro, allow_other, "
            "nosuid, nodev and noexec.",
            server->options->mount_options);
    fuse_session_destroy(trial);
    return 0;
}

/* Resolves and checks the mount point, and clears away a dead mount that is left there. */
static int prepare_directory(struct server *server, struct problem *problem)
{
    const char *given = server->options->directory, *path = server->directory;
    struct stat status;
    int error = given[0] ? path_resolve(given, server->directory) : -ENOENT;
    if (!error)
        stuck_release(path);
    while (!error && mounts_find(path, NULL)) {
        if (!mounts_is_dead(path))
            return problem_set(
                problem, -EEXIST,
                "a pool is already mounted at %s. Use another directory, or first run "
                "`xorfs unmount %s`.",
                path, path);
        if ((error = mounts_unmount(path, true, problem)))
            return error;
    }
    if (!error)
        error = stat(path, &status) ? -errno : S_ISDIR(status.st_mode) ? 0 : -ENOTDIR;
    /* A missing mount point is fine. `serve` makes it, once every other check has passed. */
    char parent[PATH_MAX];
    path_copy(parent, path);
    if (error == -ENOENT && given[0] && path_up(parent) && !access(parent, W_OK))
        return 0;
    if (error)
        return problem_usage(problem, "cannot mount on %s: %s. Name a directory that exists.",
                             given, strerror(-error));
    return 0;
}

struct overlap {
    const struct server *server;
    struct problem *problem;
    int error;
};

static void check_overlap(void *context, const char *disk)
{
    struct overlap *overlap = context;
    const char *directory = overlap->server->directory;
    if (path_within(disk, directory) || path_within(directory, disk))
        overlap->error =
            problem_usage(overlap->problem,
                          "the disk %s and the mount point %s lie one inside the other. Mount on a "
                          "directory that is apart from the disks.",
                          disk, directory);
}

/*
 * Checks that no disk overlaps the mount point. Resolving a disk's symbolic links could hang here,
 * so server_run checks the resolved paths once the pool is open.
 */
static int accept_config(void *context, const struct config *config, struct problem *problem)
{
    const struct server *server = context;
    struct overlap overlap = {server, problem, 0};
    for (size_t i = 0; i < config->disk_count; i++)
        check_overlap(&overlap, config->disks[i]);
    if (!overlap.error)
        server->options->configured(server->options->context, config);
    return overlap.error;
}

/* ---- Serving ---- */

/* The device of the topmost mount at the path, or 0. Sends no FUSE request. */
static dev_t device_at(const char *path)
{
    struct identity identity;
    namespace_identify(path, &identity);
    return identity.device;
}

/*
 * Whether our mount is still at its directory. If not, it may live on in open files or in other
 * mount namespaces.
 */
static bool is_in_place(const struct server *server)
{
    return device_at(server->directory) == server->device;
}

/*
 * Unmounts, but never another mount that has taken our directory. libfuse unmounts whatever is at
 * the path now, unless its descriptor shows that the connection has ended. Putting a broken pipe in
 * that descriptor's place ends the connection, and also makes libfuse see that it has.
 */
static void leave_directory(const struct server *server)
{
    int ends[2];
    if (!is_in_place(server) && !pipe2(ends, O_CLOEXEC)) {
        dup3(ends[1], fuse_session_fd(server->session), O_CLOEXEC);
        close(ends[0]);
        close(ends[1]);
    }
    fuse_session_unmount(server->session);
}

/*
 * Writes to open files wait in the page cache, and would be lost if the server just exited. syncfs
 * sends the files' times, but may not wait for their pages. Dropping the pages does wait.
 */
static void flush_page_cache(const struct server *server)
{
    const int root =
        is_in_place(server) ? open(server->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (root >= 0) {
        syncfs(root);
        close(root);
    }
    frontend_drop_caches(server->frontend);
}

/*
 * Waits for the unmount or a signal. Meanwhile, drops the kernel's caches when the pool needs it.
 */
static void await_end(struct server *server)
{
    struct pollfd polls[] = {{.fd = server->ended, .events = POLLIN},
                             {.fd = server->signals, .events = POLLIN}};
    uint64_t losses = pool_losses(server->pool), reloads = 0;
    while (poll(polls, COUNT(polls), LOSS_POLL_MS) <= 0) {
        /* After a disk is lost, reads must reach the pool, because a read starts the repair. */
        const uint64_t now = pool_losses(server->pool);
        if (now != losses)
            frontend_drop_caches(server->frontend);
        losses = now;
        const uint64_t reloaded = pool_reloads(server->pool);
        if (reloaded != reloads)
            frontend_show_reload(server->frontend);
        reloads = reloaded;
    }
    pool_abandon(server->pool);
    if (!polls[0].revents)
        flush_page_cache(server);
}

static int serve(struct server *server, struct problem *problem)
{
    server->frontend = frontend_new(&(struct frontend_options){.pool = server->pool,
                                                               .control = server->control,
                                                               .directory = server->directory,
                                                               .max_read = server->max_read});
    struct fuse_session *session = server->session = server->frontend ? new_session(server) : NULL;
    struct loop *loop = NULL;
    mkdir(server->directory, 0777);
    if (!session || fuse_session_mount(session, server->directory)) {
        if (session)
            fuse_session_destroy(session);
        frontend_free(server->frontend);
        return problem_set(
            problem, -EIO,
            "cannot mount on %s. Check that fuse3 is installed, that /dev/fuse exists, "
            "and that the directory is yours.",
            server->directory);
    }
    server->device = device_at(server->directory);
    int error = frontend_start(server->frontend, session, server->device);
    mode_start(server->mode, server->frontend, session, server->device);
    control_set_device(server->control, server->device);
    if (!error)
        error = loop_start(session, server->ended, &loop);
    if (error == -ENOSYS) {
        problem_describe(problem, false,
                         "this kernel is too old. xorfs needs Linux 5.10 or later.");
    } else if (error == -EPROTO) {
        problem_describe(problem, true, "libfuse refuses the mount options \"%s\". Leave some out.",
                         server->options->mount_options);
    } else if (error) {
        problem_describe(problem, false, "cannot start a thread. Raise the limit on processes.");
    } else {
        tuning_for_mount(server->directory);
        server->options->ready(server->options->context);
        await_end(server);
        mode_stop(server->mode);
        frontend_stop(server->frontend);
        loop_stop(loop);
    }
    if (error)
        mode_stop(server->mode);
    frontend_free(server->frontend);
    leave_directory(server);
    fuse_session_destroy(session);
    return error;
}

/* Routes the signals to await_end, which ends the mount cleanly. Later threads inherit the mask. */
static int catch_signals(struct server *server)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    server->signals = signalfd(-1, &signals, SFD_CLOEXEC);
    server->ended = eventfd(0, EFD_CLOEXEC);
    return server->signals < 0 || server->ended < 0 ? -errno : 0;
}

/* ---- What the control socket calls ---- */

static int set_read_only(void *context, bool read_only, struct problem *problem)
{
    struct server *server = context;
    return mode_set(server->mode, read_only, problem);
}

static bool is_mounted(void *context)
{
    const struct server *server = context;
    return mode_is_mounted(server->mode);
}

/*
 * Ends the server for `xorfs unmount`. The client has unmounted in its own mount namespace. In the
 * server's, the mount may still be in use, and then the pool is only committed.
 */
static int end(void *context, struct problem *problem)
{
    const struct server *server = context;
    struct problem why;
    if (mode_is_mounted(server->mode) && is_in_place(server) &&
        mounts_unmount(server->directory, false, &why) == -EBUSY) {
        const int error = files_commit(pool_files(server->pool));
        return problem_set(problem, -EBUSY,
                           "the pool %s, and stays mounted in its server's namespace: %s",
                           error ? "could not be committed" : "is committed", why.text);
    }
    kill(getpid(), SIGTERM);
    return 0;
}

static int run_pool(struct server *server, struct pool *pool, struct problem *problem)
{
    struct worker *worker = NULL;
    const struct control_mount mount = {server->directory, set_read_only, is_mounted, end, server};
    server->pool = pool;
    server->mode = mode_new(pool, &server->options->listener, server->read_only);
    pool_report_absent_disks(pool);
    if (!server->read_only && pool_set_read_only(pool, false, problem))
        report(&server->options->listener, EVENT_READ_ONLY, "the pool is mounted read-only: %s",
               problem->text);
    int error = server->mode ? catch_signals(server) : -ENOMEM;
    if (!error)
        error = worker_start(pool, &worker);
    if (!error)
        error = control_start(pool, &mount, &server->control);
    if (error)
        problem_describe(problem, false,
                         "cannot start serving: %s. Raise the limit, and try again.",
                         strerror(-error));
    else
        error = serve(server, problem);

    pool_abandon(pool);
    if (server->control)
        control_stop(server->control);
    if (worker)
        worker_stop(worker);
    const int closed = pool_close(pool);
    if (server->control)
        control_finish(server->control, closed);
    mode_free(server->mode);
    if (closed && !error)
        error = problem_set(problem, closed,
                            "the last changes could not be saved: %s. Run `xorfs status`.",
                            strerror(-closed));
    return error;
}

int server_run(const struct server_options *options, struct problem *problem)
{
    struct server server = {.options = options, .signals = -1, .ended = -1};
    struct client client = {
        .name = options->pool, .options = pool_defaults(&options->listener), .context = &server};
    struct pool *pool = NULL;
    int error = check_options(&server, problem);
    client.options.read_only = server.read_only;
    client.options.take_over = options->take_over || server.force;
    if (!error)
        error = prepare_directory(&server, problem);
    if (!error)
        error = client_open(&client, &server.config, accept_config, &pool, problem);
    if (error)
        return error;
    struct overlap overlap = {&server, problem, 0};
    pool_each_path(pool, check_overlap, &overlap);
    if (overlap.error)
        pool_close(pool);
    error = overlap.error ? overlap.error : run_pool(&server, pool, problem);
    config_free(&server.config);
    close(server.signals);
    close(server.ended);
    return error;
}
