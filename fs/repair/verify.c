/* Scrubbing one segment: its headers, every live block, and that parity matches the data. */
#include <errno.h>

#include "fs/repair/internal.h"
#include "fs/store/repair_queue.h"

/* Also evicts the files from the page cache, so that this and the scan read the devices. */
static int verify_headers(const struct scan *scan, struct damage *damage)
{
    const struct segment *segment = scan->segment;
    const unsigned count = segment->row.shards;
    const struct op *reads[XC_MAX_SHARDS] = {NULL};
    struct batch *batch = batch_new(store_disks(scan->store), 2 * count, count * SHARD_HEADER);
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
        scan->context->bytes_read += op->result > 0 ? (uint64_t)op->result : 0;
        if (error_is_shortage((int)op->result)) {
            error = (int)op->result;
        } else if (!handle_readable(file_handle(op_file(op)))) {
            continue;
        } else if (op->result != SHARD_HEADER ||
                   !header_matches(segment, i, store_pool_id(scan->store), op_buffer(op))) {
            damage->bad |= bit(i);
            disk_count_error(op_disk(op), DISK_ERROR_CHECKSUM);
        }
    }
    batch_free(batch);
    return error;
}

int repair_verify_shards(struct store *store, const struct segment *segment,
                         const struct liveness *live, struct repair_context *context,
                         struct damage *damage)
{
    struct shards *shards;
    int error = shards_open(store_disks(store), segment, &shards);
    if (error)
        return error;
    struct scan scan = {.store = store,
                        .segment = segment,
                        .live = live,
                        .shards = shards,
                        .context = context,
                        .wanted = ~shards->missing};
    *damage = (struct damage){.bad = shards->missing};
    error = verify_headers(&scan, damage);
    if (!error)
        error = scan_run(&scan);
    damage->bad |= scan.damaged;
    repair_queue_mark(store, segment->row.number, damage->bad & ~shards->missing);
    /* A disk that left meanwhile has not been checked. */
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (shards->primary[i] && !handle_readable(file_handle(shards->primary[i])))
            damage->bad |= bit(i);
    }
    shards_release(shards);
    return error;
}
