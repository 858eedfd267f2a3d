/* The shards' part in a commit: making them durable before it, and deleting them after it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/store/internal.h"

/* Bounds what a disk's failure makes a commit write again, and the time that its syncs take. */
enum {
    UNSEALED_MOST = 256 << 20
};

bool store_dirty(const struct store *store)
{
    return store->dirty;
}

bool store_wants_commit(const struct store *store)
{
    return store->wounded || store->unsealed >= UNSEALED_MOST;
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

static int bury(void *context, uint64_t number)
{
    struct store *store = context;
    struct segment_row row;
    const int error = segment_get(store->catalog, number, &row);
    if (error)
        return error == -ENOENT ? 0 : error;
    struct grave *grave = malloc(sizeof *grave);
    if (!grave)
        return -ENOMEM;
    *grave = (struct grave){
        .next = store->graves, .name = {.number = number, .id = row.id}, .shards = row.shards};
    memcpy(grave->disks, row.disks, row.shards * sizeof *row.disks);
    store->graves = grave;
    store_finish(store, number);
    struct draft *draft = draft_find(store, number);
    if (draft)
        draft->buried = true;
    return 0;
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
            error = segment_put(store->catalog, &draft->segment.row);
        draft->changed = error;
    }
    if (error) {
        /* A short stripe may have gone out whose run was not ended. Nothing may follow it. */
        store_finish(store, 0);
        catalog_step(store->catalog);
        return error;
    }
    error = segments_settle(store->catalog, bury, store);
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

static uint64_t durable_bytes(const struct draft *draft)
{
    return segment_rows(&draft->segment, draft->segment.durable_runs) *
           segment_row_bytes(&draft->segment);
}

int store_confirm(struct store *store, uint64_t below, uint64_t *number, uint64_t *from)
{
    const struct draft *wounded = NULL;
    for (struct draft **at = &store->drafts, *draft; (draft = *at);) {
        draft_reap(store, draft);
        if (draft->syncs) {
            draft_note_failures(store, draft, draft->syncs);
            batch_free(draft->syncs);
            draft->syncs = NULL;
            if (!is_wounded(draft))
                draft->segment.durable_runs = draft->sealed_runs;
        }
        if (is_wounded(draft)) {
            if (!wounded && draft->segment.row.number < below)
                wounded = draft;
        } else if (draft->buried || (draft->finished && !draft->changed)) {
            *at = draft->next;
            draft_free(draft);
            continue;
        }
        at = &draft->next;
    }
    if (!wounded)
        return 0;
    *number = wounded->segment.row.number;
    *from = durable_bytes(wounded);
    store_finish(store, *number);
    store->dirty = true;
    return 1;
}

int store_amputate(struct store *store, uint64_t number)
{
    struct draft *draft = draft_find(store, number);
    struct extent beyond;
    const int found = extents_of_segment(store->catalog, number, durable_bytes(draft),
                                         &(struct extent){0}, &beyond, 1);
    if (found)
        return found < 0 ? found : -EAGAIN;
    draft_drop_flights(draft);
    draft->segment.row.run_count = draft->sealed_runs = draft->segment.durable_runs;
    draft->segment.row.open = draft->changed = true;
    return 0;
}

int store_accept(struct store *store, uint64_t number)
{
    struct draft *draft = draft_find(store, number);
    if (bit_count(draft->broken) > draft->segment.tolerance)
        return -EIO;
    draft->segment.row.suspect = draft->broken;
    draft->changed = true;
    return 0;
}

void store_release(struct store *store)
{
    if (!store->graves)
        return;
    store_await_readers(store);
    for (struct grave *grave; (grave = store->graves); free(grave)) {
        store->graves = grave->next;
        shards_unlink(store, grave->name, grave->disks, grave->shards);
    }
    disks_check(store->set, 100);
}
