/*
 * Writing shards anew. Each is made under a temporary name from whatever is sound in the old file,
 * a spare and the other shards, and renamed into place, so a crash leaves either file whole.
 */
#include <errno.h>
#include <string.h>

#include "fs/store/scan.h"

struct target {
    struct file *file;
    uint32_t member;
    uint64_t restored, holes;
    bool would_destroy; /* a hole stands where the old file gave an error that may pass */
    bool failed;
};

struct rewrite {
    struct scan scan;
    struct target targets[XC_MAX_SHARDS];
    struct batch *writes; /* the last stripe's, which run while the next is read */
};

static void await_writes(struct rewrite *rewrite)
{
    if (!rewrite->writes)
        return;
    batch_wait(rewrite->writes);
    for (size_t i = 0; i < XC_MAX_SHARDS; i++) {
        struct target *target = &rewrite->targets[i];
        if (target->file && batch_error(rewrite->writes, link_disk(file_link(target->file))))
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

/* Its own disk if that works, else a spare one. Leaves the target without a file if there is none.
 */
static int choose_disk(struct store *store, struct segment *placed, const struct liveness *live,
                       unsigned shard, struct target *target)
{
    uint64_t size = SHARD_HEADER;
    struct stripe stripe;
    for (uint32_t row = 0; segment_locate(placed, row, &stripe); row += stripe.rows)
        size += liveness_any(live, &stripe) ? stripe.rows * segment_stride(placed, shard) : 0;

    target->member = placed->row.disks[shard];
    struct link *link = disks_member_link(store->set, target->member);
    const struct disk_health health = link ? disk_health(link_disk(link)) : (struct disk_health){0};
    if (place_room(store, &health, true) < size) {
        link_release(link);
        target->member = place_spare(store, placed, size);
        link = target->member ? disks_member_link(store->set, target->member) : NULL;
    }
    if (!link)
        return 0;
    const struct shard_name name = segment_shard_name(placed, shard);
    placed->row.disks[shard] = target->member;
    target->file = shard_file(link, &name, NEW_SUFFIX);
    link_release(link);
    return target->file ? 0 : -ENOMEM;
}

static int create_targets(struct rewrite *rewrite, uint32_t bad)
{
    struct scan *scan = &rewrite->scan;
    struct segment placed = *scan->segment;
    const unsigned count = placed.row.shards;
    const struct stamp origin = mirror_stamp(catalog_mirror(scan->store->catalog));
    struct batch *batch = batch_new(scan->store->set, 2 * count, count * SHARD_HEADER);
    int error = batch ? 0 : -ENOMEM;
    for (unsigned i = 0; i < count && !error; i++) {
        struct target *target = &rewrite->targets[i];
        if (bad & bit(i) && scan->tally->destinations[i])
            placed.row.disks[i] = scan->tally->destinations[i];
        if (bad & bit(i))
            error = choose_disk(scan->store, &placed, scan->live, i, target);
        if (!target->file)
            continue;
        uint8_t *header = batch_memory(batch) + i * SHARD_HEADER;
        header_format(&placed, i, &scan->store->pool, &origin, header);
        batch_create(batch, target->file);
        batch_write(batch, target->file, header, SHARD_HEADER, 0);
        scan->wanted |= bit(i);
    }
    if (batch)
        start_writes(rewrite, batch);
    return error;
}

/* A block that cannot be restored keeps whatever bytes it had. */
static void fill_strip(const struct view *view, unsigned shard, bool unread, struct target *target,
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
            target->restored += (flags & CELL_DISPLACED) != 0;
        } else {
            target->holes++;
            target->would_destroy |= unread || flags & CELL_UNREADABLE;
        }
    }
}

