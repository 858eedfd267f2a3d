/* Reading the live stripes of a segment a few at a time, for a scrub or a repair. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/repair/internal.h"
#include "fs/segment/prefetch.h"

enum {
    /* Little enough to stay in the processor's cache. */
    ROWS_AT_ONCE = 128,
    /* What each drive is asked for at once, and how many such requests may be ahead. */
    CHUNK_ROWS = 1024,
    CHUNKS_AHEAD = 2,

    WORK_SLICE_MS = 4,
    USERS_ACTIVE_MS = 200, /* after their last read or write */
    SLEEP_PER_WORK = 4,
    LONGEST_SLEEP_MS = 1000
};

/* How far a scan has come. Rows before `fetched` have been asked of the drives. */
struct cursor {
    uint32_t row, fetched;
    struct batch *chunks[CHUNKS_AHEAD + 1]; /* by their number, modulo the size */
    uint64_t working_since;
};

static bool users_are_active(const struct store *store)
{
    return store_used_at(store) + USERS_ACTIVE_MS > clock_ms();
}

/* Sleeps so that a scan takes at most a fifth of the time while users are reading or writing. */
static void yield_to_users(const struct store *store, struct cursor *cursor)
{
    const uint64_t worked = clock_ms() - cursor->working_since;
    if (worked < WORK_SLICE_MS)
        return;
    if (users_are_active(store))
        clock_sleep(min_u64(worked * SLEEP_PER_WORK, LONGEST_SLEEP_MS));
    cursor->working_since = clock_ms();
}

/* Asks the drives for the rows [first, end), from the first live stripe to the last. */
static struct batch *prefetch_rows(const struct scan *scan, uint32_t first, uint32_t end)
{
    const struct segment *segment = scan->segment;
    uint32_t from = UINT32_MAX, to = 0;
    struct stripe stripe;
    for (uint32_t row = first; row < end && segment_locate(segment, row, &stripe);
         row = stripe.first_row + stripe.rows) {
        if (stripe.first_row >= first && liveness_any(scan->live, &stripe)) {
            from = (uint32_t)min_u64(from, stripe.first_row);
            to = stripe.first_row + stripe.rows;
        }
    }
    struct batch *batch = to ? batch_new(store_disks(scan->store), segment->row.shards, 0) : NULL;
    if (!batch)
        return NULL;
    const struct prefetch prefetch = {.segment = segment,
                                      .shards = scan->shards,
                                      .position = from * segment_row_bytes(segment),
                                      .length = (to - from) * segment_row_bytes(segment),
                                      .wanted = scan->wanted,
                                      .priority = PRIORITY_UPKEEP};
    segment_prefetch(batch, &prefetch);
    batch_start(batch);
    return batch;
}

/*
 * Call before the first stripe of each chunk. While users are active it does not run ahead, so that
 * the drives are theirs whenever the scan sleeps.
 */
static void enter_chunk(const struct scan *scan, struct cursor *cursor)
{
    const uint32_t number = cursor->row / CHUNK_ROWS;
    const uint32_t ahead = users_are_active(scan->store) ? 0 : CHUNKS_AHEAD;
    for (; cursor->fetched <= (number + ahead) * CHUNK_ROWS; cursor->fetched += CHUNK_ROWS) {
        struct batch **chunk =
            &cursor->chunks[cursor->fetched / CHUNK_ROWS % COUNT(cursor->chunks)];
        batch_free(*chunk);
        *chunk = prefetch_rows(scan, cursor->fetched, cursor->fetched + CHUNK_ROWS);
    }
    if (cursor->chunks[number % COUNT(cursor->chunks)])
        batch_wait(cursor->chunks[number % COUNT(cursor->chunks)]);
}

/* Gathers some live stripes that start in [*row, end), and advances *row. */
static int scan_some(struct scan *scan, struct gather *gather, uint32_t *row, uint32_t end)
{
    struct stripe stripe;
    for (uint32_t rows = 0;
         rows < ROWS_AT_ONCE && *row < end && segment_locate(scan->segment, *row, &stripe);
         *row += stripe.rows) {
        if (!liveness_any(scan->live, &stripe))
            continue;
        struct stripe_view *view = gather_add(gather, scan->segment, scan->shards, &stripe);
        if (!view)
            return -ENOMEM;
        view_want_shards(view, scan->wanted);
        rows += stripe.rows;
    }
    int error = gather_run(gather);
    for (const struct stripe_view *view = gather_views(gather); view && !error; view = view->next) {
        scan->damaged |= view->damaged;
        error = scan->visit ? scan->visit(scan->visitor, view) : 0;
    }
    return error;
}

static int scan_chunk(struct scan *scan, struct cursor *cursor, uint32_t end, bool prefetched)
{
    struct repair_context *context = scan->context;
    int error = 0;
    while (cursor->row < end && !error) {
        struct gather *gather = gather_new(store_disks(scan->store));
        if (!gather)
            return -ENOMEM;
        error = scan_some(scan, gather, &cursor->row, end);
        context->bytes_read += gather_bytes_read(gather);
        gather_free(gather);
        if (!prefetched || cursor->row >= end)
            yield_to_users(scan->store, cursor);
        if (!error && context->pause)
            error = context->pause(context->caller);
    }
    return error;
}

int scan_run(struct scan *scan)
{
    const uint32_t rows = segment_rows(scan->segment, scan->segment->row.run_count);
    const bool prefetching = disks_can_prefetch(store_disks(scan->store));
    struct cursor cursor = {.working_since = clock_ms()};
    int error = 0;
    while (cursor.row < rows && !error) {
        if (prefetching)
            enter_chunk(scan, &cursor);
        const uint64_t end = round_up(cursor.row + 1, CHUNK_ROWS);
        error = scan_chunk(scan, &cursor, (uint32_t)min_u64(end, rows), prefetching);
    }
    for (size_t i = 0; i < COUNT(cursor.chunks); i++)
        batch_free(cursor.chunks[i]);
    return error;
}
