#include <errno.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/reshape/reshape.h"

static const struct {
    const char *command;
    int (*work)(struct reshape *job);
    const char *doing;
} reshapes[] = {
    {"disk add", reshape_add, "add the disk"},
    {"disk remove", reshape_remove, "remove the disk"},
    {"disk replace", reshape_replace, "replace the disk"},
    {"restripe", reshape_restripe, "restripe the pool"},
    {"compact", reshape_compact, "compact the pool"},
};

static int dispatch(struct pool *pool, const json_t *request, struct progress *progress,
                    json_t **result, struct problem *problem)
{
    const char *command = json_string_value(json_object_get(request, "command"));
    *result = NULL;
    if (!command)
        return problem_usage(problem, "the request names no command");
    if (strcmp(command, "status") == 0)
        return job_status(pool, progress, result, problem);
    if (strcmp(command, "rebuild") == 0)
        return job_rebuild(pool, progress, result, problem);
    if (strcmp(command, "fsck") == 0)
        return job_fsck(pool, json_is_true(json_object_get(request, "repair")), progress, result,
                        problem);
    if (strcmp(command, "extract") == 0)
        return job_extract(pool, request, progress, result, problem);
    if (strcmp(command, "map") == 0)
        return job_map(pool, request, progress, result, problem);
    struct reshape job = {
        .pool = pool, .request = request, .progress = progress, .problem = problem};
    for (size_t i = 0; i < COUNT(reshapes); i++) {
        if (strcmp(command, reshapes[i].command) == 0)
            return reshape_run(&job, reshapes[i].work, reshapes[i].doing, result);
    }
    return problem_usage(problem, "the running xorfs has no command \"%s\". Remount the pool.",
                         command);
}

static bool was_halted(struct pool *pool, struct problem *problem)
{
    lock_acquire(&pool->members_lock);
    watch_copies(pool);
    const bool halted = pool->halted[0] && pool_why_read_only(pool, problem);
    lock_release(&pool->members_lock);
    return halted;
}

int job_run(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem)
{
    if (pager_is_waiting(pool_pager(pool))) {
        *result = NULL;
        return problem_set(problem, -EIO, "%s", PAGER_WAITING);
    }
    const int code = dispatch(pool, request, progress, result, problem);
    if ((code == -EIO || code == -EROFS) && was_halted(pool, problem))
        return code;
    return code == -EIO && files_are_uncommittable(pool->files)
               ? problem_set(problem, code, "cannot go on. " UNCOMMITTABLE_ADVICE)
               : code;
}

json_t *job_path(const char *path)
{
    json_t *text = json_string(path), *bytes = text ? NULL : json_array();
    for (size_t i = 0; bytes && path[i]; i++) {
        if (json_array_append_new(bytes, json_integer((unsigned char)path[i]))) {
            json_decref(bytes);
            return NULL;
        }
    }
    return text ? text : bytes;
}

int job_get_path(const json_t *request, const char *key, char path[PATH_MAX],
                 struct problem *problem)
{
    const json_t *value = json_object_get(request, key);
    char bytes[PATH_MAX] = "";
    for (size_t i = 0; json_array_size(value) < PATH_MAX && i < json_array_size(value); i++)
        bytes[i] = (char)json_integer_value(json_array_get(value, i));
    const char *text = json_is_string(value) ? json_string_value(value) : bytes;
    if (text[0] != '/' || path_join("/", text, path))
        return problem_usage(problem, "the request's \"%s\" is no absolute path", key);
    return 0;
}

void jobs_cancel(struct pool *pool)
{
    pool->closing = true;
    pool_abandon(pool);
}
