/* What the commands of `xorfs` share: parsed arguments, running a job, and printing results. */
#ifndef XORFS_TOOLS_CLI_H
#define XORFS_TOOLS_CLI_H

#include "fs/control/client.h"

/* Bits of `command.options`. */
enum {
    OPTION_DATA = 1 << 0,
    OPTION_PARITY = 1 << 1,
    OPTION_CODE = 1 << 2,
    OPTION_JSON = 1 << 3,
    OPTION_DRY_RUN = 1 << 4,
    OPTION_FOREGROUND = 1 << 5,
    OPTION_MOUNT = 1 << 6,
    OPTION_KEEP = 1 << 7,
    OPTION_HELP = 1 << 8,
    OPTION_PROMETHEUS = 1 << 9,
    OPTION_YES = 1 << 10,
    OPTION_PREEN = 1 << 11,
    OPTION_FORCE = 1 << 12,
};

struct arguments {
    unsigned given; /* OPTION_ bits of the options on the command line */
    unsigned data, parity;
    const char *code, *keep;
    char mount_options[4096];
    char **operands;
    size_t count;
};

struct command {
    const char *name, *synopsis, *summary, *details;
    unsigned options;
    size_t operands_min, operands_max;
    int (*run)(const struct arguments *arguments);
};

/* `argv` holds what follows the command's name. Its operands are moved to the front. */
int arguments_parse(const struct command *command, int argc, char **argv,
                    struct arguments *arguments, struct problem *problem);
/* Prints the command's options, for --help. */
void arguments_describe(const struct command *command);

/*
 * Rewrites what fsck(8) passes on, such as -fy or -C 0, as the options of `xorfs fsck`. `out` must
 * have a capacity of argc + FSCK_OPTIONS. Returns how many words it holds.
 */
enum {
    FSCK_OPTIONS = 3
};
int arguments_from_fsck(int argc, char **argv, char **out);

/* Each returns an exit code. */
int command_init(const struct arguments *arguments);
int command_mount(const struct arguments *arguments);
int command_unmount(const struct arguments *arguments);
int command_status(const struct arguments *arguments);
int command_rebuild(const struct arguments *arguments);
int command_fsck(const struct arguments *arguments);
int command_disk_add(const struct arguments *arguments);
int command_disk_remove(const struct arguments *arguments);
int command_disk_replace(const struct arguments *arguments);
int command_restripe(const struct arguments *arguments);
int command_compact(const struct arguments *arguments);
int command_extract(const struct arguments *arguments);
int command_map(const struct arguments *arguments);

/* What umount(8) runs, with its arguments and exit codes. */
int command_umount_helper(int argc, char **argv);

/*
 * Runs a job on the first operand, with a progress meter and Ctrl-C, and prints its result: as JSON
 * if that was asked for, else through `print`. Takes the reference to `request`.
 */
int job_command(const struct arguments *arguments, json_t *request,
                void (*print)(const json_t *result, const char *pool, int code));

/* job_command in two steps. *result is NULL if there was a problem, which job_fetch has printed. */
int job_fetch(const struct arguments *arguments, json_t *request, json_t **result);
int job_show(const struct arguments *arguments, json_t *result, int code,
             void (*print)(const json_t *result, const char *pool, int code));

/* An operand as an absolute path. */
int operand_path(const struct arguments *arguments, size_t index, char path[PATH_MAX],
                 struct problem *problem);

/* ---- Output ---- */

/* Prints events on standard error. */
extern const struct listener terminal_listener;

/* Prints the problem, and returns the exit code for it. */
int print_problem(int error, const struct problem *problem);

/* Prints untrusted text, such as a file name, with its control characters made harmless. */
void print_escaped(FILE *stream, const char *text);

struct size_text {
    char text[24];
};

struct size_text size_text(uint64_t bytes);

uint64_t field_number(const json_t *object, const char *key);
const char *field_text(const json_t *object, const char *key);

/* Prints the "notes" and "lost_files" of a result. */
void print_notes(const json_t *result);
void print_status(const json_t *result, const char *pool, int code);
void print_metrics(const json_t *result, const char *pool, int code);

#endif
