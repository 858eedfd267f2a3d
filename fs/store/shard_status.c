#include "fs/store/shard_status.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/store/internal.h"

int store_shard_status(struct store *store, const struct segment *segment,
                       struct shard_status *status)
{
    struct shards *shards;
    const int error = shards_open(store->set, segment, &shards);
    if (error)
        return error;
    *status = (struct shard_status){.missing = shards->missing,
                                    .suspect = segment->row.suspect | shards->cut_short |
                                               repair_queue_damage(store, segment->row.number)};
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (!shards->primary[i])
            *(shards->spare[i] ? &status->suspect : &status->unavailable) |= bit(i);
        status->copied |= shards->spare[i] ? bit(i) : 0;
    }
    status->suspect &= ~status->unavailable;
    status->copied &= status->missing | status->suspect;
    shards_release(shards);
    return 0;
}

/* Whether the extent needs a shard in `lost` that the others cannot decode. */
static int needs_undecodable(const struct segment *segment, const struct extent *extent,
                             uint32_t lost, bool *needs)
{
    const uint64_t row_bytes = segment_row_bytes(segment), end = extent->position + extent->length;
    *needs = false;
    struct stripe stripe;
    for (uint64_t at = extent->position;
         at < end && !*needs && segment_locate(segment, at / row_bytes, &stripe);) {
        const uint64_t start = stripe.first_row * row_bytes;
        const uint64_t strip = stripe.rows * segment_payload(segment);
        const unsigned shard = (unsigned)((at - start) / strip);
        at = start + (shard + 1) * strip;
        if (!(lost & bit(shard)))
            continue;
        struct xc_plan *plan;
        const int error = xc_plan_get(stripe.code, lost, bit(shard), &plan);
        if (error && error != -EIO)
            return error;
        if (!error)
            xc_plan_release(plan);
        *needs = error;
    }
    return 0;
}

/* The extent may have been deleted since it was listed, and its space freed; that is no loss. */
static int try_reading(struct store *store, const struct extent *extent, uint8_t *buffer,
                       bool *lost)
{
    struct extent now;
    int result = 0;
    catalog_lock(store->catalog);
    struct reading *reading = store_read_begin(store);
    int error = reading ? extents_of_file(store->catalog, extent->inode, extent->offset,
                                          extent->offset + 1, &now, 1)
                        : -ENOMEM;
    if (error > 0) {
        now = extent_clip(&now, extent->offset, extent->offset + extent->length);
        store_read_quietly(reading);
        error = store_read_add(reading, &now, buffer, &result);
    }
    catalog_unlock(store->catalog, 0);
    const int finished = reading ? store_read_finish(reading) : 0;
    *lost = result || error == -EIO;
    return error && error != -EIO ? error : finished;
}

int store_extent_lost(struct store *store, const struct segment *segment,
                      const struct shard_status *status, const struct extent *extent, bool *lost)
{
    int error = needs_undecodable(segment, extent, status->unavailable, lost);
    /* Runs that are not durable yet may still be in memory, which only a read can tell. */
    if (error || (*lost ? segment->durable_runs == segment->row.run_count : !status->suspect))
        return error;
    error = needs_undecodable(segment, extent, status->unavailable | status->suspect, lost);
    if (error || !*lost)
        return error;
    uint8_t *buffer = malloc(extent->length);
    error = buffer ? try_reading(store, extent, buffer, lost) : -ENOMEM;
    free(buffer);
    return error;
}
