/* The shards' part in a commit: making them durable before it, and deleting them after it. */
#include <errno.h>
#include <string.h>

#include "fs/store/internal.h"

enum {
    /* Bounds what a disk's failure makes a commit write again, and the time that its syncs take. */
    UNSEALED_MOST = 256 << 20,
    /* Of pinned memory. One bound calls a commit, and the next waits for it. */
    PINNED_URGENT = 96 << 20,
    PINNED_MOST = 192 << 20
};

bool store_dirty(const struct store *store)
{
    return store->dirty;
}

bool store_wants_commit(const struct store *store)
{
    return store->wounded || store->unsealed >= UNSEALED_MOST ||
           store->cached_pinned >= PINNED_URGENT;
}

bool store_cache_is_full(const struct store *store)
{
    return store->cached_pinned >= PINNED_MOST;
}

/* Pads the last run to a whole sector, so that the next one touches no sector of this commit. */
static int start_syncs(struct store *store, struct draft *draft)
{
    const struct segment *segment = &draft->segment;
    const struct segment_row *row = &segment->row;
    struct batch *batch = batch_new(store->set, 3 * row->shards, SECTOR);
    if (!batch)
        return -ENOMEM;
    memset(batch_memory(batch), 0, SECTOR);
    for (unsigned i = 0; i < row->shards; i++) {
        const uint64_t used = row->runs[row->run_count - 1] * segment_stride(segment, i);
        const size_t pad = round_up(used, SECTOR) - used;
        if (pad && row->run_count > draft->sealed_runs)
            batch_write(batch, draft->files[i], batch_memory(batch), pad,
                        segment_shard_size(segment, i, row->run_count) - pad);
        batch_sync(batch, draft->files[i]);
        if (!draft->segment.durable_runs)
            batch_sync_folder(batch, draft->files[i]);
    }
    batch_start(batch);
    draft->syncs = batch;
    draft->sealed_runs = row->run_count;
    return 0;
}

/* Writes what the extents gained and lost to the rows, and drops the segments that have none left.
 */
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
        else if (error == -ENOENT && !(error = grave_dig(store, number)))
            error = segment_delete(store->catalog, number);
    }
    return segments_end_settling(store->catalog, error);
}

int store_seal(struct store *store)
{
    int error = 0;
    for (size_t i = 0; i < STREAMS; i++)
        stream_flush(store, &store->streams[i]);
    for (struct draft *draft = store->drafts; draft && !error; draft = draft->next) {
        if (!draft->changed || draft->buried)
            continue;
        /* Syncs left from a seal that failed have their results in the files' sticky errors. */
        batch_free(draft->syncs);
        draft->syncs = NULL;
        if (draft->segment.row.run_count > draft->segment.durable_runs)
            error = start_syncs(store, draft);
        if (!error)
            error = store_put_segment(store, &draft->segment.row);
        draft->changed = error;
    }
    if (error) {
        /* A short stripe may have gone out whose run was not ended. Nothing may follow it. */
        store_finish(store, 0);
        catalog_step(store->catalog);
        return error;
    }
    error = settle(store);
    store->sealed_drafts = store->drafts;
    store->unsealed = 0;
    store->dirty = false;
    store->wounded = false;
    return error;
}

void store_sync(struct store *store)
{
    for (const struct draft *draft = store->sealed_drafts; draft; draft = draft->next) {
        if (draft->syncs)
            batch_wait(draft->syncs);
    }
    store->sealed_drafts = NULL;
}

static bool is_wounded(const struct draft *draft)
{
    const struct segment_row *row = &draft->segment.row;
    return !draft->buried && row->run_count > draft->segment.durable_runs &&
           draft->broken & ~row->suspect;
}

bool store_pin_cache(struct store *store)
{
    store->pinned = true;
    for (const struct draft *draft = store->drafts; draft; draft = draft->next) {
        if (draft->uncached_end && draft->uncached_end > draft_durable_bytes(draft))
            return false;
    }
    return true;
}

void store_unpin_cache(struct store *store)
{
    store->pinned = false;
}

uint64_t store_stripe_end(const struct store *store, uint64_t number, uint64_t position)
{
    const struct draft *draft = draft_find(store, number);
    const uint64_t row_bytes = draft ? segment_row_bytes(&draft->segment) : 0;
    struct stripe stripe;
    return draft && segment_locate(&draft->segment, position / row_bytes, &stripe)
               ? (stripe.first_row + stripe.rows) * row_bytes
               : UINT64_MAX;
}

