/* The commands on a path within a pool: `extract` and `map`. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/os/mounts.h"
#include "tools/xorfs/cli.h"

/* A path starts at the pool's root, unless it goes through the mount point that POOL names. */
static int inner_path(const struct arguments *arguments, char path[PATH_MAX],
                      struct problem *problem)
{
    const char *pool = arguments->operands[0], *given = arguments->operands[1];
    char top[PATH_MAX], outer[PATH_MAX];
    if (!path_resolve(pool, top) && mounts_find(top, NULL) && !path_absolute(pool, top) &&
        !path_absolute(given, outer) && path_within(outer, top) && given[0])
        given = outer[strlen(top)] ? outer + strlen(top) : "/";
    if (!given[0] || path_join("/", given, path))
        return problem_usage(problem, "\"%.60s\" is no usable path. The pool's root is /.", given);
    return 0;
}

static void print_extracted(const json_t *result, const char *pool, int code)
{
    (void)pool;
    printf("Copied %" PRIu64 " names and %s.\n", field_number(result, "files"),
           size_text(field_number(result, "bytes_written")).text);
    print_notes(result);
    if (code != EXIT_CLEAN)
        puts("\nIn the copies of those, what could not be read is zeros.");
}

int command_extract(const struct arguments *arguments)
{
    char path[PATH_MAX], destination[PATH_MAX];
    struct problem problem;
    int error = inner_path(arguments, path, &problem);
    if (!error)
        error = operand_path(arguments, 2, destination, &problem);
    if (error)
        return print_problem(error, &problem);
    return job_command(arguments,
                       json_pack("{s:s, s:o, s:o}", "command", "extract", "path", job_path(path),
                                 "destination", job_path(destination)),
                       print_extracted);
}

/* ---- map ---- */

static char shard_mark(const json_t *piece, size_t disk)
{
    const json_t *shards = json_object_get(piece, "shards");
    for (size_t i = 0; i < json_array_size(shards); i++) {
        const json_t *shard = json_array_get(shards, i);
        const char *state = field_text(shard, "state");
        if (!json_is_integer(json_object_get(shard, "disk")) || field_number(shard, "disk") != disk)
            continue;
        if (strcmp(state, "sound") != 0)
            return strcmp(state, "missing") == 0 ? 'x' : '!';
        return strcmp(field_text(shard, "role"), "data") == 0 ? 'D' : 'P';
    }
    return '.';
}

static void print_piece(const json_t *piece, size_t disks)
{
    const json_t *shape = json_object_get(piece, "code");
    char code[48];
    snprintf(code, sizeof code, "%s %" PRIu64 "+%" PRIu64, field_text(shape, "name"),
             field_number(shape, "data"), field_number(shape, "parity"));
    printf("  %10s %10s %7" PRIu64 "  %-17s", size_text(field_number(piece, "offset")).text,
           size_text(field_number(piece, "bytes")).text, field_number(piece, "extents"), code);
    for (size_t i = 0; i < disks; i++)
        printf("  %c", shard_mark(piece, i));
    if (json_is_true(json_object_get(piece, "readable")))
        printf("  %9" PRIu64 "\n", field_number(piece, "tolerance"));
    else
        printf("  %9s\n", "LOST");
}

static void print_map(const json_t *result, const char *pool, int code)
{
    const json_t *disks = json_object_get(result, "disks");
    const json_t *pieces = json_object_get(result, "pieces");
    (void)pool, (void)code;
    print_escaped(stdout, field_text(result, "path"));
    printf(": %s, of which %s is stored; %s\n", size_text(field_number(result, "size")).text,
           size_text(field_number(result, "stored")).text, field_text(result, "state"));
    if (!json_array_size(pieces))
        return;
    printf("\n  %10s %10s %7s  %-17s", "FROM", "BYTES", "EXTENTS", "CODE");
    for (size_t i = 0; i < json_array_size(disks); i++)
        printf(" %2zu", i + 1);
    puts("  TOLERANCE");
    for (size_t i = 0; i < json_array_size(pieces); i++)
        print_piece(json_array_get(pieces, i), json_array_size(disks));
    puts("\n  D data   P parity   x missing   ! damaged   . nothing of this part\n");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        printf("  %2zu  ", i + 1);
        print_escaped(stdout, field_text(disk, "path"));
        puts(json_is_true(json_object_get(disk, "online")) ? "" : "  (not working)");
    }
}

int command_map(const struct arguments *arguments)
{
    char path[PATH_MAX];
    struct problem problem;
    const int error = inner_path(arguments, path, &problem);
    if (error)
        return print_problem(error, &problem);
    return job_command(arguments, json_pack("{s:s, s:o}", "command", "map", "path", job_path(path)),
                       print_map);
}
