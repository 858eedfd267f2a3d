/*
 * Rewriting shards. Each is made under a temporary name from the valid blocks of the old file, its
 * copies and the other shards, and renamed into place, so a crash leaves either file whole. Where
 * that cannot be done, the bad blocks of the old file are patched in place.
 */
#include <errno.h>
#include <string.h>

#include "fs/repair/internal.h"
#include "fs/store/quarantine.h"

static void await_writes(struct rewrite *rewrite)
{
    if (!rewrite->writes)
        return;
    batch_wait(rewrite->writes);
    for (size_t i = 0; i < XC_MAX_SHARDS; i++) {
        struct target *target = &rewrite->targets[i];
        if (target->file && batch_error(rewrite->writes, handle_disk(file_handle(target->file))))
            target->failed = true;
    }
    batch_free(rewrite->writes);
    rewrite->writes = NULL;
}

static void start_writes(struct rewrite *rewrite, struct batch *batch)
{
    batch_start(batch);
    await_writes(rewrite);
    rewrite->writes = batch;
}

static int open_targets(struct rewrite *rewrite)
{
    struct scan *scan = &rewrite->scan;
    struct batch *batch = batch_new(store_disks(scan->store), scan->segment->row.shards, 0);
    if (!batch)
        return -ENOMEM;
    for (unsigned i = 0; i < scan->segment->row.shards; i++) {
        const struct target *target = &rewrite->targets[i];
        if (!target->file)
            continue;
        (target->in_place ? batch_open_to_write : batch_create)(batch, target->file);
        scan->wanted |= bit(i);
    }
    start_writes(rewrite, batch);
    return 0;
}

/* ---- Live stripes ---- */

/* A block that cannot be recovered keeps whatever bytes it had. */
static void fill_strip(const struct stripe_view *view, unsigned shard, struct target *target,
                       uint8_t *strip)
{
    const size_t stride = segment_stride(view->segment, shard);
    for (uint32_t row = 0; row < view->stripe.rows; row++) {
        const size_t cell = view_cell(view, shard, row);
        const uint8_t flags = view->cells[cell];
        if (view->blocks[cell])
            memcpy(strip + row * stride, view->blocks[cell], stride);
        else
            memset(strip + row * stride, 0, stride);
        if (flags & CELL_GOOD) {
            target->recovered += (flags & CELL_DISPLACED) != 0;
            target->unproven += shard >= view->segment->k && !view_has_data(view, row);
        } else {
            target->holes++;
            target->would_destroy |= !target->in_place && flags & CELL_UNREADABLE;
        }
    }
}

static bool is_recovered(uint8_t flags)
{
    return flags & CELL_GOOD && flags & CELL_DISPLACED;
}

/*
 * Writes the recovered blocks in place, and returns how many bytes that is. Widens each write to
 * whole sectors where the neighbours are good, as a drive cannot write part of a bad sector.
 */
static uint64_t patch_strip(const struct stripe_view *view, unsigned shard, struct batch *batch,
                            struct file *file, uint8_t *strip)
{
    const size_t stride = segment_stride(view->segment, shard);
    const uint64_t base = stripe_offset(view->segment, &view->stripe, shard);
    const uint8_t *cells = view->cells + view_cell(view, shard, 0);
    const uint32_t rows = view->stripe.rows;
    uint64_t written = 0;
    for (uint32_t first = 0, end; first < rows; first = end + 1) {
        for (end = first; end < rows && is_recovered(cells[end]);)
            end++;
        if (end == first)
            continue;
        uint64_t from = base + first * stride, to = base + end * stride;
        if (first && cells[first - 1] & CELL_GOOD)
            from = max_u64(from / SECTOR * SECTOR, from - stride);
        if (end < rows && cells[end] & CELL_GOOD)
            to = min_u64(round_up(to, SECTOR), to + stride);
        batch_write(batch, file, strip + (from - base), to - from, from);
        written += to - from;
    }
    return written;
}

static int write_stripe(void *context, const struct stripe_view *view)
{
    struct rewrite *rewrite = context;
    const struct scan *scan = &rewrite->scan;
    const struct segment *segment = view->segment;
    const size_t capacity = view->stripe.rows * segment_stride(segment, segment->k);
    const unsigned count = bit_count(scan->wanted);
    size_t writes = 0;
    for (unsigned i = 0; i < segment->row.shards; i++)
        writes += rewrite->targets[i].in_place ? view->stripe.rows : 1;
    struct batch *batch = batch_new(store_disks(scan->store), writes, count * capacity);
    if (!batch)
        return -ENOMEM;
    uint8_t *strip = batch_memory(batch);
    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct target *target = &rewrite->targets[i];
        if (!target->file || target->failed)
            continue;
        size_t size = view->stripe.rows * segment_stride(segment, i);
        fill_strip(view, i, target, strip);
        if (target->in_place)
            size = patch_strip(view, i, batch, target->file, strip);
        else
            batch_write(batch, target->file, strip, size, stripe_offset(segment, &view->stripe, i));
        scan->context->bytes_written += size;
        strip += capacity;
    }
    start_writes(rewrite, batch);
    return 0;
}

