/*
 * What a new shard file inherits from those that it replaces. Invariant 11: this catalog may be an
 * old one, so the tail and the dead stripes are copied too. Only a trim may free them.
 */
#include <errno.h>
#include <string.h>

#include "fs/repair/internal.h"
#include "fs/store/quarantine.h"

enum {
    CHUNK = 1 << 20,
    /* No catalog can refer to a byte beyond this. */
    LONGEST = SHARD_HEADER + SEGMENT_MAX_ROWS * (SECTOR + CHECKSUM) + SEGMENT_MAX_RUNS * SECTOR,
};

struct carry {
    const struct scan *scan;
    struct file *from, *to;
    struct carryover *carryover;
};

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return !bytes[0] && memcmp(bytes, bytes + 1, size - 1) == 0;
}

/* Writes only the sectors that are not all zeros, so that holes stay holes. */
static void write_nonzero(const struct carry *carry, struct batch *batch, uint64_t offset,
                          size_t size)
{
    uint8_t *bytes = batch_memory(batch);
    size_t start = 0;
    for (size_t at = 0, step; start < size; at += step) {
        step = min_u64(SECTOR - (offset + at) % SECTOR, size - at);
        if (step && !is_zero(bytes + at, step))
            continue;
        if (at > start)
            batch_write(batch, carry->to, bytes + start, at - start, offset + start);
        carry->scan->context->bytes_written += at - start;
        start = at + step;
    }
}

/* Copies [offset, end) in pieces of `most` bytes, and skips the sectors that cannot be read. */
static int copy_range(const struct carry *carry, uint64_t offset, uint64_t end, size_t most)
{
    int error = 0;
    for (size_t size; offset < end && !error; offset += size) {
        size = min_u64(most - offset % SECTOR, end - offset);
        struct batch *batch = batch_new(store_disks(carry->scan->store), size / SECTOR + 3, size);
        if (!batch)
            return -ENOMEM;
        const struct op *op = batch_read(batch, carry->from, batch_memory(batch), size, offset);
        batch_wait(batch);
        const ssize_t got = op->result;
        if (got > 0)
            write_nonzero(carry, batch, offset, (size_t)got);
        batch_finish(batch);
        if (error_is_shortage((int)got))
            error = (int)got;
        else if (got < 0 && most > SECTOR && handle_readable(file_handle(carry->from)))
            error = copy_range(carry, offset, offset + size, SECTOR);
        else
            carry->carryover->unread |= got < 0;
    }
    return error;
}

/* Copies the dead stripes and the tail of an old file of `size` bytes. */
static int copy_unused(const struct carry *carry, unsigned shard, uint64_t size)
{
    const struct segment *segment = carry->scan->segment;
    uint64_t unused = 0; /* where the present span of dead stripes began */
    struct stripe stripe;
    int error = 0;
    for (uint32_t row = 0; !error && segment_locate(segment, row, &stripe); row += stripe.rows) {
        const uint64_t at = stripe_offset(segment, &stripe, shard);
        const bool live = liveness_any(carry->scan->live, &stripe);
        if (live && unused)
            error = copy_range(carry, unused, min_u64(at, size), CHUNK);
        unused = live ? 0 : unused ? unused : at;
    }
    if (!unused)
        unused = segment_shard_size(segment, shard, segment->row.run_count);
    return error ? error : copy_range(carry, unused, size, CHUNK);
}

int carry_over(const struct scan *scan, unsigned shard, struct disk_handle *from, struct file *to,
               struct carryover *carryover)
{
    const struct shard_name name = segment_shard_name(scan->segment, shard);
    const struct carry carry = {scan, shard_file(from, &name, ""), to, carryover};
    struct batch *batch = carry.from ? batch_new(store_disks(scan->store), 2, SHARD_HEADER) : NULL;
    const struct op *opened = batch ? batch_open(batch, carry.from) : NULL;
    if (batch)
        batch_wait(batch);
    int error = batch ? (int)opened->result : -ENOMEM;
    carryover->unread = error && error != -ENOENT;
    if (!error) {
        uint8_t *header = batch_memory(batch);
        const uint64_t size = min_u64(opened->size, LONGEST);
        const struct op *op = batch_read(batch, carry.from, header, SHARD_HEADER, 0);
        batch_wait(batch);
        if (!carryover->has_origin && op->result == SHARD_HEADER &&
            header_matches(scan->segment, shard, store_pool_id(scan->store), header))
            carryover->has_origin = header_origin(header, &carryover->origin);
        carryover->size = max_u64(carryover->size, size);
        error = to ? copy_unused(&carry, shard, size) : 0;
    }
    batch_free(batch);
    file_release(carry.from);
    return error_is_shortage(error) ? error : error != -ENOENT;
}

/*
 * An old file's origin is kept, since a new one would claim for this history a tail that another
 * wrote. Without one, the origin is the last commit if that is certain, and else epoch 0, which
 * belongs to no history. An epoch that may yet be dropped would later pass for a newer catalog's.
 */
void carry_header(const struct scan *scan, unsigned shard, const struct carryover *carryover,
                  uint8_t header[SHARD_HEADER])
{
    const struct segment *segment = scan->segment;
    struct stamp origin = {0};
    catalog_lock(store_catalog(scan->store));
    const bool certain = !store_may_have_forked(scan->store);
    catalog_unlock(store_catalog(scan->store), 0);
    if (carryover->has_origin)
        origin = carryover->origin;
    else if (certain &&
             carryover->size <= segment_shard_size(segment, shard, segment->row.run_count))
        origin = pager_stamp(catalog_pager(store_catalog(scan->store)));
    header_format(segment, shard, store_pool_id(scan->store), &origin, header);
}
