#include "fs/control/events.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/os/descriptors.h"
#include "fs/os/thread.h"

enum {
    QUEUE_MAX = 128,
    RUN_MS = 60000,
    CLOSING_MS = 5000,
    POLL_MS = 20
};

static const struct {
    const char *name; /* NULL for those that the program is not told of */
    int priority;
} kinds[] = {
    [EVENT_NOTICE] = {NULL, LOG_INFO},
    [EVENT_WARNING] = {"warning", LOG_WARNING},
    [EVENT_DISK_LOST] = {"disk-lost", LOG_ERR},
    [EVENT_DISK_BACK] = {"disk-back", LOG_NOTICE},
    [EVENT_REPAIRED] = {"repaired", LOG_NOTICE},
    [EVENT_DATA_LOST] = {"data-lost", LOG_CRIT},
    [EVENT_READ_ONLY] = {"read-only", LOG_ERR},
    [EVENT_WRITABLE] = {"writable", LOG_NOTICE},
    [EVENT_DISK_SLOW] = {"disk-slow", LOG_WARNING},
};

struct queued {
    enum event event;
    char *text;
};

struct events {
    atomic_uint_fast64_t give_up_at;

    struct lock lock; /* guards the rest */
    pthread_t thread;
    bool running, joinable;
    char program[PATH_MAX], pool[PATH_MAX]; /* fixed once the thread has started */
    struct queued queue[QUEUE_MAX];
    size_t count;
};

struct events *events_open(void)
{
    struct events *events = malloc(sizeof *events);
    if (events)
        *events = (struct events){.give_up_at = UINT64_MAX, .lock = LOCK_INITIALIZER(LOCK_EVENTS)};
    return events;
}

void events_configure(struct events *events, const struct config *config)
{
    if (!events)
        return;
    lock_acquire(&events->lock);
    if (!events->joinable) {
        path_copy(events->program, config->on_event);
        path_copy(events->pool, config->path[0] ? config->path : config->disks[0]);
    }
    lock_release(&events->lock);
}

/* No shell is involved: the text is one argument, whatever a file name has put in it. */
static int spawn(struct events *events, const struct queued *queued, pid_t *child)
{
    char name[16];
    snprintf(name, sizeof name, "%s", kinds[queued->event].name);
    char *const arguments[] = {events->program, name, queued->text, events->pool, NULL};
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_t actions;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    descriptors_close_in_child(&actions, STDERR_FILENO + 1);
    const int error =
        posix_spawn(child, events->program, &actions, &attributes, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -error;
}

static void run_program(struct events *events, const struct queued *queued)
{
    pid_t child;
    const uint64_t deadline = clock_ms() + RUN_MS;
    const int error = spawn(events, queued, &child);
    if (error) {
        syslog(LOG_DAEMON | LOG_WARNING, "cannot run on_event %s: %s", events->program,
               strerror(-error));
        return;
    }
    while (waitpid(child, NULL, WNOHANG) == 0) {
        if (clock_ms() >= deadline || clock_ms() >= events->give_up_at)
            kill(child, SIGKILL);
        clock_sleep(POLL_MS);
    }
}

static void *events_main(void *argument)
{
    struct events *events = argument;
    lock_acquire(&events->lock);
    while (events->count) {
        const struct queued queued = events->queue[0];
        memmove(events->queue, events->queue + 1, --events->count * sizeof queued);
        lock_release(&events->lock);
        if (clock_ms() < events->give_up_at)
            run_program(events, &queued);
        free(queued.text);
        lock_acquire(&events->lock);
    }
    events->running = false;
    lock_release(&events->lock);
    return NULL;
}

/* The thread runs only while there are events. An earlier one has ended, and is joined first. */
static void start_thread(struct events *events)
{
    lock_assert_held(&events->lock);
    if (events->joinable)
        pthread_join(events->thread, NULL);
    events->running = events->joinable = !thread_start(&events->thread, events_main, events);
}

void events_publish(struct events *events, enum event event, const char *text)
{
    char *printable = text_printable(text);
    if (printable)
        syslog(LOG_DAEMON | kinds[event].priority, "%s", printable);
    if (printable && events && kinds[event].name) {
        lock_acquire(&events->lock);
        /*
         * A flood of repair events may fill only half of the queue, so that worse news still fits.
         */
        const size_t capacity = event == EVENT_REPAIRED ? QUEUE_MAX / 2 : QUEUE_MAX;
        if (events->program[0] && events->count < capacity) {
            events->queue[events->count++] = (struct queued){event, printable};
            printable = NULL;
            if (!events->running)
                start_thread(events);
        }
        lock_release(&events->lock);
    }
    free(printable);
}

void events_close(struct events *events)
{
    if (!events)
        return;
    events->give_up_at = clock_ms() + CLOSING_MS;
    if (events->joinable)
        pthread_join(events->thread, NULL);
    while (events->count)
        free(events->queue[--events->count].text);
    free(events);
}
