/* Working out, before anything is written, whether the data would fit after a reshape. */
#include "fs/reshape/internal.h"
#include "fs/store/reclaim.h"

int footprint_measure(struct pool *pool, const struct segment *segment, struct footprint *footprint)
{
    struct liveness live;
    struct stripe stripe;
    catalog_lock(pool_catalog(pool));
    int error = extents_cover(pool_catalog(pool), segment->row.number, &footprint->live);
    if (!error)
        error = store_liveness(pool_store(pool), segment, &live);
    catalog_unlock(pool_catalog(pool), 0);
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