/* ---- The rest of the file ---- */

bool target_is_flawed(const struct target *target)
{
    return target->holes || target->unproven;
}

bool rewrite_is_gain(const struct rewrite *rewrite, unsigned shard)
{
    const struct target *target = &rewrite->targets[shard];
    const bool moves = target->member != rewrite->scan.segment->row.disks[shard];
    return target->file && !target->failed && !target->would_destroy &&
           (!target_is_flawed(target) || target->recovered || (moves && !target->holes));
}

static bool may_have_forked(struct store *store)
{
    catalog_lock(store_catalog(store));
    const bool forked = store_may_have_forked(store);
    catalog_unlock(store_catalog(store), 0);
    return forked;
}

/* Carries over from the primary, and from any other file that the target will replace. */
static int inherit(struct rewrite *rewrite, unsigned shard, struct carryover *carryover)
{
    const struct scan *scan = &rewrite->scan;
    struct target *target = &rewrite->targets[shard];
    const struct file *primary = scan->shards->primary[shard];
    struct file *to = target->in_place ? NULL : target->file;
    struct disk_handle *handle = file_handle(target->file);
    const bool replaces_primary = primary && file_handle(primary) == handle;
    int found = primary && !replaces_primary
                    ? carry_over(scan, shard, file_handle(primary), to, carryover)
                    : 0;
    if (found >= 0)
        found = carry_over(scan, shard, handle, to, carryover);
    if (found <= 0 || !to)
        return found < 0 ? found : 0;
    /* A primary can be patched instead. Any other file is given up unless a fork may need it. */
    if (carryover->unread && (replaces_primary || may_have_forked(scan->store)))
        target->would_destroy = true;
    if (!replaces_primary && target_is_flawed(target))
        target->would_destroy = true;
    return 0;
}

static int complete_target(struct rewrite *rewrite, unsigned shard)
{
    const struct scan *scan = &rewrite->scan;
    struct target *target = &rewrite->targets[shard];
    struct carryover carryover = {0};
    const int error = inherit(rewrite, shard, &carryover);
    struct batch *batch = error ? NULL : batch_new(store_disks(scan->store), 2, SHARD_HEADER);
    if (!batch)
        return error ? error : -ENOMEM;
    const uint64_t size = segment_shard_size(scan->segment, shard, scan->segment->row.run_count);
    carry_header(scan, shard, &carryover, batch_memory(batch));
    if (!target->in_place || !carryover.has_origin)
        batch_write(batch, target->file, batch_memory(batch), SHARD_HEADER, 0);
    /* A file that could not be measured just now must not be cut. */
    if (!target->in_place || (carryover.size < size && !carryover.unread))
        batch_truncate(batch, target->file, max_u64(size, carryover.size));
    start_writes(rewrite, batch);
    return 0;
}

int rewrite_fill(struct rewrite *rewrite)
{
    struct scan *scan = &rewrite->scan;
    scan->visit = write_stripe;
    scan->visitor = rewrite;
    int error = open_targets(rewrite);
    if (!error && scan->wanted)
        error = scan_run(scan);
    for (unsigned i = 0; i < scan->segment->row.shards && !error; i++) {
        if (rewrite_is_gain(rewrite, i))
            error = complete_target(rewrite, i);
    }
    await_writes(rewrite);
    return error;
}

uint32_t rewrite_install(struct rewrite *rewrite, bool keep)
{
    const unsigned count = rewrite->scan.segment->row.shards;
    struct disks *set = store_disks(rewrite->scan.store);
    rewrite->writes = keep ? batch_new(set, 3 * count, 0) : NULL;
    const bool installing = rewrite->writes;
    for (unsigned i = 0; i < count && installing; i++) {
        const struct target *target = &rewrite->targets[i];
        if (!rewrite_is_gain(rewrite, i))
            continue;
        batch_sync(rewrite->writes, target->file);
        if (target->in_place)
            continue;
        batch_install(rewrite->writes, target->file);
        batch_sync_folder(rewrite->writes, target->file);
    }
    await_writes(rewrite);

    uint32_t installed = 0;
    rewrite->writes = batch_new(set, count, 0);
    for (unsigned i = 0; i < count; i++) {
        const struct target *target = &rewrite->targets[i];
        if (installing && rewrite_is_gain(rewrite, i))
            installed |= bit(i);
        else if (target->file && !target->in_place && rewrite->writes)
            batch_unlink(rewrite->writes, target->file);
    }
    await_writes(rewrite);
    return installed;
}