static int write_stripe(void *context, const struct view *view)
{
    struct rewrite *rewrite = context;
    const struct scan *scan = &rewrite->scan;
    const struct segment *segment = view->segment;
    const size_t room = view->stripe.rows * segment_stride(segment, segment->k);
    const unsigned count = bit_count(scan->wanted);
    struct batch *batch = batch_new(scan->store->set, count, count * room);
    if (!batch)
        return -ENOMEM;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct target *target = &rewrite->targets[i];
        if (!target->file || target->failed)
            continue;
        uint8_t *strip = batch_memory(batch) + batch_count(batch) * room;
        const size_t size = view->stripe.rows * segment_stride(segment, i);
        fill_strip(view, i, scan->ignored & bit(i), target, strip);
        batch_write(batch, target->file, strip, size, stripe_offset(segment, &view->stripe, i));
        scan->tally->bytes_written += size;
    }
    start_writes(rewrite, batch);
    return 0;
}

static bool worth_installing(const struct target *target)
{
    return target->file && !target->failed &&
           (!target->holes || (target->restored && !target->would_destroy));
}

/* Whether the target would take the place of a file other than the one that it was copied from. */
static bool covers_unread_file(const struct scan *scan, unsigned shard, const struct target *target)
{
    struct link *link = file_link(target->file);
    const struct file *primary = scan->shards->primary[shard];
    if (primary && file_link(primary) == link)
        return false;
    const struct shard_name name = segment_shard_name(scan->segment, shard);
    struct file *file = shard_file(link, &name, "");
    struct batch *batch = file ? batch_new(scan->store->set, 1, 0) : NULL;
    if (batch)
        batch_open(batch, file);
    file_release(file);
    return !batch || batch_finish(batch) != -ENOENT;
}

/* Renames the targets that are `keep`, and deletes the rest. Returns those now in place. */
static uint32_t install_targets(struct rewrite *rewrite, bool keep)
{
    const struct segment *segment = rewrite->scan.segment;
    struct disks *set = rewrite->scan.store->set;
    await_writes(rewrite);
    rewrite->writes = keep ? batch_new(set, 4 * segment->row.shards, 0) : NULL;
    const bool installing = rewrite->writes;
    for (unsigned i = 0; i < segment->row.shards && installing; i++) {
        struct file *file = rewrite->targets[i].file;
        if (!worth_installing(&rewrite->targets[i]))
            continue;
        batch_truncate(rewrite->writes, file,
                       segment_shard_size(segment, i, segment->row.run_count));
        batch_sync(rewrite->writes, file);
        batch_install(rewrite->writes, file);
        batch_sync_folder(rewrite->writes, file);
    }
    await_writes(rewrite);

    uint32_t installed = 0;
    rewrite->writes = batch_new(set, segment->row.shards, 0);
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (installing && worth_installing(&rewrite->targets[i]))
            installed |= bit(i);
        else if (rewrite->targets[i].file && rewrite->writes)
            batch_unlink(rewrite->writes, rewrite->targets[i].file);
    }
    await_writes(rewrite);
    return installed;
}

/* Saves the segment's disks and suspects. -ENOENT if it was deleted meanwhile. */
static int record(struct store *store, const struct segment *segment)
{
    struct segment_row now;
    catalog_lock(store->catalog);
    int error = segment_get(store->catalog, segment->row.number, &now);
    const size_t size = segment->row.shards * sizeof *now.disks;
    if (!error &&
        (now.suspect != segment->row.suspect || memcmp(now.disks, segment->row.disks, size) != 0)) {
        now.suspect = segment->row.suspect;
        memcpy(now.disks, segment->row.disks, size);
        error = segment_put(store->catalog, &now);
    }
    return catalog_unlock(store->catalog, error);
}

/*
 * Writes the `bad` shards once. A shard with holes is marked
 * suspect before it is installed, or a crash could leave it looking whole.
 */
