/*
 * `mount` and `unmount`. Without -f, the server is a child process, which reports through a pipe
 * whether it started.
 */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

#include "fs/control/events.h"
#include "fs/mount/remount.h"
#include "fs/mount/server.h"
#include "fs/mount/unmount.h"
#include "fs/os/descriptors.h"
#include "fs/os/mounts.h"
#include "tools/xorfs/cli.h"

struct launch {
    int parent; /* the pipe, or -1 in the foreground */
    atomic_bool detached;
    struct events *events;
};

static void hear(void *context, enum event event, const char *text)
{
    const struct launch *launch = context;
    if (!launch->detached)
        terminal_listener.hear(NULL, event, text);
    events_publish(launch->events, event, text);
}

static void configure(void *context, const struct config *config)
{
    struct launch *launch = context;
    events_configure(launch->events, config);
}

static void tell_parent(struct launch *launch, int code)
{
    const unsigned char byte = (unsigned char)code;
    if (launch->parent < 0)
        return;
    (void)!write(launch->parent, &byte, 1);
    close(launch->parent);
    launch->parent = -1;
}

static void detach(void *context)
{
    struct launch *launch = context;
    if (launch->parent < 0)
        return;
    launch->detached = true;
    const int null = open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null > STDERR_FILENO)
        close(null);
    setsid();
    (void)!chdir("/");
    tell_parent(launch, EXIT_CLEAN);
}

static int serve(const struct arguments *arguments, int parent)
{
    struct launch launch = {.parent = parent, .events = events_open()};
    struct problem problem;
    const struct server_options options = {.pool = arguments->operands[0],
                                           .directory = arguments->operands[1],
                                           .mount_options = arguments->mount_options,
                                           .take_over = arguments->given & OPTION_FORCE,
                                           .listener = {hear, &launch},
                                           .ready = detach,
                                           .configured = configure,
                                           .context = &launch};
    signal(SIGPIPE, SIG_IGN);
    const int error = server_run(&options, &problem);
    if (error && launch.detached)
        hear(&launch, EVENT_WARNING, problem.text);
    const int code = error ? print_problem(error, &problem) : EXIT_CLEAN;
    tell_parent(&launch, code);
    events_close(launch.events);
    return code;
}

/*
 * Closes all but the standard descriptors and `fd`, whose new number it returns. The server lives
 * long, and must not keep its caller's pipes and locks open.
 */
static int keep_only(int fd)
{
    enum {
        KEPT = STDERR_FILENO + 1
    };
    if (fd != KEPT)
        dup3(fd, KEPT, O_CLOEXEC);
    descriptors_close_from(KEPT + 1);
    return KEPT;
}

static int show_outcome(int code, const struct problem *problem)
{
    if (code)
        print_problem(-EIO, problem);
    return code;
}

int command_mount(const struct arguments *arguments)
{
    struct problem problem = {0};
    if (remount_is_wanted(arguments->mount_options))
        return show_outcome(remount_run(arguments->operands[1], arguments->mount_options, &problem),
                            &problem);
    if (arguments->given & OPTION_FOREGROUND)
        return serve(arguments, -1);
    int ends[2];
    const pid_t child = pipe2(ends, O_CLOEXEC) ? -1 : fork();
    if (child < 0) {
        problem_describe(&problem, false,
                         "cannot start the server: %s. Raise the limit, and try again.",
                         strerror(errno));
        return print_problem(-EAGAIN, &problem);
    }
    if (child == 0)
        return serve(arguments, keep_only(ends[1]));
    close(ends[1]);
    unsigned char code;
    if (read(ends[0], &code, 1) == 1)
        return code;
    problem_describe(&problem, false, "the server ended as it started. Run it with -f to see why.");
    return print_problem(-EIO, &problem);
}

int command_unmount(const struct arguments *arguments)
{
    struct problem problem = {0};
    return show_outcome(unmount_run(arguments->operands[0], &(struct unmount_options){0}, &problem),
                        &problem);
}

/* -f and -l are for a server that hangs, so they wait for nothing. */
static int unmount_at_once(const char *directory, int flags, struct problem *problem)
{
    if (!umount2(directory, flags))
        return EXIT_CLEAN;
    if (errno == EPERM)
        return mounts_unmount(directory, flags & MNT_DETACH, problem) ? EXIT_FAILED : EXIT_CLEAN;
    problem_describe(problem, false, "cannot unmount %s: %s.", directory, strerror(errno));
    return EXIT_FAILED;
}

static int enter_namespace(const char *path, struct problem *problem)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const int error = fd < 0 || setns(fd, CLONE_NEWNS) ? errno : 0;
    if (fd >= 0)
        close(fd);
    if (error)
        problem_describe(problem, false, "cannot enter the namespace %s: %s.", path,
                         strerror(error));
    return error ? EXIT_FAILED : EXIT_CLEAN;
}

int command_umount_helper(int argc, char **argv)
{
    enum {
        UMOUNT_USAGE = 1,
        UMOUNT_FAILED = 32
    };
    struct problem problem = {0};
    int flags = 0, code = EXIT_CLEAN;
    bool or_read_only = false;
    for (int option; !code && (option = getopt(argc, argv, "flnrsvt:N:")) != -1;) {
        if (option == '?')
            return UMOUNT_USAGE;
        flags |= option == 'f' ? MNT_FORCE : option == 'l' ? MNT_DETACH : 0;
        or_read_only |= option == 'r';
        if (option == 'N')
            code = enter_namespace(optarg, &problem);
    }
    if (!code && optind + 1 != argc) {
        fputs("Usage: umount.fuse.xorfs DIR [-flnrv] [-N NAMESPACE] [-t TYPE]\n", stderr);
        return UMOUNT_USAGE;
    }
    if (code)
        return show_outcome(UMOUNT_FAILED, &problem);
    const char *directory = argv[optind];
    code = flags ? unmount_at_once(directory, flags, &problem)
                 : unmount_run(directory, &(struct unmount_options){.only_this_mount = true},
                               &problem);
    if (show_outcome(code, &problem) && or_read_only && mounts_find(directory, NULL))
        code = show_outcome(remount_run(directory, "ro", &problem), &problem);
    return code ? UMOUNT_FAILED : EXIT_CLEAN;
}
