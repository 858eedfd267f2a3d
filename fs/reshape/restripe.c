/* Changing the code: first for all new data, in one commit, and then segment by segment. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "fs/reshape/internal.h"

/* Each pass frees space on disks that the one before found full. */
enum {
    WIDENING_PASSES = 4
};

/* Whether it has the wanted parity and family, and no more than the wanted data shards. */
static bool has_shape(const struct segment *segment, const struct xc_shape *shape)
{
    return segment->m == shape->m && segment->k <= shape->k &&
           strcmp(xc_code_shape(segment->code)->family, shape->family) == 0;
}

static int check_fit(struct reshape *job, const struct xc_shape *shape)
{
    struct forecast forecast = {.live = files_reserved(pool_files(job->pool))};
    struct segment segment = {0};
    struct footprint footprint;
    store_list_space(pool_store(job->pool), &forecast.spaces);
    if (forecast.spaces.count < shape->k + shape->m)
        return problem_usage(job->problem,
                             "%u data and %u parity shards need %u disks, but %zu are in use. Add "
                             "disks with `xorfs disk add`, or use fewer shards.",
                             shape->k, shape->m, shape->k + shape->m, forecast.spaces.count);
    int result;
    while ((result = pool_next_segment(job->pool, &segment)) > 0) {
        if (has_shape(&segment, shape))
            continue;
        if ((result = footprint_measure(job->pool, &segment, &footprint)))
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
    const unsigned half = pool_search_ms(job->pool) / 2;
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

/* The config is written first. If it ends up ahead of the pool, every open says to run this again.
 */
static int change_code(struct reshape *job, const struct xc_shape *shape)
{
    struct xc_code *codes[2] = {NULL, NULL};
    const struct xc_shape *now = store_shape(pool_store(job->pool));
    const bool same =
        shape->k == now->k && shape->m == now->m && !strcmp(shape->family, now->family);
    const struct amendment amendment = {
        .data = shape->k, .parity = shape->m, .code = shape->family};

    int error = check_fit(job, shape);
    if (!error && !same)
        error = make_codes(job, shape, codes);
    if (!error)
        error = reshape_start_writing(job, false);
    if (!error)
        error = reclaim_before_moving(job->pool, job->problem);
    if (!error)
        error = pool_amend_config(job->pool, &amendment, job->problem);
    if (!error && !same)
        error = pool_set_codes(job->pool, codes);
    xc_code_free(codes[0]);
    xc_code_free(codes[1]);
    return error;
}

static bool is_outdated(const struct selection *selection, const struct segment *segment,
                        const struct move_estimate *estimate)
{
    return estimate->narrow || (selection->shape && !has_shape(segment, selection->shape));
}

int reshape_restripe(struct reshape *job, const struct xc_shape *shape)
{
    int error = change_code(job, shape);
    struct selection selection = {.wants = is_outdated,
                                  .shape = store_shape(pool_store(job->pool))};
    for (unsigned pass = 0; pass <= WIDENING_PASSES && !error && !job->incomplete; pass++) {
        const uint64_t before = job->moved;
        error = compact_segments(job, &selection);
        if (job->moved == before)
            break;
        selection.shape = NULL;
    }
    return error ? error : migrate_balance(job);
}
