#include "fs/admin/jobs.h"

#include <errno.h>
#include <string.h>

#include "fs/admin/internal.h"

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
    if (job_is_reshape(command))
        return job_reshape(pool, command, request, progress, result, problem);
    return problem_usage(problem, "the running xorfs has no command \"%s\". Remount the pool.",
                         command);
}

int job_run(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem)
{
    if (pager_is_waiting(pool_pager(pool))) {
        *result = NULL;
        return problem_set(problem, -EIO, "%s", PAGER_WAITING);
    }
    const int code = dispatch(pool, request, progress, result, problem);
    if ((code == -EIO || code == -EROFS) && pool_check_halted(pool, problem))
        return code;
    return code == -EIO && files_are_uncommittable(pool_files(pool))
               ? problem_set(problem, code, "cannot go on. " UNCOMMITTABLE_ADVICE)
               : code;
}
