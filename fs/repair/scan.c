/* Reading the live stripes of a segment a few at a time, for a scrub or a repair. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/repair/internal.h"

/* Enough to keep every disk busy, and little enough to stay in the processor's cache. */
enum {
    ROWS_AT_ONCE = 128
};

enum {
    WORK_SLICE_MS = 4,
    USERS_ACTIVE_MS = 200, /* after their last read or write */
    SLEEP_PER_WORK = 3,
    LONGEST_SLEEP_MS = 1000
};

/* Sleeps so that a scan takes at most a quarter of the time while users are reading or writing. */
static void yield_to_users(const struct store *store, uint64_t *working_since)
{
    const uint64_t worked = clock_ms() - *working_since;
    if (worked < WORK_SLICE_MS)
        return;
    if (store_used_at(store) + USERS_ACTIVE_MS > clock_ms())
        clock_sleep(min_u64(worked * SLEEP_PER_WORK, LONGEST_SLEEP_MS));
    *working_since = clock_ms();
}

/* Gathers the live stripes from *row on, and advances it. */
static int scan_some(struct scan *scan, struct gather *gather, uint32_t *row)
{
    struct stripe stripe;
    for (uint32_t rows = 0; rows < ROWS_AT_ONCE && segment_locate(scan->segment, *row, &stripe);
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

int scan_run(struct scan *scan)
{
    const uint32_t rows = segment_rows(scan->segment, scan->segment->row.run_count);
    struct repair_context *context = scan->context;
    uint64_t working_since = clock_ms();
    int error = 0;
    for (uint32_t row = 0; row < rows && !error;) {
        struct gather *gather = gather_new(store_disks(scan->store));
        if (!gather)
            return -ENOMEM;
        error = scan_some(scan, gather, &row);
        context->bytes_read += gather_bytes_read(gather);
        gather_free(gather);
        yield_to_users(scan->store, &working_since);
        if (!error && context->pause)
            error = context->pause(context->caller);
    }
    return error;
}
