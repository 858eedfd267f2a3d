/* Repairing a segment: where each bad shard goes, and what the catalog is told. */
#include <errno.h>
#include <string.h>

#include "fs/repair/internal.h"
#include "fs/store/place.h"
#include "fs/store/quarantine.h"
#include "fs/store/reclaim.h"
#include "fs/store/repair_queue.h"
#include "fs/store/usage.h"

struct repair {
    struct store *store;
    struct segment *segment;
    const struct liveness *live;
    struct repair_context *context;
    struct damage *damage;
    uint32_t fixed; /* mask of the shards that are whole again */
};

/* ---- Choosing disks ---- */

static uint64_t live_size(const struct repair *repair, unsigned shard)
{
    const struct segment *segment = repair->segment;
    uint64_t size = SHARD_HEADER;
    struct stripe stripe;
    for (uint32_t row = 0; segment_locate(segment, row, &stripe); row += stripe.rows)
        size +=
            liveness_any(repair->live, &stripe) ? stripe.rows * segment_stride(segment, shard) : 0;
    return size;
}

static uint64_t usable_on(struct store *store, const struct disk_handle *handle)
{
    return store_usable_for_repair(store, handle_disk(handle));
}

/*
 * Measures free space after the disk's queue has drained, for which the unlink waits. A replaced
 * file gives its space back only when closed, and closes are queued behind the changes.
 */
static void measure_again(struct store *store, struct file *temporary)
{
    struct batch *batch = batch_new(store_disks(store), 1, 0);
    if (batch) {
        batch_unlink(batch, temporary);
        batch_finish(batch);
    }
    disks_check(store_disks(store), 1000);
}

/* Gives the target a temporary file on the member, if that has space. */
static int try_member(const struct repair *repair, unsigned shard, uint32_t member,
                      struct target *target)
{
    struct store *store = repair->store;
    const struct shard_name name = segment_shard_name(repair->segment, shard);
    const uint64_t size = live_size(repair, shard);
    struct disk_handle *handle = member ? disks_member_handle(store_disks(store), member) : NULL;
    struct file *file = handle_writable(handle) ? shard_file(handle, &name, NEW_SUFFIX) : NULL;
    const int error = handle_writable(handle) && !file ? -ENOMEM : 0;
    if (file && usable_on(store, handle) < size)
        measure_again(store, file);
    if (file && usable_on(store, handle) >= size)
        *target = (struct target){.file = file_hold(file), .member = member};
    else if (file)
        repair->context->short_of_space = true;
    file_release(file);
    handle_release(handle);
    return error;
}

/*
 * Returns a member with space that neither holds nor is about to get a shard of the segment, or 0.
 * One that a shard is leaving will not do: if that move failed, it would hold two.
 */
static uint32_t find_spare(const struct repair *repair, const struct rewrite *rewrite,
                           unsigned shard)
{
    struct space_list spaces;
    store_list_space(repair->store, &spaces);
    for (unsigned i = 0; i < repair->segment->row.shards; i++) {
        struct free_space *taken = space_list_find(&spaces, rewrite->targets[i].member);
        if (taken)
            taken->bytes = 0;
    }
    const struct free_space *spare = space_list_spare(&spaces, repair->segment);
    return spare && spare->bytes >= live_size(repair, shard) ? spare->member : 0;
}

/* Whether the shard's member also holds an earlier shard of the segment. */
static bool is_doubled(const struct segment *segment, unsigned shard)
{
    return segment_shard_on(segment, segment->row.disks[shard]) != (int)shard;
}

/* Gives the target the shard's present file, if there is one that can be made whole. */
static int try_in_place(const struct repair *repair, struct rewrite *rewrite, unsigned shard)
{
    const struct shards *shards = rewrite->scan.shards;
    struct disk_handle *handle =
        shards->primary[shard] ? file_handle(shards->primary[shard]) : NULL;
    if (!handle_writable(handle) || repair->context->destinations[shard] ||
        is_doubled(repair->segment, shard) ||
        (shards->cut_short & bit(shard) && !usable_on(repair->store, handle)))
        return 0;
    const struct shard_name name = segment_shard_name(repair->segment, shard);
    rewrite->targets[shard] = (struct target){.file = shard_file(handle, &name, ""),
                                              .member = repair->segment->row.disks[shard],
                                              .in_place = true};
    return rewrite->targets[shard].file ? 0 : -ENOMEM;
}

/*
 * Prefers a new file on the shard's own disk, then one on a spare disk, then patching in place. The
 * shard may get no target.
 */
static int choose_target(const struct repair *repair, struct rewrite *rewrite, unsigned shard)
{
    struct target *target = &rewrite->targets[shard];
    uint32_t member = repair->context->destinations[shard];
    if (!member && !is_doubled(repair->segment, shard))
        member = repair->segment->row.disks[shard];
    int error = try_member(repair, shard, member, target);
    /* Strays are freed for space only if patching in place cannot repair the shard. */
    if (!error && !target->file && repair->context->short_of_space &&
        (rewrite->scan.shards->missing & bit(shard) || repair->context->destinations[shard])) {
        store_make_space(repair->store, live_size(repair, shard));
        error = try_member(repair, shard, member, target);
    }
    if (!error && !target->file)
        error = try_member(repair, shard, find_spare(repair, rewrite, shard), target);
    return error || target->file ? error : try_in_place(repair, rewrite, shard);
}

/* ---- Writing ---- */

