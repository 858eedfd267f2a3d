#include "fs/repair/scan.h"

#include <errno.h>

#include "fs/repair/yield.h"

/* Enough to keep every disk busy, and little enough to stay in the processor's cache. */
enum {
    ROWS_AT_ONCE = 128
};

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
    for (const struct stripe_view *view = gather->views; view && !error; view = view->next) {
        scan->damaged |= view->damaged;
        error = scan->visit ? scan->visit(scan->visitor, view) : 0;
    }
    return error;
}

int scan_run(struct scan *scan)
{
    const uint32_t rows = segment_rows(scan->segment, scan->segment->row.run_count);
    struct repair_context *context = scan->context;
    struct yield yield = yield_start();
    int error = 0;
    for (uint32_t row = 0; row < rows && !error;) {
        struct gather gather = {.store = scan->store};
        error = scan_some(scan, &gather, &row);
        context->bytes_read += gather.bytes_read;
        gather_free(&gather);
        yield_to_users(scan->store, &yield);
        if (!error && context->pause)
            error = context->pause(context->caller);
    }
    return error;
}
