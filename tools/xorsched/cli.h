/* xorsched's arguments, commands and exit codes. */
#ifndef XORSCHED_CLI_H
#define XORSCHED_CLI_H

#include "codec/search/search.h"
#include "sched/xorsched.h"

enum {
    EXIT_FAILED = 8,
    EXIT_USAGE = 16,
};

enum command {
    COMMAND_MATRIX = 1 << 0,
    COMMAND_SCHEDULE = 1 << 1,
    COMMAND_COMPARE = 1 << 2,
};

enum format {
    FORMAT_TEXT,
    FORMAT_JSON,
    FORMAT_DOT,
    FORMAT_C,
};

struct arguments {
    enum command command;
    const char *file; /* NULL for standard input */
    unsigned ms;      /* 0 if not given */

    const char *code;
    struct xc_search search;
    bool has_kind;
    uint32_t lost;

    struct xs_options options;
    enum xs_order order;
    enum format format;
};

/* Each of these returns an exit code, and has printed the reason if that is not 0. */
int arguments_parse(int count, char **words, struct arguments *arguments);
int command_matrix(const struct arguments *arguments);
int command_schedule(const struct arguments *arguments);
int command_compare(const struct arguments *arguments);

/* Prints the message, and returns `code`. */
int complain(int code, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