static int repair_pass(struct rewrite *rewrite, struct segment *segment, uint32_t bad,
                       struct damage *damage)
{
    struct scan *scan = &rewrite->scan;
    int error = create_targets(rewrite, bad);
    if (!error && scan->wanted)
        error = scan_run(scan);
    uint32_t holed = 0;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct target *target = &rewrite->targets[i];
        if (!target->holes || !worth_installing(target))
            continue;
        target->would_destroy = covers_unread_file(scan, i, target);
        holed |= target->would_destroy ? 0 : bit(i);
    }
    if (!error && holed & ~segment->row.suspect) {
        segment->row.suspect |= holed;
        error = record(scan->store, segment);
        if (!error)
            error = scan->tally->commit(scan->tally->context);
    }
    const uint32_t installed = install_targets(rewrite, !error);
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (installed & bit(i))
            segment->row.disks[i] = rewrite->targets[i].member;
        file_release(rewrite->targets[i].file);
    }
    const uint32_t fixed = installed & ~holed;
    damage->bad = (damage->bad | scan->damaged) & ~fixed;
    damage->wrong &= ~fixed;
    /* A file that is simply not there needs no mark, and may be whole when its disk returns. */
    segment->row.suspect = (segment->row.suspect | scan->damaged | damage->wrong) & ~fixed;
    return error;
}

static int repair_untried(struct store *store, struct segment *segment, const struct liveness *live,
                          struct tally *tally, struct damage *damage, uint32_t *tried)
{
    struct shards *shards;
    int error = shards_open(store, segment, &shards);
    if (error)
        return error;
    uint32_t nowhere = 0;
    for (unsigned i = 0; i < segment->row.shards; i++)
        nowhere |= shards->primary[i] || shards->spare[i] ? 0 : bit(i);
    /* With more shards gone than there is parity, no code has anything to restore them from. */
    const uint32_t bad = damage->bad & ~*tried & (bit_count(nowhere) > segment->m ? ~nowhere : ~0u);
    *tried |= damage->bad;
    struct rewrite rewrite = {.scan = {.store = store,
                                       .segment = segment,
                                       .live = live,
                                       .shards = shards,
                                       .tally = tally,
                                       .ignored = damage->wrong,
                                       .visit = write_stripe,
                                       .context = &rewrite}};
    error = repair_pass(&rewrite, segment, bad, damage);
    /* With no room for a new file nothing was read, but the damage must not be forgotten. */
    for (unsigned i = 0; i < segment->row.shards; i++)
        segment->row.suspect |=
            tally->destinations[i] ? 0 : damage->bad & ~shards->missing & bit(i);
    shards_release(shards);
    return error;
}

/* A suspect's mark does not say why. Wrong parity has sound checksums, and would be copied. */
static int find_wrong_parity(struct store *store, const struct segment *segment,
                             const struct liveness *live, struct tally *tally,
                             struct damage *damage)
{
    struct damage found = {0};
    if (!((damage->bad & segment->row.suspect & ~damage->wrong) >> segment->k))
        return 0;
    const int error = store_verify(store, segment, live, tally, &found);
    damage->bad |= found.wrong;
    damage->wrong |= found.wrong;
    return error;
}

int store_repair(struct store *store, struct segment *segment, const struct liveness *live,
                 struct tally *tally, struct damage *damage)
{
    int error = find_wrong_parity(store, segment, live, tally, damage);
    /* Decoded data is verified, so parity that is wrong in other rows may be tried first. */
    struct damage data = {.bad = damage->bad & (bit(segment->k) - 1)};
    if (!error && damage->wrong && data.bad) {
        damage->bad &= ~data.bad;
        error = repair_untried(store, segment, live, tally, &data, &(uint32_t){0});
        damage->bad |= data.bad;
    }
    /* Restoring one shard may bring bad blocks in another to light. */
    for (uint32_t tried = 0; !error && damage->bad & ~tried;)
        error = repair_untried(store, segment, live, tally, damage, &tried);
    shards_forget(store, segment->row.number);
    const int recorded = record(store, segment);
    if (recorded == -ENOENT) {
        /* Invariant 6: the commit that drops the segment may not be durable yet. */
        if (!tally->commit(tally->context))
            shards_unlink(store, segment_shard_name(segment, 0), segment->row.disks,
                          segment->row.shards);
        *damage = (struct damage){0};
        error = error == -ENOENT ? 0 : error;
    } else if (!error) {
        error = recorded;
    }
    if (!error && !damage->bad)
        store_forget_trouble(store, segment->row.number);
    return error;
}
