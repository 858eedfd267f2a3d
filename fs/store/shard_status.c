/* What a segment still has, and what of it is still needed. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/store/internal.h"

int store_shard_status(struct store *store, const struct segment *segment,
                       struct shard_status *status)
{
    struct shards *shards;
    const int error = shards_open(store, segment, &shards);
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
    if (error || *lost || !status->suspect)
        return error;
    error = needs_undecodable(segment, extent, status->unavailable | status->suspect, lost);
    if (error || !*lost)
        return error;
    uint8_t *buffer = malloc(extent->length);
    error = buffer ? try_reading(store, extent, buffer, lost) : -ENOMEM;
    free(buffer);
    return error;
}

int store_liveness(struct store *store, const struct segment *segment, struct liveness *live)
{
    const uint64_t row_bytes = segment_row_bytes(segment);
    struct extent found[256], after = {0};
    *live = (struct liveness){{0}};
    for (;;) {
        const int count =
            extents_of_segment(store->catalog, segment->row.number, 0, &after, found, COUNT(found));
        /* What cannot be told must be kept. */
        if (count == -EIO && pager_count_lost(catalog_pager(store->catalog))) {
            memset(live, 0xff, sizeof *live);
            return 0;
        }
        if (count <= 0)
            return count;
        for (int i = 0; i < count; i++) {
            const uint64_t end = div_up(found[i].position + found[i].length, row_bytes);
            for (uint64_t row = found[i].position / row_bytes; row < min_u64(end, SEGMENT_MAX_ROWS);
                 row++)
                live->rows[row / 64] |= UINT64_C(1) << row % 64;
        }
        after = found[count - 1];
    }
}

bool liveness_any(const struct liveness *live, const struct stripe *stripe)
{
    for (uint32_t row = stripe->first_row; row < stripe->first_row + stripe->rows; row++) {
        if (live->rows[row / 64] >> row % 64 & 1)
            return true;
    }
    return false;
}
