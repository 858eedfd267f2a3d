/* Prints the result of `status` as text for people. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "tools/xorfs/cli.h"

enum {
    BAR_WIDTH = 12
};

static bool wants_colour(void)
{
    const char *terminal = getenv("TERM"), *no_color = getenv("NO_COLOR");
    return isatty(STDOUT_FILENO) && !(no_color && *no_color) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

static void print_state(const char *state, int width)
{
    enum {
        RED = 31,
        GREEN = 32,
        YELLOW = 33
    };
    const bool good = !strcmp(state, "healthy") || !strcmp(state, "online");
    const bool bad =
        !strcmp(state, "damaged") || !strcmp(state, "missing") || !strcmp(state, "failed");
    if (wants_colour())
        printf("\033[1;%dm%-*s\033[0m", good ? GREEN : bad ? RED : YELLOW, width, state);
    else
        printf("%-*s", width, state);
}

static void print_action(const char *pool, int code)
{
    if (code == EXIT_CLEAN)
        return;
    fputs(code == EXIT_REPAIRED
              ? "    status: Every file can be read, but something that protects them is missing.\n"
                "    action: Bring back or replace any lost drive, then run: xorfs rebuild "
              : "    status: Some data cannot be read, because too many of its disks are gone or "
                "bad.\n"
                "    action: Bring back any lost drive that you can, or restore the files below "
                "from\n"
                "            a backup. Then run: xorfs rebuild ",
          stdout);
    print_escaped(stdout, pool);
    putchar('\n');
}

static void print_usage(uint64_t used, uint64_t free_bytes)
{
    if (!used && !free_bytes) {
        printf(" %*s %10s %10s", BAR_WIDTH + 7, "", "-", "-");
        return;
    }
    const double share = (double)used / ((double)used + (double)free_bytes);
    fputs(" [", stdout);
    for (int i = 0; i < BAR_WIDTH; i++)
        putchar(i + 0.5 < share * BAR_WIDTH ? '#' : '.');
    printf("] %3.0f%% %10s %10s", share * 100, size_text(used).text, size_text(free_bytes).text);
}

static void print_disks(const json_t *disks)
{
    printf("\n  %-10s %-*s %10s %10s %5s %5s %5s  %s\n", "STATE", BAR_WIDTH + 7, "USAGE", "USED",
           "FREE", "READ", "WRITE", "CKSUM", "DISK");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i), *errors = json_object_get(disk, "errors");
        fputs("  ", stdout);
        print_state(field_text(disk, "state"), 10);
        print_usage(field_number(disk, "used"), field_number(disk, "free"));
        printf(" %5" PRIu64 " %5" PRIu64 " %5" PRIu64 "  ", field_number(errors, "read"),
               field_number(errors, "write"), field_number(errors, "checksum"));
        print_escaped(stdout, field_text(disk, "path"));
        putchar('\n');
    }
}

void print_status(const json_t *result, const char *pool, int code)
{
    const json_t *pool_code = json_object_get(result, "code");
    const uint64_t tolerance = field_number(result, "tolerance");
    const time_t checked = (time_t)field_number(result, "last_check");
    char when[32] = "never";
    struct tm local;
    if (checked && localtime_r(&checked, &local))
        strftime(when, sizeof when, "%Y-%m-%d %H:%M", &local);

    fputs("     state: ", stdout);
    print_state(field_text(result, "state"), 0);
    printf("\n tolerance: %" PRIu64 " more disk%s may fail\n", tolerance,
           tolerance == 1 ? "" : "s");
    print_action(pool, code);
    printf("      code: %s %" PRIu64 "+%" PRIu64 "\n", field_text(pool_code, "name"),
           field_number(pool_code, "data"), field_number(pool_code, "parity"));
    printf("     space: %s used, %s available\n", size_text(field_number(result, "used")).text,
           size_text(field_number(result, "available")).text);
    printf("last check: %s\n", when);
    print_disks(json_object_get(result, "disks"));
    print_notes(result);
}
