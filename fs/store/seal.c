/* The store's part in a commit: making the shards durable, and handling writes that failed. */
#include <errno.h>
#include <string.h>

#include "fs/store/internal.h"

enum {
    /* Bounds what a disk's failure makes a commit write again, and the time that its syncs take. */
    UNSEALED_MOST = 256 << 20,
    /* Pinned memory at which a commit is due, and at which writers wait for it. */
    PINNED_URGENT = 96 << 20,
    PINNED_MOST = 192 << 20
};

bool store_dirty(const struct store *store)
{
    return store->dirty;
}

bool store_wants_commit(const struct store *store)
{
    return store->write_failed || store->unsealed >= UNSEALED_MOST ||
           store->cached_pinned >= PINNED_URGENT;
}

bool store_cache_is_full(const struct store *store)
{
    return store->cached_pinned >= PINNED_MOST;
}

/* Pads the last run to a whole sector, so that the next one touches no sector of this commit. */
static void end_run(struct open_segment *open, struct batch *batch)
{
    const struct segment *segment = &open->segment;
    const struct segment_row *row = &segment->row;
    uint8_t *zeros = memset(batch_memory(batch), 0, SECTOR);
    for (unsigned i = 0; i < row->shards && row->run_count > open->sealed_runs; i++) {
        const uint64_t used = row->runs[row->run_count - 1] * segment_stride(segment, i);
        const size_t pad = round_up(used, SECTOR) - used;
        if (pad)
            batch_write(batch, open->files[i], zeros, pad,
                        segment_shard_size(segment, i, row->run_count) - pad);
    }
    open->sealed_runs = row->run_count;
    /* A failed seal may have left syncs. Their errors are not lost, as the files keep them. */
    batch_free(open->syncs);
    open->syncs = NULL;
}

static int start_syncs(struct store *store, struct open_segment *open)
{
    const unsigned shards = open->segment.row.shards;
    struct batch *batch = batch_new(store->set, 3 * shards, SECTOR);
    if (!batch)
        return -ENOMEM;
    end_run(open, batch);
    for (unsigned i = 0; i < shards; i++) {
        batch_sync(batch, open->files[i]);
        if (!open->segment.durable_runs)
            batch_sync_folder(batch, open->files[i]);
    }
    batch_start(batch);
    open->syncs = batch;
    return 0;
}

static bool needs_syncs(const struct open_segment *open)
{
    return open->changed && !open->deleted &&
           open->segment.row.run_count > open->segment.durable_runs;
}

/*
 * Starts the writeback of all segments before the first is synced, so that they share one commit of
 * each filesystem's journal. A failure here stays with its file, and fails the sync.
 */
static void start_write_back(struct store *store)
{
    size_t count = 0;
    for (const struct open_segment *open = store->open_segments; open; open = open->next)
        count += needs_syncs(open);
    for (struct open_segment *open = store->open_segments; open && count > 1; open = open->next) {
        const unsigned shards = open->segment.row.shards;
        struct batch *batch = needs_syncs(open) ? batch_new(store->set, 2 * shards, SECTOR) : NULL;
        if (!batch)
            continue;
        end_run(open, batch);
        for (unsigned i = 0; i < shards; i++)
            batch_write_back(batch, open->files[i]);
        batch_start(batch);
        batch_free(batch);
    }
}

/* Saves the changes in live bytes to the rows, and drops the segments that have none left. */
static int settle(struct store *store)
{
    int error = 0;
    size_t cursor = 0;
    for (uint64_t number; !error && (number = segment_next_changed(store->catalog, &cursor));) {
        usage_count_row(store, number, -1);
        error = segment_settle(store->catalog, number);
        if (!error)
            error = usage_recount(store, number);
        if (!error)
            usage_count_row(store, number, 1);
        else if (error == -ENOENT && !(error = deferred_free_add(store, number)))
            error = segment_delete(store->catalog, number);
    }
    return segments_end_settling(store->catalog, error);
}

int store_seal(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    int error = 0;
    for (size_t i = 0; i < STREAMS; i++)
        stream_flush(store, &store->streams[i]);
    start_write_back(store);
    for (struct open_segment *open = store->open_segments; open && !error; open = open->next) {
        if (!open->changed || open->deleted)
            continue;
        batch_free(open->syncs);
        open->syncs = NULL;
        if (needs_syncs(open))
            error = start_syncs(store, open);
        if (!error)
            error = store_put_segment(store, &open->segment.row);
        open->changed = error;
    }
    if (error) {
        /* A short stripe may have gone out whose run was not ended. Nothing may follow it. */
        store_finish(store, 0);
        catalog_step(store->catalog);
        return error;
    }
    error = settle(store);
    store->sealed_segments = store->open_segments;
    store->unsealed = 0;
    store->dirty = false;
    store->write_failed = false;
    return error;
}

void store_sync(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    for (const struct open_segment *open = store->sealed_segments; open; open = open->next) {
        if (open->syncs)
            batch_wait(open->syncs);
    }
    store->sealed_segments = NULL;
}

static bool has_failed_write(const struct open_segment *open)
{
    const struct segment_row *row = &open->segment.row;
    return !open->deleted && row->run_count > open->segment.durable_runs &&
           open->broken & ~row->suspect;
}

bool store_pin_cache(struct store *store)
{
    catalog_assert_locked(store->catalog);
    store->pinned = true;
    for (const struct open_segment *open = store->open_segments; open; open = open->next) {
        if (open->uncached_end && open->uncached_end > open_segment_durable_bytes(open))
            return false;
    }
    return true;
}

