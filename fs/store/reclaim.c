#include "fs/store/reclaim.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/store/internal.h"

int store_liveness(struct store *store, const struct segment *segment, struct liveness *live)
{
    catalog_assert_locked(store->catalog);
    const uint64_t row_bytes = segment_row_bytes(segment);
    struct extent found[256], after = {0};
    *live = (struct liveness){{0}};
    for (;;) {
        const int count =
            extents_of_segment(store->catalog, segment->row.number, 0, &after, found, COUNT(found));
        /* With a catalog page lost, any row may be live. */
        if (count == -EIO && pager_count_lost(catalog_pager(store->catalog))) {
            memset(live, 0xff, sizeof *live);
            return 0;
        }
        if (count <= 0)
            return count;
        for (int i = 0; i < count; i++) {
            const uint64_t end = div_up(found[i].position + found[i].length, row_bytes);
            for (uint64_t row = found[i].position / row_bytes; row < min_u64(end, SEGMENT_MAX_ROWS);
                 row++)
                live->rows[row / 64] |= UINT64_C(1) << row % 64;
        }
        after = found[count - 1];
    }
}

/* Punches each span of dead stripes out of one shard, except sectors shared with live ones. */
static void punch_dead(struct batch *batch, struct file *file, const struct segment *segment,
                       const struct liveness *live, unsigned shard)
{
    uint64_t dead_from = 0;
    struct stripe stripe = {0};
    for (uint32_t row = 0;; row += stripe.rows) {
        const bool more = segment_locate(segment, row, &stripe);
        const uint64_t at = more ? stripe_offset(segment, &stripe, shard)
                                 : segment_shard_size(segment, shard, segment->row.run_count);
        const bool dead = more && !liveness_any(live, &stripe);
        if (dead && !dead_from)
            dead_from = round_up(at, SECTOR);
        if (!dead && dead_from && at / SECTOR * SECTOR > dead_from)
            batch_punch(batch, file, dead_from, at / SECTOR * SECTOR - dead_from);
        if (!dead)
            dead_from = 0;
        if (!more)
            return;
    }
}

/*
 * Frees the tail if the segment was begun since the open, as no commit can then hold it. Any other
 * tail is quarantined.
 */
static void trim_tail(struct store *store, const struct segment_row *row, unsigned shard,
                      uint64_t keep, uint64_t size)
{
    const struct stray tail = {.segment = row->number,
                               .id = row->id,
                               .shard = shard,
                               .member = row->disks[shard],
                               .kind = STRAY_UNKNOWN,
                               .keep = keep,
                               .bytes = size - keep};
    lock_acquire(&store->quarantine.lock);
    if (row->number >= store->first_own)
        quarantine_free(store, &tail);
    else
        quarantine_put(store, tail);
    lock_release(&store->quarantine.lock);
}

int store_trim(struct store *store, const struct segment *segment, const struct liveness *live,
               bool cut_tail)
{
    const struct segment_row *row = &segment->row;
    const size_t stripes = row->run_count + segment_rows(segment, row->run_count) / row->strip_rows;
    struct batch *batch = batch_new(store->set, row->shards * (stripes + 2), 0);
    struct file *files[XC_MAX_SHARDS] = {NULL};
    const struct op *opens[XC_MAX_SHARDS] = {NULL};
    if (!batch)
        return -ENOMEM;
    for (unsigned i = 0; i < row->shards; i++) {
        const struct shard_name name = segment_shard_name(segment, i);
        struct disk_handle *handle = disks_member_handle(store->set, row->disks[i]);
        files[i] = handle ? shard_file(handle, &name, "") : NULL;
        if (files[i])
            opens[i] = batch_open_to_write(batch, files[i]);
        handle_release(handle);
    }
    batch_wait(batch);
    for (unsigned i = 0; i < row->shards; i++) {
        const uint64_t size = segment_shard_size(segment, i, row->run_count);
        if (opens[i] && opens[i]->result == 0) {
            punch_dead(batch, files[i], segment, live, i);
            if (cut_tail && opens[i]->size > size)
                trim_tail(store, row, i, size, opens[i]->size);
        }
        file_release(files[i]);
    }
    batch_finish(batch);
    return 0;
}

/* ---- Data whose writes failed ---- */

static bool take_failed_tail(struct store *store, struct segment *segment)
{
    catalog_lock(store->catalog);
    struct open_segment *open = store->open_segments;
    while (open && (open->tail_cut || !open->finished || open->segment.row.suspect ||
                    bit_count(open->broken) <= open->segment.tolerance ||
                    open->uncached_end > open_segment_durable_bytes(open)))
        open = open->next;
    if (open) {
        open->tail_cut = true;
        *segment = open->segment;
    }
    catalog_unlock(store->catalog, 0);
    return open;
}

bool store_cut_failed_tails(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    struct segment segment;
    bool any = false;
    for (; take_failed_tail(store, &segment); any = true) {
        store_await_readers(store);
        for (unsigned i = 0; i < segment.row.shards; i++) {
            const struct stray tail = {.segment = segment.row.number,
                                       .id = segment.row.id,
                                       .shard = i,
                                       .member = segment.row.disks[i],
                                       .keep =
                                           segment_shard_size(&segment, i, segment.durable_runs)};
            quarantine_cut(store, &tail);
        }
    }
    if (any)
        disks_check(store->set, 1000);
    return any;
}

