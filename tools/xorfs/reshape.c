/* The commands that change a pool's disks, code and layout. */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/path.h"
#include "fs/config/amend.h"
#include "fs/os/mounts.h"
#include "tools/xorfs/cli.h"

static bool names_config(const struct arguments *arguments, char path[PATH_MAX])
{
    struct stat status;
    return !path_resolve(arguments->operands[0], path) && !mounts_find(path, NULL) &&
           !stat(path, &status) && S_ISREG(status.st_mode);
}

/*
 * Applies a job's change to the config that the user named, unless the job has done so. A server
 * that was started from a disk, or from another config, does not know this file.
 */
static int amend_named_config(const struct arguments *arguments, json_t *result,
                              const struct amendment *amendment, int code)
{
    char path[PATH_MAX];
    struct problem problem;
    if (!result || !names_config(arguments, path) || !strcmp(path, field_text(result, "config")))
        return code;
    const int error = amend_file(path, amendment, &problem);
    if (error)
        return print_problem(error, &problem);
    json_object_set_new(result, "config", job_path(path));
    return code;
}

static void print_outcome(const json_t *result)
{
    const json_t *pool_code = json_object_get(result, "code");
    printf("Moved %s. The pool is %s %" PRIu64 "+%" PRIu64 ", with %s available.\n",
           size_text(field_number(result, "bytes_moved")).text, field_text(pool_code, "name"),
           field_number(pool_code, "data"), field_number(pool_code, "parity"),
           size_text(field_number(result, "available")).text);
    print_notes(result);
}

static void print_layout(const json_t *result, const char *pool, int code)
{
    (void)pool;
    print_outcome(result);
    if (code != EXIT_CLEAN)
        puts("Data that cannot be read was left as it is.");
}

static void print_change(const json_t *result, const char *headline)
{
    puts(headline);
    print_outcome(result);
    if (json_is_null(json_object_get(result, "config")))
        puts("The pool was opened without its config. If you keep one, change its list of disks.");
}

static void print_added(const json_t *result, const char *pool, int code)
{
    (void)code;
    print_change(result, "The disk is in the pool, and takes new data.");
    fputs("To spread the old data too, run: xorfs restripe ", stdout);
    print_escaped(stdout, pool);
    putchar('\n');
}

static void print_removed(const json_t *result, const char *pool, int code)
{
    (void)pool;
    print_change(result, code == EXIT_CLEAN
                             ? "The old disk is out of the pool, and can be taken away."
                             : "The work is not complete: keep the old disk.");
}

/* For a removed directory whose files were kept, because they may matter to someone else. */
static void print_unlisted(const json_t *result, const char *pool, int code)
{
    if (code == EXIT_CLEAN)
        print_change(result,
                     "The pool no longer lists the directory, and has left its files alone.");
    else
        print_removed(result, pool, code);
}

/* The path by which the pool knows a directory that the user may have named through a link. */
static const char *listed_as(const json_t *result, const char *key, const char *given,
                             char listed[PATH_MAX])
{
    struct problem problem;
    return !given || job_get_path(json_object_get(result, "listed"), key, listed, &problem)
               ? given
               : listed;
}

static int change_disks(const struct arguments *arguments, json_t *request, const char *add,
                        const char *drop)
{
    json_t *result;
    char new[PATH_MAX], old[PATH_MAX];
    int code = job_fetch(arguments, request, &result);
    const char *add_alias = listed_as(result, drop ? "new" : "path", add, new);
    const char *drop_alias = listed_as(result, add ? "old" : "path", drop, old);
    const bool same = add && drop && (!strcmp(add, drop) || !strcmp(add_alias, drop_alias));
    const struct amendment amendment = {.add = add,
                                        .drop = code || same ? NULL : drop,
                                        .add_alias = add_alias,
                                        .drop_alias = drop_alias};
    const int job_code = code;
    const bool keep = json_is_true(json_object_get(json_object_get(result, "listed"), "keep"));
    code = amend_named_config(arguments, result, &amendment, code);
    job_show(arguments, result, job_code,
             same    ? print_layout
             : !drop ? print_added
             : keep  ? print_unlisted
                     : print_removed);
    return code;
}

static int add_or_remove(const struct arguments *arguments, bool add)
{
    char path[PATH_MAX];
    struct problem problem;
    const int error = operand_path(arguments, 1, path, &problem);
    if (error)
        return print_problem(error, &problem);
    json_t *request = json_pack("{s:s, s:o}", "command", add ? "disk add" : "disk remove", "path",
                                job_path(path));
    return change_disks(arguments, request, add ? path : NULL, add ? NULL : path);
}

int command_disk_add(const struct arguments *arguments)
{
    return add_or_remove(arguments, true);
}

int command_disk_remove(const struct arguments *arguments)
{
    return add_or_remove(arguments, false);
}

int command_disk_replace(const struct arguments *arguments)
{
    char old[PATH_MAX], new[PATH_MAX];
    struct problem problem;
    int error = operand_path(arguments, 1, old, &problem);
    if (!error)
        error = operand_path(arguments, 2, new, &problem);
    if (error)
        return print_problem(error, &problem);
    return change_disks(arguments,
                        json_pack("{s:s, s:o, s:o}", "command", "disk replace", "old",
                                  job_path(old), "new", job_path(new)),
                        new, old);
}

static int add_code_to_request(const struct arguments *arguments, json_t *request,
                               struct problem *problem)
{
    struct config named = {0};
    char path[PATH_MAX];
    const int error =
        arguments->code ? config_set_code(&named, arguments->code, "--code", problem) : 0;
    if (error)
        return error;
    if (arguments->data)
        json_object_set_new(request, "data", json_integer(arguments->data));
    if (arguments->parity)
        json_object_set_new(request, "parity", json_integer(arguments->parity));
    if (arguments->code)
        json_object_set_new(request, "code", json_string(named.code));
    return names_config(arguments, path) ? job_restripe_as(path, request, problem) : 0;
}

int command_restripe(const struct arguments *arguments)
{
    struct problem problem;
    json_t *request = json_pack("{s:s}", "command", "restripe"), *result;
    const int error = add_code_to_request(arguments, request, &problem);
    if (error) {
        json_decref(request);
        return print_problem(error, &problem);
    }
    const int job_code = job_fetch(arguments, request, &result);
    const json_t *pool_code = json_object_get(result, "code");
    const struct amendment amendment = {.data = (unsigned)field_number(pool_code, "data"),
                                        .parity = (unsigned)field_number(pool_code, "parity"),
                                        .code = field_text(pool_code, "name")};
    const int code = amend_named_config(arguments, result, &amendment, job_code);
    job_show(arguments, result, job_code, print_layout);
    return code;
}

int command_compact(const struct arguments *arguments)
{
    return job_command(arguments, json_pack("{s:s}", "command", "compact"), print_layout);
}
