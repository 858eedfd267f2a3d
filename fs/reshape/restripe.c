/* Changing the code: first for all new data, in one commit, and then segment by segment. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "fs/repair/reclaim.h"
#include "fs/reshape/reshape.h"

/* Each pass frees room on disks that the one before found full. */
enum {
    WIDENING_PASSES = 4
};

int job_restripe_as(const char *config_path, json_t *request, struct problem *problem)
{
    if (json_object_get(request, "data") || json_object_get(request, "parity") ||
        json_object_get(request, "code") || access(config_path, F_OK))
        return 0;
    struct config config;
    int error = config_init(&config, config_path, problem);
    if (!error)
        error = config_read(&config, problem);
    if (!error && config.data)
        error = json_object_set_new(request, "data", json_integer(config.data)) ? -ENOMEM : 0;
    if (!error && config.parity)
        error = json_object_set_new(request, "parity", json_integer(config.parity)) ? -ENOMEM : 0;
    if (!error && config.code[0])
        error = json_object_set_new(request, "code", json_string(config.code)) ? -ENOMEM : 0;
    config_free(&config);
    return error == -ENOMEM ? pool_explain(error, "read the config", problem) : error;
}

/* What is not asked for stays as it is. */
static int read_wish(struct reshape *job, struct config *wish)
{
    const struct xc_shape *now = store_shape(job->pool->store);
    json_t *request = json_deep_copy(job->request);
    json_int_t data = now->k, parity = now->m;
    const char *code = now->family;
    int error = request ? job_restripe_as(job->pool->config->path, request, job->problem) : -ENOMEM;
    if (!error &&
        (json_unpack(request, "{s?I, s?I, s?s}", "data", &data, "parity", &parity, "code", &code) ||
         data < 1 || data >= XC_MAX_SHARDS || parity < 1 || parity > XC_MAX_PARITY ||
         data + parity > XC_MAX_SHARDS))
        error = problem_usage(job->problem,
                              "a stripe has at most %d shards, of which 1 to %d are parity. Use "
                              "fewer.",
                              XC_MAX_SHARDS, XC_MAX_PARITY);
    if (!error)
        error = config_set_code(wish, code, "--code", job->problem);
    wish->data = (unsigned)data;
    wish->parity = (unsigned)parity;
    json_decref(request);
    return error;
}

/* Whether it has the wanted parity and family, and no more than the wanted data shards. */
static bool is_akin(const struct segment *segment, const struct xc_shape *shape)
{
    return segment->m == shape->m && segment->k <= shape->k &&
           strcmp(xc_code_shape(segment->code)->family, shape->family) == 0;
}

static int check_fit(struct reshape *job, const struct xc_shape *shape)
{
    struct forecast forecast = {.live = files_reserved(job->pool->files)};
    struct segment segment = {0};
    struct footprint footprint;
    store_list_space(job->pool->store, &forecast.spaces);
    if (forecast.spaces.count < shape->k + shape->m)
        return problem_usage(job->problem,
                             "%u data and %u parity shards need %u disks, but %zu are in use. Add "
                             "disks with `xorfs disk add`, or use fewer shards.",
                             shape->k, shape->m, shape->k + shape->m, forecast.spaces.count);
    int result;
    while ((result = pool_next_segment(job->pool, &segment)) > 0) {
        if (is_akin(&segment, shape))
            continue;
        if ((result = reshape_measure(job->pool, &segment, &footprint)))
            return result;
        forecast_rewrite(&forecast, &segment, &footprint);
    }
    const uint64_t shortfall = forecast_shortfall(&forecast, shape->k, shape->m);
    if (result || !shortfall)
        return result;
    return problem_set(job->problem, -ENOSPC,
                       "the files would not fit as %u+%u, by %" PRIu64
                       " MiB. Nothing was changed. Delete files or add a disk first.",
                       shape->k, shape->m, div_up(shortfall, 1 << 20));
}

static int make_codes(struct reshape *job, const struct xc_shape *shape, struct xc_code *codes[2])
{
    const unsigned half = job->pool->options.search_ms / 2;
    const struct xc_request request = {
        .family = shape->family, .k = shape->k, .m = shape->m, .search_ms = half};
    char message[XC_MAX_MESSAGE] = "";
    const int error = store_make_codes(&request, &codes[0], &codes[1], message);
    if (error)
        return error == -EINVAL ? problem_usage(job->problem, "%s", message) : error;
    if (half)
        xc_code_improve(codes[0], half);
    const unsigned tolerance = xc_code_shape(codes[0])->tolerance;
    if (tolerance < shape->m)
        reshape_note(job, "With the code %s, only %u disk may be lost. With gz, %u may.",
                     shape->family, tolerance, shape->m);
    return 0;
}

/* The parity is part of the quorum, so both change between two commits. */
static int adopt_codes(struct pool *pool, struct xc_code *const codes[2])
{
    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, store_set_code(pool->store, codes[0], codes[1]));
    epoch_update_policy(pool);
    if (!error)
        error = files_commit_locked(pool->files);
    catalog_commit_unlock(pool->catalog);
    lock_release(&pool->members_lock);
    return error;
}

/* The config goes first: if it is ahead of the pool, every open says to run this again. */
static int change_code(struct reshape *job)
{
    struct config wish = {0};
    struct xc_code *codes[2] = {NULL, NULL};
    const struct xc_shape *now = store_shape(job->pool->store);
    int error = read_wish(job, &wish);
    const struct xc_shape shape = {.family = wish.code, .k = wish.data, .m = wish.parity};
    const bool same = shape.k == now->k && shape.m == now->m && !strcmp(shape.family, now->family);
    if (!error)
        error = check_fit(job, &shape);
    if (!error && !same)
        error = make_codes(job, &shape, codes);
    if (!error)
        error = reshape_enter(job, false);
    if (!error)
        error = reclaim_before_moving(job->pool, job->problem);
    if (!error)
        error = amend_config(
            job->pool->config,
            &(struct amendment){.data = shape.k, .parity = shape.m, .code = shape.family},
            job->problem);
    if (!error && !same)
        error = adopt_codes(job->pool, codes);
    xc_code_free(codes[0]);
    xc_code_free(codes[1]);
    return error;
}

static bool is_outdated(const struct selection *selection, const struct segment *segment,
                        const struct move_estimate *estimate)
{
    return estimate->narrow || (selection->shape && !is_akin(segment, selection->shape));
}

int reshape_restripe(struct reshape *job)
{
    int error = change_code(job);
    struct selection selection = {.wants = is_outdated, .shape = store_shape(job->pool->store)};
    for (unsigned pass = 0; pass <= WIDENING_PASSES && !error && !job->incomplete; pass++) {
        const uint64_t before = job->moved;
        error = compact_segments(job, &selection);
        if (job->moved == before)
            break;
        selection.shape = NULL;
    }
    return error ? error : migrate_balance(job);
}