/* ---- Whole segments ---- */

/* A shard that cannot be deleted now is found by the next sweep of its disk. */
static void unlink_shards(struct store *store, struct shard_name name, const uint32_t *disks,
                          uint32_t count)
{
    store_evict_shards(store, name.number);
    repair_queue_forget(store, name.number);
    struct batch *batch = batch_new(store->set, count, 0);
    if (!batch)
        return;
    for (name.shard = 0; name.shard < count; name.shard++) {
        struct disk_handle *handle = disks_member_handle(store->set, disks[name.shard]);
        struct file *file = handle ? shard_file(handle, &name, "") : NULL;
        if (file)
            batch_unlink(batch, file);
        file_release(file);
        handle_release(handle);
    }
    batch_finish(batch);
}

void store_delete_shards(struct store *store, const struct segment *segment)
{
    unlink_shards(store, segment_shard_name(segment, 0), segment->row.disks, segment->row.shards);
}

void store_drop_copy(struct store *store, const struct segment *segment, unsigned shard,
                     uint32_t member)
{
    const struct shard_name name = segment_shard_name(segment, shard);
    store_await_readers(store);
    store_evict_shards(store, name.number);
    struct disk_handle *handle = disks_member_handle(store->set, member);
    struct file *file = handle ? shard_file(handle, &name, "") : NULL;
    struct batch *batch = file ? batch_new(store->set, 1, 0) : NULL;
    if (batch) {
        batch_unlink(batch, file);
        batch_finish(batch);
    }
    file_release(file);
    handle_release(handle);
    disks_check(store->set, 100);
}

int deferred_free_add(struct store *store, uint64_t number)
{
    catalog_assert_commit_locked(store->catalog);
    catalog_assert_locked(store->catalog);
    struct segment segment;
    const struct segment_row *row = &segment.row;
    const int error = store_segment(store, number, &segment);
    /* The files of a corrupt row are left for a sweep. */
    if (error)
        return error_is_shortage(error) ? error : 0;
    struct deferred_free *deferred = malloc(sizeof *deferred);
    if (!deferred)
        return -ENOMEM;
    *deferred = (struct deferred_free){.next = store->deferred_frees,
                                       .name = segment_shard_name(&segment, 0),
                                       .shards = row->shards,
                                       .held = usage_held(&segment),
                                       .punched = row->dead / segment.k,
                                       .inherited = number < store->first_own};
    deferred->may_have_tail =
        deferred->inherited && (row->open || quarantine_has_segment(store, number));
    for (unsigned i = 0; i < row->shards; i++) {
        deferred->disks[i] = row->disks[i];
        deferred->sizes[i] = (uint32_t)segment_shard_size(&segment, i, row->run_count);
    }
    store->deferred_frees = deferred;
    store->freeing += deferred->held;
    store_finish(store, number);
    struct open_segment *open = open_segment_find(store, number);
    if (open)
        open->deleted = true;
    return 0;
}

/*
 * Frees a dropped shard, unless it is longer than the catalog knew or the catalog is old. Another
 * history may need such a file, so it is quarantined.
 */
static void release_or_quarantine(struct store *store, const struct deferred_free *deferred,
                                  unsigned shard)
{
    struct stray stray = {.segment = deferred->name.number,
                          .id = deferred->name.id,
                          .shard = shard,
                          .member = deferred->disks[shard]};
    uint64_t size = 0;
    lock_acquire(&store->quarantine.lock);
    const int error = quarantine_measure(store, &stray, &size);
    const bool has_tail = error ? deferred->may_have_tail : size > deferred->sizes[shard];
    stray.kind = has_tail ? STRAY_UNKNOWN : STRAY_DROPPED;
    stray.bytes = size - min_u64(size, deferred->punched);
    if (error != -ENOENT && (has_tail || store_catalog_is_old(store)))
        quarantine_put(store, stray);
    else
        quarantine_free(store, &stray);
    lock_release(&store->quarantine.lock);
}

static void release(struct store *store, const struct deferred_free *deferred)
{
    if (!deferred->may_have_tail && !(deferred->inherited && store_catalog_is_old(store))) {
        unlink_shards(store, deferred->name, deferred->disks, deferred->shards);
        return;
    }
    store_evict_shards(store, deferred->name.number);
    repair_queue_forget(store, deferred->name.number);
    for (unsigned i = 0; i < deferred->shards; i++)
        release_or_quarantine(store, deferred, i);
}

void store_release(struct store *store)
{
    catalog_assert_commit_locked(store->catalog);
    if (!store->deferred_frees)
        return;
    store_await_readers(store);
    uint64_t freed = 0;
    for (struct deferred_free *deferred; (deferred = store->deferred_frees); free(deferred)) {
        store->deferred_frees = deferred->next;
        release(store, deferred);
        freed += deferred->held;
    }
    disks_check(store->set, 100);
    store->freed += freed;
}