/* Saves the segment's disks and suspect shards. -ENOENT if it was deleted meanwhile. */
static int record(const struct repair *repair)
{
    struct catalog *catalog = store_catalog(repair->store);
    const struct segment_row *row = &repair->segment->row;
    struct segment_row now = {.suspect = 0};
    catalog_lock(catalog);
    int error = segment_get(catalog, row->number, &now);
    const size_t size = row->shards * sizeof *now.disks;
    const uint32_t suspect = row->suspect | (now.suspect & ~repair->fixed);
    if (!error && (now.suspect != suspect || memcmp(now.disks, row->disks, size) != 0)) {
        now.suspect = suspect;
        memcpy(now.disks, row->disks, size);
        error = store_put_segment(repair->store, &now);
    }
    return catalog_unlock(catalog, error);
}

/*
 * Commits the shards as suspect. That must precede patching one, or installing one with flaws, or a
 * crash could leave it looking whole.
 */
static int mark_durably(const struct repair *repair, uint32_t shards)
{
    if (!shards)
        return 0;
    repair->segment->row.suspect |= shards;
    const int error = record(repair);
    return error ? error : repair->context->commit(repair->context->caller);
}

/* Fills and installs the targets. Adds to *refused the shards whose new file could not be used. */
static int write_targets(struct repair *repair, struct rewrite *rewrite, uint32_t *refused)
{
    struct segment_row *row = &repair->segment->row;
    uint32_t patched = 0, flawed = 0;
    for (unsigned i = 0; i < row->shards; i++)
        patched |= rewrite->targets[i].in_place ? bit(i) : 0;
    int error = mark_durably(repair, patched);
    if (!error)
        error = rewrite_fill(rewrite);
    for (unsigned i = 0; i < row->shards; i++) {
        if (rewrite_is_gain(rewrite, i) && target_is_flawed(&rewrite->targets[i]))
            flawed |= bit(i);
    }
    if (!error)
        error = mark_durably(repair, flawed);
    const uint32_t installed = rewrite_install(rewrite, !error), fixed = installed & ~flawed;
    for (unsigned i = 0; i < row->shards; i++) {
        const struct target *target = &rewrite->targets[i];
        repair->context->short_of_space |= target->failed;
        if (installed & bit(i))
            row->disks[i] = target->member;
        else if (!target->in_place && (target->failed || (target->would_destroy &&
                                                          (!target->holes || target->recovered))))
            *refused |= bit(i);
    }
    repair->fixed = (repair->fixed & ~rewrite->scan.damaged) | fixed;
    repair->damage->bad = (repair->damage->bad | rewrite->scan.damaged) & ~fixed;
    row->suspect = (row->suspect | rewrite->scan.damaged) & ~fixed;
    return error;
}

/* Writes the `bad` shards once. With `in_place` it only patches. */
static int repair_pass(struct repair *repair, uint32_t bad, bool in_place, uint32_t *refused)
{
    struct segment *segment = repair->segment;
    struct shards *shards;
    int error = shards_open(store_disks(repair->store), segment, &shards);
    if (error)
        return error;
    uint32_t nowhere = 0;
    for (unsigned i = 0; i < segment->row.shards; i++)
        nowhere |= shards->primary[i] || shards->spare[i] ? 0 : bit(i);
    /* With more shards gone than there is parity, no code can recover them. */
    if (bit_count(nowhere) > segment->m)
        bad &= ~nowhere;
    struct rewrite rewrite = {.scan = {.store = repair->store,
                                       .segment = segment,
                                       .live = repair->live,
                                       .shards = shards,
                                       .context = repair->context}};
    for (unsigned i = 0; i < segment->row.shards && !error; i++) {
        if (bad & bit(i))
            error = (in_place ? try_in_place : choose_target)(repair, &rewrite, i);
    }
    if (!error)
        error = write_targets(repair, &rewrite, refused);
    /* A file that is simply not there needs no mark, and may be whole when its disk returns. */
    const uint32_t trusted = repair->context->suspect_missing ? 0 : shards->missing;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (!repair->context->destinations[i])
            segment->row.suspect |= repair->damage->bad & ~trusted & bit(i);
        file_release(rewrite.targets[i].file);
    }
    shards_release(shards);
    return error;
}

int repair_rewrite_shards(struct store *store, struct segment *segment, const struct liveness *live,
                          struct repair_context *context, struct damage *damage)
{
    struct repair repair = {store, segment, live, context, damage, 0};
    const uint64_t number = segment->row.number;
    int error = 0;
    segment->row.suspect |= repair_queue_damage(store, number);
    /* Rewriting one shard may reveal bad blocks in another. */
    for (uint32_t tried = 0, bad; !error && (bad = damage->bad & ~tried); tried |= bad) {
        uint32_t refused = 0;
        error = repair_pass(&repair, bad, false, &refused);
        if (!error && refused)
            error = repair_pass(&repair, refused, true, &refused);
    }
    store_evict_shards(store, number);
    const int recorded = record(&repair);
    if (recorded == -ENOENT) {
        /* Invariant 6: the commit that drops the segment may not be durable yet. */
        if (!context->commit(context->caller))
            store_delete_shards(store, segment);
        *damage = (struct damage){0};
        repair_queue_forget(store, number);
        return error == -ENOENT ? 0 : error;
    }
    if (!recorded)
        repair_queue_settle(store, number, repair.fixed, !error && !damage->bad);
    return error ? error : recorded;
}
