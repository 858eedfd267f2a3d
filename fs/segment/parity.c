/*
 * Checking and recomputing the parity of a stripe that was read. Parity that was wrong before its
 * checksum was taken looks valid, so only encoding the data again can prove it.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/os/bulk.h"
#include "fs/segment/internal.h"

bool view_has_data(const struct stripe_view *view, uint32_t row)
{
    const size_t spacing = view_spacing(view), end = view_cell(view, view->segment->k, 0);
    for (size_t cell = row % spacing; cell < end; cell += spacing) {
        if (!(view->cells[cell] & CELL_GOOD))
            return false;
    }
    return true;
}

/* Takes the `fresh` parity block if the one that was read differs, or is wanted and absent. */
static void replace_if_wrong(struct stripe_view *view, size_t cell, uint8_t *fresh)
{
    const unsigned shard = (unsigned)(cell / view->stripe.rows);
    const uint8_t flags = view->cells[cell];
    if (flags & CELL_GOOD ? memcmp(view->blocks[cell], fresh, view->segment->row.block) == 0
                          : !(flags & CELL_WANTED))
        return;
    if (!(flags & CELL_DISPLACED))
        view->damaged |= bit(shard);
    block_set_checksum(view->segment, shard,
                       view->stripe.first_row + (uint32_t)(cell % view->stripe.rows), fresh);
    view->blocks[cell] = fresh;
    view->cells[cell] |= CELL_GOOD | CELL_DISPLACED;
}

int view_encode(struct stripe_view *view)
{
    const struct segment *segment = view->segment;
    const size_t spacing = view_spacing(view), substrips = view->stripe.rows / spacing;
    const size_t data_cells = segment->k * substrips, parity_cells = segment->m * substrips;
    const size_t stride = view_stride(view), size = parity_cells * spacing * stride;
    view->work->encoded = bulk_alloc(size + (data_cells + parity_cells) * sizeof(uint8_t *));
    if (!view->work->encoded)
        return -ENOMEM;
    const uint8_t **data = (const uint8_t **)(view->work->encoded + size);
    uint8_t **parity = (uint8_t **)(view->work->encoded + size) + data_cells;
    int error = 0;
    for (uint32_t row = 0; row < spacing && !error; row++) {
        if (!view_has_data(view, row))
            continue;
        for (size_t i = 0; i < data_cells; i++)
            data[i] = view->blocks[i * spacing + row];
        for (size_t i = 0; i < parity_cells; i++)
            parity[i] = view->work->encoded + (row * parity_cells + i) * stride;
        error = xc_encode(view->stripe.code, data, parity, segment->row.block);
        for (size_t i = 0; i < parity_cells && !error; i++)
            replace_if_wrong(view, (data_cells + i) * spacing + row, parity[i]);
    }
    return error;
}
