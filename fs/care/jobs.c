#include <errno.h>
#include <string.h>

#include "fs/care/internal.h"

int job_run(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem)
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
    return problem_usage(problem, "the running xorfs has no command \"%s\". Remount the pool.",
                         command);
}

void jobs_cancel(struct pool *pool)
{
    pool->closing = true;
}