void store_unpin_cache(struct store *store)
{
    catalog_assert_locked(store->catalog);
    store->pinned = false;
}

uint64_t store_stripe_end(const struct store *store, uint64_t number, uint64_t position)
{
    catalog_assert_locked(store->catalog);
    const struct open_segment *open = open_segment_find(store, number);
    const uint64_t row_bytes = open ? segment_row_bytes(&open->segment) : 0;
    struct stripe stripe;
    return open && segment_locate(&open->segment, position / row_bytes, &stripe)
               ? (stripe.first_row + stripe.rows) * row_bytes
               : UINT64_MAX;
}

/*
 * Takes the results of the segment's syncs, which must have completed, and advances what is
 * durable.
 */
static void collect_syncs(struct store *store, struct open_segment *open)
{
    catalog_assert_locked(store->catalog);
    open_segment_reap(store, open);
    if (!open->syncs)
        return;
    open_segment_note_failures(store, open, open->syncs);
    batch_free(open->syncs);
    open->syncs = NULL;
    if (has_failed_write(open) || open->postponed)
        return;
    open->segment.durable_runs = open->sealed_runs;
    open_segment_uncache(store, open, open_segment_durable_bytes(open));
}

static void cut_to_durable(struct store *store, struct open_segment *open)
{
    catalog_assert_locked(store->catalog);
    open_segment_drop_writes(store, open);
    open->segment.row.run_count = open->sealed_runs = open->segment.durable_runs;
    open->segment.row.open = open->changed = true;
    open->uncached_end = 0;
    store->dirty = true;
}

int store_sync_copies(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    int error = 0;
    catalog_lock(store->catalog);
    stream_flush(store, &store->streams[STREAM_MOVING]);
    struct open_segment *const open_segments = store->open_segments;
    for (struct open_segment *open = open_segments; open && !error; open = open->next) {
        if (open->moving && open->segment.row.run_count > open->segment.durable_runs)
            error = start_syncs(store, open);
    }
    catalog_unlock(store->catalog, 0);
    for (const struct open_segment *open = open_segments; open; open = open->next) {
        if (open->moving && open->syncs)
            batch_wait(open->syncs);
    }
    catalog_lock(store->catalog);
    for (struct open_segment *open = open_segments; open; open = open->next) {
        if (!open->moving)
            continue;
        collect_syncs(store, open);
        if (open->segment.row.run_count > open->segment.durable_runs) {
            store_finish(store, open->segment.row.number);
            cut_to_durable(store, open);
        }
    }
    return catalog_unlock(store->catalog, error);
}

int store_copy_error(const struct store *store, uint64_t number, uint64_t end)
{
    catalog_assert_locked(store->catalog);
    const struct open_segment *open = open_segment_find(store, number);
    if (end <= open_segment_durable_bytes(open))
        return 0;
    return error_is_full(open->error) || error_is_shortage(open->error) ? open->error : -ENODEV;
}

int store_confirm(struct store *store, uint64_t below, uint64_t *number, uint64_t *from)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    const struct open_segment *write_failed = NULL;
    for (struct open_segment **at = &store->open_segments, *open; (open = *at);) {
        collect_syncs(store, open);
        if (has_failed_write(open)) {
            if (!write_failed && open->segment.row.number < below)
                write_failed = open;
        } else if (open->deleted || (open->finished && !open->changed && !open->postponed)) {
            *at = open->next;
            open_segment_free(store, open);
            continue;
        }
        at = &open->next;
    }
    if (!write_failed)
        return 0;
    *number = write_failed->segment.row.number;
    *from = open_segment_durable_bytes(write_failed);
    store_finish(store, *number);
    store->dirty = true;
    return 1;
}

int store_truncate_to_durable(struct store *store, uint64_t number)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    struct open_segment *open = open_segment_find(store, number);
    struct extent beyond;
    const int found = extents_of_segment(store->catalog, number, open_segment_durable_bytes(open),
                                         &(struct extent){0}, &beyond, 1);
    if (found)
        return found < 0 ? found : -EAGAIN;
    cut_to_durable(store, open);
    return 0;
}

static void mark_suspect(struct open_segment *open)
{
    open->segment.row.suspect = open->broken;
    open->changed = true;
}

int store_accept(struct store *store, uint64_t number)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    struct open_segment *open = open_segment_find(store, number);
    if (bit_count(open->broken) > open->segment.tolerance)
        return -EIO;
    mark_suspect(open);
    return 0;
}

void store_give_up(struct store *store, uint64_t number)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    mark_suspect(open_segment_find(store, number));
    repair_queue_add(store, number, 0);
}

static bool any_replaces(const struct stripe_write *write)
{
    while (write && !write->replaces)
        write = write->next;
    return write;
}

bool store_postpone(struct store *store, uint64_t number)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    struct open_segment *open = open_segment_find(store, number);
    /* The deletion must not be committed for data that may turn out to be lost. */
    if (open->dropped_out && open->uncached_end > open_segment_durable_bytes(open))
        return false;
    uint64_t freed = 0;
    for (const struct deferred_free *deferred = store->deferred_frees; deferred;
         deferred = deferred->next)
        freed += deferred->held;
    if (freed < segment_positions(&open->segment) - open_segment_durable_bytes(open) ||
        any_replaces(open->writes) || any_replaces(open->cached))
        return false;
    mark_suspect(open);
    return open->postponed = true;
}

bool store_resume(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    bool any = false;
    for (struct open_segment *open = store->open_segments; open; open = open->next) {
        if (!open->postponed)
            continue;
        open->postponed = false;
        open->segment.row.suspect = 0;
        any = open->changed = true;
        store->dirty = true;
    }
    return any;
}
