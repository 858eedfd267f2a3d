/* The disk commands, `restripe` and `compact`: their requests and results. */
#include <errno.h>
#include <string.h>

#include "fs/admin/internal.h"
#include "fs/base/text.h"
#include "fs/reshape/reshape.h"

static int run_add(struct reshape *job, const json_t *request)
{
    char path[PATH_MAX];
    const int error = job_get_path(request, "path", path, job->problem);
    return error ? error : reshape_add(job, path);
}

static int run_remove(struct reshape *job, const json_t *request)
{
    char path[PATH_MAX];
    const int error = job_get_path(request, "path", path, job->problem);
    return error ? error : reshape_remove(job, path);
}

static int run_replace(struct reshape *job, const json_t *request)
{
    char old[PATH_MAX], new[PATH_MAX];
    int error = job_get_path(request, "new", new, job->problem);
    if (!error)
        error = job_get_path(request, "old", old, job->problem);
    return error ? error : reshape_replace(job, old, new);
}

/* What is not asked for stays as it is. */
static int read_code(struct reshape *job, const json_t *asked, struct config *wanted)
{
    const struct xc_shape *now = store_shape(pool_store(job->pool));
    json_t *request = json_deep_copy(asked);
    json_int_t data = now->k, parity = now->m;
    const char *code = now->family;
    int error =
        request ? job_restripe_as(pool_config(job->pool)->path, request, job->problem) : -ENOMEM;
    if (!error &&
        (json_unpack(request, "{s?I, s?I, s?s}", "data", &data, "parity", &parity, "code", &code) ||
         data < 1 || data >= XC_MAX_SHARDS || parity < 1 || parity > XC_MAX_PARITY ||
         data + parity > XC_MAX_SHARDS))
        error = problem_usage(job->problem,
                              "a stripe has at most %d shards, of which 1 to %d are parity. Use "
                              "fewer.",
                              XC_MAX_SHARDS, XC_MAX_PARITY);
    if (!error)
        error = config_set_code(wanted, code, "--code", job->problem);
    wanted->data = (unsigned)data;
    wanted->parity = (unsigned)parity;
    json_decref(request);
    return error;
}

static int run_restripe(struct reshape *job, const json_t *request)
{
    struct config wanted = {0};
    const int error = read_code(job, request, &wanted);
    const struct xc_shape shape = {.family = wanted.code, .k = wanted.data, .m = wanted.parity};
    return error ? error : reshape_restripe(job, &shape);
}

static int run_compact(struct reshape *job, const json_t *request)
{
    (void)request;
    return reshape_compact(job);
}

static const struct command {
    const char *name;
    int (*run)(struct reshape *job, const json_t *request);
    const char *doing;
    const char *old_key, *new_key; /* of its directories in the request */
} commands[] = {
    {"disk add", run_add, "add the disk", NULL, "path"},
    {"disk remove", run_remove, "remove the disk", "path", NULL},
    {"disk replace", run_replace, "replace the disk", "old", "new"},
    {"restripe", run_restripe, "restripe the pool", NULL, NULL},
    {"compact", run_compact, "compact the pool", NULL, NULL},
};

/* The user may have named a directory through a link, and the config needs the pool's spelling. */
static json_t *describe_paths(const struct reshape *job, const struct command *command)
{
    json_t *listed = json_object();
    int failed = 0;
    if (job->listed_new)
        failed |= json_object_set_new(listed, command->new_key, job_path(job->listed_new));
    if (job->listed_old)
        failed |= json_object_set_new(listed, command->old_key, job_path(job->listed_old));
    if (job->keep_old)
        failed |= json_object_set_new(listed, "keep", json_true());
    if (failed)
        json_decref(listed);
    return failed ? NULL : listed;
}

static int conclude(const struct reshape *job, const struct command *command, json_t *notes,
                    json_t **result)
{
    struct pool *pool = job->pool;
    struct pool_health health = {0};
    const int error = job->incomplete ? health_scan(pool, &health, job->progress) : 0;
    health_free(&health);
    if (error)
        return error;

    json_t *general = describe_pool(pool, NULL, NULL, &(struct pool_state){0});
    json_array_extend(notes, general);
    json_decref(general);

    const struct xc_shape *shape = store_shape(pool_store(pool));
    const char *config = pool_config(pool)->path;
    *result = json_pack(
        "{s:b, s:I, s:I, s:{s:s, s:i, s:i}, s:o, s:O, s:o, s:o}", "complete", !job->incomplete,
        "bytes_moved", (json_int_t)job->moved, "available", (json_int_t)pool_usage(pool).available,
        "code", "name", shape->family, "data", (int)shape->k, "parity", (int)shape->m, "lost_files",
        list_lost_files(pool, job->progress), "notes", notes, "config",
        config[0] ? text_json(config) : json_null(), "listed", describe_paths(job, command));
    return !*result ? -ENOMEM : job->incomplete ? EXIT_UNREPAIRED : EXIT_CLEAN;
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
    }
    return NULL;
}

bool job_is_reshape(const char *name)
{
    return find_command(name);
}

int job_reshape(struct pool *pool, const char *name, const json_t *request,
                struct progress *progress, json_t **result, struct problem *problem)
{
    const struct command *command = find_command(name);
    json_t *notes = json_array();
    struct reshape job = {
        .pool = pool, .progress = progress, .problem = problem, .note = add_note, .context = notes};
    problem->text[0] = '\0';

    int code = notes ? reshape_begin(&job) : -ENOMEM;
    if (!code) {
        code = command->run(&job, request);
        reshape_end(&job);
    }
    if (!code)
        code = conclude(&job, command, notes, result);
    json_decref(notes);
    map_clear(&progress->lost);
    if (code < 0 && !problem->text[0])
        pool_explain(code, command->doing, problem);

    /* A job's caller would take these three to mean that the pool is open elsewhere. */
    return code == -EBUSY || code == -EAGAIN || code == -ENOENT ? -EIO : code;
}
