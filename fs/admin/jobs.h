/*
 * The work that a user asks for. A job runs on an open pool, mounted or not, can be stopped and run
 * again, and gives its result as the JSON that the command prints.
 */
#ifndef XORFS_ADMIN_JOBS_H
#define XORFS_ADMIN_JOBS_H

#include <jansson.h>

#include "fs/pool/job.h"

/* The exit codes of every command, which are those of fsck(8). */
enum exit_code {
    EXIT_CLEAN = 0,
    EXIT_REPAIRED = 1, /* for status: degraded */
    EXIT_UNREPAIRED = 4,
    EXIT_FAILED = 8,
    EXIT_USAGE = 16,
    EXIT_CANCELLED = 32,
};

/*
 * Each returns an exit code and sets *result, or returns a negative errno and sets *problem.
 * `request` is a JSON object with the "command" and its arguments.
 */
int job_run(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem);

int job_status(struct pool *pool, struct progress *progress, json_t **result,
               struct problem *problem);
int job_rebuild(struct pool *pool, struct progress *progress, json_t **result,
                struct problem *problem);
int job_fsck(struct pool *pool, bool repair, struct progress *progress, json_t **result,
             struct problem *problem);

/*
 * The other commands of job_run, and their arguments. Paths are absolute, and come from job_path.
 *
 *   "disk add"      "path"
 *   "disk remove"   "path"
 *   "disk replace"  "old", "new"
 *   "restripe"      any of "data", "parity" and "code"; with none, what the config file asks for
 *   "compact"
 *   "extract"       "path" within the pool, "destination"
 *   "map"           "path" within the pool
 *
 * The first five run one at a time, and keep the pool's config and its file up to date. Their
 * results have "complete", "bytes_moved", "available", "code", "lost_files", "notes" and "config",
 * which is that file or null.
 */

int job_extract(struct pool *pool, const json_t *request, struct progress *progress,
                json_t **result, struct problem *problem);
int job_map(struct pool *pool, const json_t *request, struct progress *progress, json_t **result,
            struct problem *problem);

/* A path for a request: a string, or its bytes where it is not UTF-8. NULL when out of memory. */
json_t *job_path(const char *path);

/* Reads one back, and refuses one that is not absolute. */
int job_get_path(const json_t *request, const char *key, char path[PATH_MAX],
                 struct problem *problem);

/* Adds what a config file asks for to a "restripe" request that asks for nothing. */
int job_restripe_as(const char *config_path, json_t *request, struct problem *problem);

#endif
