/* The codes that segments use: loading them, and making them for new segments. */
#include <errno.h>

#include "fs/store/internal.h"

int store_code(struct store *store, uint32_t number, struct xc_code **code)
{
    catalog_assert_locked(store->catalog);
    /* The map changes only under both the catalog lock and the store's, so either allows a read. */
    struct map_slot *slot = number ? map_find(&store->codes, number) : NULL;
    if (slot) {
        *code = slot->pointer;
        return 0;
    }
    const int error = number ? code_load(store->catalog, number, code) : -EIO;
    if (error)
        return error;
    lock_acquire(&store->lock);
    slot = map_insert(&store->codes, number);
    if (slot)
        slot->pointer = *code;
    lock_release(&store->lock);
    if (!slot)
        xc_code_free(*code);
    return slot ? 0 : -ENOMEM;
}

static int load_pair(struct store *store, const struct segment_row *row, struct xc_code *pair[2])
{
    const int error = store_code(store, row->code, &pair[0]);
    return error ? error : store_code(store, row->short_code, &pair[1]);
}

int store_bind(struct store *store, struct segment *segment)
{
    catalog_assert_locked(store->catalog);
    struct xc_code *pair[2];
    int error = load_pair(store, &segment->row, pair);
    if (!error)
        error = segment_bind(segment, pair[0], pair[1]);
    const struct open_segment *open = open_segment_find(store, segment->row.number);
    if (open)
        segment->durable_runs =
            (uint32_t)min_u64(segment->row.run_count, open->segment.durable_runs);
    return error;
}

bool store_improve_codes(struct store *store, unsigned ms)
{
    for (size_t cursor = 0;;) {
        lock_acquire(&store->lock);
        const struct map_slot *slot = map_next(&store->codes, &cursor);
        struct xc_code *code = slot ? slot->pointer : NULL;
        lock_release(&store->lock);
        if (!code || xc_code_improve(code, ms))
            return code;
    }
}

/* The largest block within a sector that both codes can work on, or 0. */
static uint32_t block_for(const struct xc_code *code, const struct xc_code *short_code)
{
    const size_t group = xc_code_shape(code)->group;
    size_t block = SECTOR / group * group;
    while (block % xc_code_shape(short_code)->group)
        block -= group;
    return (uint32_t)block;
}

int store_make_codes(const struct xc_request *request, struct xc_code **code,
                     struct xc_code **short_code, char message[XC_MAX_MESSAGE])
{
    *short_code = NULL;
    int error = xc_code_create(request, code, message);
    if (error || xc_code_shape(*code)->substrips == 1)
        return error;
    /* A Z code's stripe can be megabytes, which a small commit must not pay for. */
    struct xc_request plain = *request;
    plain.family = "cauchy";
    plain.w = xc_code_shape(*code)->w;
    error = xc_code_create(&plain, short_code, message);
    plain.w = 0;
    if (error == -EINVAL)
        error = xc_code_create(&plain, short_code, message);
    if (error) {
        xc_code_free(*code);
        *code = NULL;
    }
    return error;
}

/* Adds a code with `k` data shards, fewer than the pool's, for when disks are missing or full. */
static int add_width(struct store *store, unsigned k)
{
    catalog_assert_locked(store->catalog);
    const struct xc_shape *shape = store->shape;
    struct xc_request request = {.family = shape->family, .k = k, .m = shape->m};
    struct xc_code *code = NULL, *short_code = NULL;
    char message[XC_MAX_MESSAGE];
    int error = store_make_codes(&request, &code, &short_code, message);
    request.family = "cauchy";
    if (error == -EINVAL)
        error = store_make_codes(&request, &code, &short_code, message);
    if (error)
        return error;
    uint32_t number = 0;
    error = code_intern(store->catalog, code, &number);
    if (!error)
        error = code_intern(store->catalog, short_code ? short_code : code,
                            &store->widths[k].short_code);
    if (!error)
        store->widths[k].code = number;
    catalog_step(store->catalog);
    xc_code_free(code);
    xc_code_free(short_code);
    return error;
}

int store_shape_segment(struct store *store, unsigned k, struct segment *segment)
{
    catalog_assert_locked(store->catalog);
    struct segment_row *row = &segment->row;
    struct xc_code *pair[2];
    int error = store->widths[k].code ? 0 : add_width(store, k);
    row->code = store->widths[k].code;
    row->short_code = store->widths[k].short_code;
    if (!error)
        error = load_pair(store, row, pair);
    if (error)
        return error;
    row->shards = k + xc_code_shape(pair[0])->m;
    row->block = block_for(pair[0], pair[1]);
    row->strip_rows = (uint32_t)round_up(STRIP_ROWS, xc_code_shape(pair[0])->substrips);
    return segment_bind(segment, pair[0], pair[1]);
}
