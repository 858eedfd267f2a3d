/* Checking a segment: headers, every live block, and that parity matches the data. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/store/scan.h"

static int verify_headers(const struct scan *scan, struct damage *damage)
{
    const struct segment *segment = scan->segment;
    const unsigned count = segment->row.shards;
    const struct op *reads[XC_MAX_SHARDS] = {NULL};
    struct batch *batch = batch_new(scan->store->set, 2 * count, count * SHARD_HEADER);
    if (!batch)
        return -ENOMEM;
    for (unsigned i = 0; i < count; i++) {
        if (scan->shards->primary[i])
            batch_evict(batch, scan->shards->primary[i]);
    }
    batch_wait(batch);
    for (unsigned i = 0; i < count; i++) {
        if (scan->shards->primary[i])
            reads[i] = batch_read(batch, scan->shards->primary[i],
                                  batch_memory(batch) + i * SHARD_HEADER, SHARD_HEADER, 0);
    }
    batch_wait(batch);
    int error = 0;
    for (unsigned i = 0; i < count; i++) {
        const struct op *op = reads[i];
        if (!op)
            continue;
        scan->tally->bytes_read += op->result > 0 ? (uint64_t)op->result : 0;
        if (error_is_shortage((int)op->result)) {
            error = (int)op->result;
        } else if (op->result != SHARD_HEADER ||
                   !header_matches(segment, i, &scan->store->pool, op->buffer)) {
            damage->bad |= bit(i);
            disk_count_error(op->disk, DISK_ERROR_CHECKSUM);
        }
    }
    batch_free(batch);
    return error;
}

/* Encodes one codeword again. `fresh` has room for its parity. */
static int verify_codeword(const struct view *view, uint32_t row, const uint8_t **data,
                           uint8_t *const *fresh, struct damage *damage)
{
    const struct segment *segment = view->segment;
    const uint32_t substrips = xc_code_shape(view->stripe.code)->substrips;
    const size_t spacing = view->stripe.rows / substrips, data_cells = segment->k * substrips;
    for (size_t i = 0; i < data_cells; i++) {
        if (!(view->cells[i * spacing + row] & CELL_GOOD))
            return 0;
        data[i] = view->blocks[i * spacing + row];
    }
    const int error = xc_encode(view->stripe.code, data, fresh, segment->row.block);
    for (size_t i = 0; i < segment->m * substrips && !error; i++) {
        const size_t cell = (data_cells + i) * spacing + row;
        if (view->cells[cell] & CELL_GOOD &&
            memcmp(view->blocks[cell], fresh[i], segment->row.block) != 0)
            damage->wrong |= bit((unsigned)(segment->k + i / substrips));
    }
    return error;
}

/* Checksums cannot see parity that was wrong before it was summed, as bad memory can make it. */
static int verify_parity(void *context, const struct view *view)
{
    const struct segment *segment = view->segment;
    const uint32_t substrips = xc_code_shape(view->stripe.code)->substrips;
    const size_t parity_cells = segment->m * substrips;
    const uint8_t **data = malloc(segment->k * substrips * sizeof *data);
    uint8_t **fresh = malloc(parity_cells * sizeof *fresh);
    uint8_t *blocks = aligned_alloc(64, parity_cells * segment->row.block);
    int error = data && fresh && blocks ? 0 : -ENOMEM;
    for (size_t i = 0; i < parity_cells && !error; i++)
        fresh[i] = blocks + i * segment->row.block;
    for (uint32_t row = 0; row < view->stripe.rows / substrips && !error; row++)
        error = verify_codeword(view, row, data, fresh, context);
    free(data);
    free(fresh);
    free(blocks);
    return error;
}

int store_verify(struct store *store, const struct segment *segment, const struct liveness *live,
                 struct tally *tally, struct damage *damage)
{
    struct shards *shards;
    int error = shards_open(store, segment, &shards);
    if (error)
        return error;
    struct scan scan = {.store = store,
                        .segment = segment,
                        .live = live,
                        .shards = shards,
                        .tally = tally,
                        .wanted = ~shards->missing,
                        .visit = verify_parity,
                        .context = damage};
    *damage = (struct damage){.bad = shards->missing};
    error = verify_headers(&scan, damage);
    if (!error)
        error = scan_run(&scan);
    damage->bad |= scan.damaged | damage->wrong;
    shards_release(shards);
    return error;
}