/* After a wait for the syncs, if it has any. */
static void collect_syncs(struct store *store, struct draft *draft)
{
    draft_reap(store, draft);
    if (!draft->syncs)
        return;
    draft_note_failures(store, draft, draft->syncs);
    batch_free(draft->syncs);
    draft->syncs = NULL;
    if (is_wounded(draft) || draft->postponed)
        return;
    draft->segment.durable_runs = draft->sealed_runs;
    draft_uncache(store, draft, draft_durable_bytes(draft));
}

static void cut_to_durable(struct store *store, struct draft *draft)
{
    draft_drop_flights(store, draft);
    draft->segment.row.run_count = draft->sealed_runs = draft->segment.durable_runs;
    draft->segment.row.open = draft->changed = true;
    draft->uncached_end = 0;
    store->dirty = true;
}

int store_sync_copies(struct store *store)
{
    int error = 0;
    catalog_lock(store->catalog);
    stream_flush(store, &store->streams[STREAM_MOVING]);
    struct draft *const drafts = store->drafts;
    for (struct draft *draft = drafts; draft && !error; draft = draft->next) {
        if (draft->moving && draft->segment.row.run_count > draft->segment.durable_runs)
            error = start_syncs(store, draft);
    }
    catalog_unlock(store->catalog, 0);
    for (const struct draft *draft = drafts; draft; draft = draft->next) {
        if (draft->moving && draft->syncs)
            batch_wait(draft->syncs);
    }
    catalog_lock(store->catalog);
    for (struct draft *draft = drafts; draft; draft = draft->next) {
        if (!draft->moving)
            continue;
        collect_syncs(store, draft);
        if (draft->segment.row.run_count > draft->segment.durable_runs) {
            store_finish(store, draft->segment.row.number);
            cut_to_durable(store, draft);
        }
    }
    return catalog_unlock(store->catalog, error);
}

int store_copy_error(const struct store *store, uint64_t number, uint64_t end)
{
    const struct draft *draft = draft_find(store, number);
    if (end <= draft_durable_bytes(draft))
        return 0;
    return error_is_full(draft->error) || error_is_shortage(draft->error) ? draft->error : -ENODEV;
}

int store_confirm(struct store *store, uint64_t below, uint64_t *number, uint64_t *from)
{
    const struct draft *wounded = NULL;
    for (struct draft **at = &store->drafts, *draft; (draft = *at);) {
        collect_syncs(store, draft);
        if (is_wounded(draft)) {
            if (!wounded && draft->segment.row.number < below)
                wounded = draft;
        } else if (draft->buried || (draft->finished && !draft->changed && !draft->postponed)) {
            *at = draft->next;
            draft_free(store, draft);
            continue;
        }
        at = &draft->next;
    }
    if (!wounded)
        return 0;
    *number = wounded->segment.row.number;
    *from = draft_durable_bytes(wounded);
    store_finish(store, *number);
    store->dirty = true;
    return 1;
}

int store_amputate(struct store *store, uint64_t number)
{
    struct draft *draft = draft_find(store, number);
    struct extent beyond;
    const int found = extents_of_segment(store->catalog, number, draft_durable_bytes(draft),
                                         &(struct extent){0}, &beyond, 1);
    if (found)
        return found < 0 ? found : -EAGAIN;
    cut_to_durable(store, draft);
    return 0;
}

static void mark_suspect(struct draft *draft)
{
    draft->segment.row.suspect = draft->broken;
    draft->changed = true;
}

int store_accept(struct store *store, uint64_t number)
{
    struct draft *draft = draft_find(store, number);
    if (bit_count(draft->broken) > draft->segment.tolerance)
        return -EIO;
    mark_suspect(draft);
    return 0;
}

void store_give_up(struct store *store, uint64_t number)
{
    mark_suspect(draft_find(store, number));
    trouble_note(store, number, 0);
}

static bool any_replaces(const struct flight *flight)
{
    while (flight && !flight->replaces)
        flight = flight->next;
    return flight;
}

bool store_postpone(struct store *store, uint64_t number)
{
    struct draft *draft = draft_find(store, number);
    /* The deletion must not be committed for data that may turn out to be lost. */
    if (draft->dropped_out && draft->uncached_end > draft_durable_bytes(draft))
        return false;
    uint64_t freed = 0;
    for (const struct grave *grave = store->graves; grave; grave = grave->next)
        freed += grave->held;
    if (freed < store_positions(&draft->segment) - draft_durable_bytes(draft) ||
        any_replaces(draft->flights) || any_replaces(draft->cached))
        return false;
    mark_suspect(draft);
    return draft->postponed = true;
}

bool store_resume(struct store *store)
{
    bool any = false;
    for (struct draft *draft = store->drafts; draft; draft = draft->next) {
        if (!draft->postponed)
            continue;
        draft->postponed = false;
        draft->segment.row.suspect = 0;
        any = draft->changed = true;
        store->dirty = true;
    }
    return any;
}
