/* `rebuild` and `fsck`: running them, and saying what is left. fs/repair/ does the work. */
#include <errno.h>

#include "fs/admin/internal.h"
#include "fs/repair/rebuild.h"
#include "fs/repair/scrub.h"

/* A fresh health scan decides whether the pool is whole. `faults` are a scrub's notes, or NULL. */
static int conclude(struct pool *pool, struct progress *progress, json_t *faults,
                    const struct lost_pages *losses, json_t **result)
{
    struct pool_health health;
    const bool unverified = health_is_unverified(pool);
    const int error = health_scan(pool, &health, progress);
    json_t *lost = error ? NULL : list_lost_files(pool, progress);

    struct pool_state state;
    json_t *notes = describe_pool(pool, NULL, NULL, &state);
    const bool whole = !health.degraded && !json_array_size(lost) && !json_array_size(faults) &&
                       state.current == state.members && !progress->untouched && !losses->pages &&
                       !unverified;
    add_lost_page_notes(losses, notes);
    json_array_extend(notes, faults);

    *result =
        json_pack("{s:b, s:I, s:I, s:I, s:I, s:I, s:o, s:o}", "complete", whole, "bytes_read",
                  (json_int_t)progress->bytes_read, "bytes_written",
                  (json_int_t)progress->bytes_written, "errors_found", (json_int_t)progress->found,
                  "errors_repaired", (json_int_t)progress->repaired, "degraded_segments",
                  (json_int_t)health.degraded, "lost_files", lost, "notes", notes);
    health_free(&health);
    if (!*result)
        return error ? error : -EIO;
    return whole ? EXIT_CLEAN : EXIT_UNREPAIRED;
}

int job_rebuild(struct pool *pool, struct progress *progress, json_t **result,
                struct problem *problem)
{
    struct lost_pages losses = {0};
    pool_refresh(pool, false);
    int code = pool_begin_job(pool, true, progress, problem);
    if (code)
        return code;
    code = rebuild_pool(pool, REPAIR_KNOWN, true, progress, &losses);
    pool_end_job(pool, true);
    if (!code)
        code = conclude(pool, progress, NULL, &losses, result);
    map_clear(&progress->lost);
    return code < 0 ? pool_explain(code, "rebuild the pool", problem) : code;
}

int job_fsck(struct pool *pool, bool repair, struct progress *progress, json_t **result,
             struct problem *problem)
{
    json_t *faults = json_array();
    struct scrub scrub = {.repair = repair, .note = add_note, .context = faults};
    int code = faults ? scrub_pool(pool, &scrub, progress) : -ENOMEM;
    if (!code)
        code = conclude(pool, progress, faults, &scrub.lost, result);
    json_decref(faults);
    map_clear(&progress->lost);
    if (code < 0)
        return pool_explain(code, "check the pool", problem);
    return code == EXIT_CLEAN && progress->found ? EXIT_REPAIRED : code;
}
