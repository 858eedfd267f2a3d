/* From a range of a file to a few long requests for each drive. */
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/readahead/internal.h"
#include "fs/segment/prefetch.h"

enum {
    EXTENTS_MAX = 256,
    RANGES_MAX = 32,
    SEGMENTS_MAX = 4,
    /* Reading through a gap of this much on each shard is faster than seeking over it. */
    GAP = 512 << 10
};

struct range {
    const struct segment *segment;
    uint64_t start, end; /* positions */
};

struct plan {
    struct extent extents[EXTENTS_MAX];
    size_t segment_count, range_count;
    struct segment segments[SEGMENTS_MAX];
    struct range ranges[RANGES_MAX];
};

static const struct segment *find_segment(const struct plan *plan, uint64_t number)
{
    for (size_t i = 0; i < plan->segment_count; i++) {
        if (plan->segments[i].row.number == number)
            return &plan->segments[i];
    }
    return NULL;
}

/* Returns false if the plan is full. */
static bool add_extent(struct plan *plan, struct store *store, const struct extent *extent)
{
    const struct segment *segment = find_segment(plan, extent->segment);
    if (!segment && plan->segment_count == SEGMENTS_MAX)
        return false;
    /* What is not durable yet has just been written, and is still cached. */
    if (!segment &&
        store_durable_segment(store, extent->segment, &plan->segments[plan->segment_count]))
        return true;
    if (!segment)
        segment = &plan->segments[plan->segment_count++];

    const uint64_t start = extent->position, end = start + extent->length,
                   gap = (uint64_t)GAP * segment->k;
    for (struct range *range = plan->ranges; range < plan->ranges + plan->range_count; range++) {
        /* Gaps must not come to more than the data, or a scattered file would flood the cache. */
        const uint64_t near = min_u64(gap, extent->length);
        if (range->segment == segment && start <= range->end + near && range->start <= end + near) {
            range->start = min_u64(range->start, start);
            range->end = max_u64(range->end, end);
            return true;
        }
    }
    if (plan->range_count == RANGES_MAX)
        return false;
    plan->ranges[plan->range_count++] = (struct range){segment, start, end};
    return true;
}

static void make_plan(struct plan *plan, struct catalog *catalog, struct store *store,
                      uint64_t inode, uint64_t offset, uint64_t *end)
{
    catalog_assert_locked(catalog);
    const int count = extents_of_file(catalog, inode, offset, *end, plan->extents, EXTENTS_MAX);
    for (int i = 0; i < count; i++) {
        const struct extent part = extent_clip(&plan->extents[i], offset, *end);
        if (i == EXTENTS_MAX - 1 || !add_extent(plan, store, &part)) {
            *end = part.offset;
            return;
        }
    }
}

static void add_segment(struct batch *batch, const struct plan *plan, struct store *store,
                        const struct segment *segment)
{
    struct shards *shards;
    if (store_open_shards(store, segment, &shards))
        return;
    for (const struct range *range = plan->ranges; range < plan->ranges + plan->range_count;
         range++) {
        const struct prefetch prefetch = {.segment = segment,
                                          .shards = shards,
                                          .position = range->start,
                                          .length = range->end - range->start,
                                          .wanted = bit(segment->k) - 1,
                                          .priority = PRIORITY_READ_AHEAD};
        if (range->segment == segment)
            segment_prefetch(batch, &prefetch);
    }
    batch_start(batch);
    shards_release(shards);
}

struct batch *fetch_range(struct catalog *catalog, struct store *store, uint64_t inode,
                          uint64_t offset, uint64_t *end)
{
    struct plan *plan = malloc(sizeof *plan);
    if (!plan)
        return NULL;
    plan->segment_count = plan->range_count = 0;

    catalog_lock(catalog);
    struct reading *reading = store_read_begin(store);
    if (reading)
        make_plan(plan, catalog, store, inode, offset, end);
    catalog_unlock(catalog, 0);

    size_t ops = 0;
    for (size_t i = 0; i < plan->range_count; i++)
        ops += plan->ranges[i].segment->row.shards;
    struct batch *batch = ops ? batch_new(store_disks(store), ops, 0) : NULL;
    for (size_t i = 0; batch && i < plan->segment_count; i++)
        add_segment(batch, plan, store, &plan->segments[i]);
    if (reading)
        store_read_finish(reading);
    free(plan);
    return batch;
}
