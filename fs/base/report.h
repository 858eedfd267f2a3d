/*
 * Messages for the user. A problem explains why a call failed, and an event may come at any time.
 */
#ifndef XORFS_BASE_REPORT_H
#define XORFS_BASE_REPORT_H

#include <limits.h>
#include <stdbool.h>

#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

struct problem {
    bool usage;          /* the arguments or the config are at fault, not the pool */
    char text[2048];     /* the cause and the remedy */
    char busy[PATH_MAX]; /* with -EBUSY, the disk that another process has */
};

void problem_describe(struct problem *problem, bool usage, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Both evaluate to a negative errno, so that `return problem_set(...)` reads naturally. */
#define problem_set(problem, error, ...) (problem_describe(problem, false, __VA_ARGS__), (error))
#define problem_usage(problem, ...) (problem_describe(problem, true, __VA_ARGS__), -EINVAL)

enum event {
    EVENT_NOTICE,
    EVENT_WARNING,
    EVENT_DISK_LOST,
    EVENT_DISK_BACK,
    EVENT_REPAIRED,
    EVENT_DATA_LOST,
    EVENT_READ_ONLY,
    EVENT_WRITABLE,
    EVENT_DISK_SLOW,
};

/* `hear` may be NULL. It is called from any thread, with locks held: it must not call back. */
struct listener {
    void (*hear)(void *context, enum event event, const char *text);
    void *context;
};

void report(const struct listener *listener, enum event event, const char *format, ...)
    PRINTF_LIKE(3, 4);

#endif
