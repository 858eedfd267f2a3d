/* `status` for people. */
#include <inttypes.h>
#include <time.h>

#include "tools/xorfs/cli.h"

static void print_action(const char *pool, int code)
{
    if (code == EXIT_CLEAN)
        return;
    fputs(code == EXIT_MENDED ? "    action: every file is still readable. Run: xorfs rebuild "
                              : "    action: bring back the missing disks if you can. If not, "
                                "restore the files below\n"
                                "            from a backup. Then run: xorfs rebuild ",
          stdout);
    print_escaped(stdout, pool);
    putchar('\n');
}

static void print_disks(const json_t *disks)
{
    printf("\n  %-10s %10s %10s %5s %5s %5s  %s\n", "STATE", "USED", "FREE", "READ", "WRITE",
           "CKSUM", "DISK");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i), *errors = json_object_get(disk, "errors");
        printf("  %-10s %10s %10s %5" PRIu64 " %5" PRIu64 " %5" PRIu64 "  ",
               field_text(disk, "state"), size_text(field_number(disk, "used")).text,
               size_text(field_number(disk, "free")).text, field_number(errors, "read"),
               field_number(errors, "write"), field_number(errors, "checksum"));
        print_escaped(stdout, field_text(disk, "path"));
        putchar('\n');
    }
}

void print_status(const json_t *result, const char *pool, int code)
{
    const json_t *shape = json_object_get(result, "code");
    const uint64_t tolerance = field_number(result, "tolerance");
    const time_t checked = (time_t)field_number(result, "last_check");
    char when[32] = "never";
    struct tm local;
    if (checked && localtime_r(&checked, &local))
        strftime(when, sizeof when, "%Y-%m-%d %H:%M", &local);

    printf("     state: %s\n", field_text(result, "state"));
    printf(" tolerance: %" PRIu64 " more disk%s may fail\n", tolerance, tolerance == 1 ? "" : "s");
    print_action(pool, code);
    printf("      code: %s %" PRIu64 "+%" PRIu64 "\n", field_text(shape, "name"),
           field_number(shape, "data"), field_number(shape, "parity"));
    printf("     space: %s used, %s available\n", size_text(field_number(result, "used")).text,
           size_text(field_number(result, "available")).text);
    printf("last check: %s\n", when);
    print_disks(json_object_get(result, "disks"));
    print_findings(result);
}
