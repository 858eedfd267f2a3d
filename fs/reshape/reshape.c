/* The frame of a job that changes a pool's members, code or layout. */
#include "fs/reshape/reshape.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/base/clock.h"
#include "fs/base/text.h"

enum {
    WAIT_MS = 50
};

void reshape_note(struct reshape *job, const char *format, ...)
{
    char text[sizeof job->problem->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    json_array_append_new(job->notes, text_json(text));
}

int reshape_advance(struct reshape *job, uint64_t bytes)
{
    job->progress->done = min_u64(job->progress->done + bytes, job->progress->total);
    return progress_pause(job->pool, job->progress);
}

int reshape_enter(struct reshape *job, bool forced)
{
    const int error = epoch_enter(job->pool, forced, job->progress, job->problem);
    job->entered = !error;
    job->forced = forced;
    return error ? error : files_commit(job->pool->files);
}

static int await_others(struct reshape *job)
{
    while (atomic_exchange(&job->pool->reshaping, true)) {
        clock_sleep(WAIT_MS);
        if (progress_pause(job->pool, job->progress))
            return -ECANCELED;
    }
    return 0;
}

static int describe(struct reshape *job, json_t **result)
{
    struct pool *pool = job->pool;
    struct pool_health health = {0};
    const int error = job->incomplete ? health_scan(pool, &health, job->progress) : 0;
    health_free(&health);
    if (error)
        return error;
    lock_acquire(&pool->members_lock);
    json_t *notes = status_notes(pool);
    lock_release(&pool->members_lock);
    json_array_extend(job->notes, notes);
    json_decref(notes);
    const struct xc_shape *shape = store_shape(pool->store);
    const char *config = pool->config->path;
    *result = json_pack("{s:b, s:I, s:I, s:{s:s, s:i, s:i}, s:o, s:O, s:o, s:O}", "complete",
                        !job->incomplete, "bytes_moved", (json_int_t)job->moved, "available",
                        (json_int_t)pool_usage(pool).available, "code", "name", shape->family,
                        "data", (int)shape->k, "parity", (int)shape->m, "lost_files",
                        health_lost_files(pool, job->progress), "notes", job->notes, "config",
                        config[0] ? text_json(config) : json_null(), "listed", job->listed);
    return !*result ? -ENOMEM : job->incomplete ? EXIT_UNREPAIRED : EXIT_CLEAN;
}

int reshape_run(struct reshape *job, int (*work)(struct reshape *job), const char *doing,
                json_t **result)
{
    job->problem->text[0] = '\0';
    job->notes = json_array();
    job->listed = json_object();
    int code = job->notes && job->listed ? await_others(job) : -ENOMEM;
    if (!code) {
        status_refresh(job->pool, false);
        code = work(job);
        if (job->entered)
            epoch_leave(job->pool, job->forced);
        job->pool->reshaping = false;
    }
    if (!code)
        code = describe(job, result);
    json_decref(job->notes);
    json_decref(job->listed);
    map_clear(&job->progress->lost);
    if (code < 0 && !job->problem->text[0])
        pool_explain(code, doing, job->problem);
    /* To a job's caller, these mean that the pool is elsewhere. */
    return code == -EBUSY || code == -EAGAIN || code == -ENOENT ? -EIO : code;
}

/* ---- Segments ---- */

int reshape_measure(struct pool *pool, const struct segment *segment, struct footprint *footprint)
{
    struct liveness live;
    struct stripe stripe;
    catalog_lock(pool->catalog);
    int error = extents_cover(pool->catalog, segment->row.number, &footprint->live);
    if (!error)
        error = store_liveness(pool->store, segment, &live);
    catalog_unlock(pool->catalog, 0);
    footprint->shard = SHARD_HEADER;
    for (uint32_t row = 0; !error && segment_locate(segment, row, &stripe); row += stripe.rows) {
        if (liveness_any(&live, &stripe))
            footprint->shard += stripe.rows * segment_stride(segment, segment->k);
    }
    return error;
}

void forecast_rewrite(struct forecast *forecast, const struct segment *segment,
                      const struct footprint *footprint)
{
    forecast->live += footprint->live;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct free_space *space = space_list_find(&forecast->spaces, segment->row.disks[i]);
        if (space)
            space->bytes += footprint->shard;
    }
}

uint64_t forecast_shortfall(const struct forecast *forecast, unsigned k, unsigned m)
{
    return forecast->live - min_u64(forecast->live, space_list_capacity(forecast->spaces, k, m));
}
