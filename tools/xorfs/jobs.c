/* Running a job on a pool, mounted or not, and the commands `status`, `rebuild` and `fsck`. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "tools/xorfs/cli.h"

enum {
    METER_MS = 500
};

static volatile sig_atomic_t cancelled;

struct meter {
    uint64_t started, drawn;
    bool visible;
};

static void cancel(int signal)
{
    (void)signal;
    cancelled = 1;
}

static void draw_meter(void *context, uint64_t done, uint64_t total)
{
    struct meter *meter = context;
    const uint64_t now = clock_ms();
    if (!total || !done || done > total || now - meter->drawn < METER_MS)
        return;
    const double rate = (double)done * 1000 / (double)(now - meter->started);
    const uint64_t left = (uint64_t)((double)(total - done) / rate);
    fprintf(stderr, "\r\033[K%3.0f%%  %s of %s  %s/s  %" PRIu64 ":%02u:%02u left",
            100.0 * (double)done / (double)total, size_text(done).text, size_text(total).text,
            size_text((uint64_t)rate).text, left / 3600, (unsigned)(left / 60 % 60),
            (unsigned)(left % 60));
    meter->drawn = now;
    meter->visible = true;
}

int job_fetch(const struct arguments *arguments, json_t *request, json_t **result)
{
    /* A second Ctrl-C ends the process at once, which is safe too. */
    const struct sigaction action = {.sa_handler = cancel, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);

    char keep[PATH_MAX];
    struct meter meter = {.started = clock_ms(), .drawn = clock_ms()};
    struct client client = {.name = arguments->operands[0],
                            .options = pool_defaults(&terminal_listener),
                            .cancelled = &cancelled,
                            .advance = isatty(STDERR_FILENO) ? draw_meter : NULL,
                            .context = &meter};
    client.options.take_over = arguments->given & OPTION_FORCE;
    if (arguments->keep)
        client.options.keep = path_absolute(arguments->keep, keep) ? arguments->keep : keep;
    struct problem problem = {0};
    const int code = client_run(&client, request, result, &problem);
    json_decref(request);
    if (meter.visible)
        fputs("\r\033[K", stderr);
    if (!*result)
        print_problem(-EIO, &problem);
    return code;
}

int job_show(const struct arguments *arguments, json_t *result, int code,
             void (*print)(const json_t *result, const char *pool, int code))
{
    /* "listed" is only for updating the config (see reshape.c), and is no part of the output. */
    json_object_del(result, "listed");
    if (result && arguments->given & OPTION_JSON) {
        json_dumpf(result, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(7) | JSON_ENSURE_ASCII);
        putchar('\n');
    } else if (result) {
        print(result, arguments->operands[0], code);
    }
    json_decref(result);
    return code;
}

int job_command(const struct arguments *arguments, json_t *request,
                void (*print)(const json_t *result, const char *pool, int code))
{
    json_t *result;
    const int code = job_fetch(arguments, request, &result);
    return job_show(arguments, result, code, print);
}

int command_status(const struct arguments *arguments)
{
    const bool metrics = arguments->given & OPTION_PROMETHEUS;
    struct problem problem;
    if (metrics && arguments->given & OPTION_JSON)
        return print_problem(
            problem_usage(&problem, "--json and --prometheus are two formats. Choose one."),
            &problem);
    return job_command(arguments, json_pack("{s:s}", "command", "status"),
                       metrics ? print_metrics : print_status);
}

static void print_repairs(const json_t *result, const char *pool, int code)
{
    const uint64_t found = field_number(result, "errors_found");
    printf("Read %s and wrote %s. ", size_text(field_number(result, "bytes_read")).text,
           size_text(field_number(result, "bytes_written")).text);
    if (found)
        printf("Found %" PRIu64
               " missing or damaged shards, labels and catalog copies, and repaired "
               "%" PRIu64 ".\n",
               found, field_number(result, "errors_repaired"));
    else
        puts("Found no damage on the disks that are here.");
    print_notes(result);
    if (code != EXIT_UNREPAIRED) {
        puts("The pool is whole.");
        return;
    }
    fputs("The pool is not whole. For what to do next, run: xorfs status ", stdout);
    print_escaped(stdout, pool);
    putchar('\n');
}

int command_rebuild(const struct arguments *arguments)
{
    return job_command(arguments, json_pack("{s:s}", "command", "rebuild"), print_repairs);
}

static void print_summary(const json_t *result, const char *pool, int code)
{
    if (code != EXIT_CLEAN) {
        print_status(result, pool, code);
        return;
    }
    print_escaped(stdout, pool);
    puts(": healthy");
}

/*
 * `fsck -p`, the check at boot, is only a `status`. A pool needs no repair after a crash, and a
 * boot must wait neither for a scrub nor for a missing disk.
 */
static int preen(const struct arguments *arguments)
{
    const int code = job_command(arguments, json_pack("{s:s}", "command", "status"), print_summary);
    return code == EXIT_REPAIRED ? EXIT_CLEAN : code == EXIT_FAILED ? EXIT_UNREPAIRED : code;
}

int command_fsck(const struct arguments *arguments)
{
    struct problem problem;
    if (arguments->given & OPTION_DRY_RUN && arguments->given & OPTION_YES)
        return print_problem(
            problem_usage(&problem, "-n and -y contradict each other. Choose one."), &problem);
    if (arguments->given & OPTION_PREEN)
        return preen(arguments);
    const bool repair = !(arguments->given & OPTION_DRY_RUN);
    return job_command(arguments, json_pack("{s:s, s:b}", "command", "fsck", "repair", repair),
                       print_repairs);
}
