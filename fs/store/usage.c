#include "fs/store/usage.h"

#include <errno.h>

#include "fs/store/internal.h"

enum {
    ROWS_AT_ONCE = 1024,
    RECOUNT_AT = 64 << 10 /* of dropped bytes; fewer are not worth reading the extents */
};

/* ---- Bytes by member ---- */

static size_t find_member(const struct member_bytes *sums, uint32_t member)
{
    size_t at = 0;
    while (at < sums->count && sums->of[at].member != member)
        at++;
    return at;
}

int64_t member_bytes_get(const struct member_bytes *sums, uint32_t member)
{
    const size_t at = find_member(sums, member);
    return at < sums->count ? sums->of[at].bytes : 0;
}

/* A member whose count falls to 0 gives up its entry, so only a corrupt catalog fills them all. */
void member_bytes_add(struct member_bytes *sums, uint32_t member, int64_t bytes)
{
    const size_t at = find_member(sums, member);
    if (at == DISKS_MAX)
        return;
    if (at == sums->count) {
        sums->of[sums->count].member = member;
        sums->of[sums->count++].bytes = 0;
    }
    sums->of[at].bytes = (int64_t)((uint64_t)sums->of[at].bytes + (uint64_t)bytes);
    if (!sums->of[at].bytes)
        sums->of[at] = sums->of[--sums->count];
}

void member_bytes_merge(struct member_bytes *sums, const struct member_bytes *more)
{
    for (size_t i = 0; i < more->count; i++)
        member_bytes_add(sums, more->of[i].member, more->of[i].bytes);
}

/* ---- Sums over the segments ---- */

static uint64_t punched_bytes(const struct segment_row *row)
{
    return row->dead - min_u64(row->dead, row->slack);
}

uint64_t usage_held(const struct segment *segment)
{
    const uint64_t size = segment_positions(segment);
    return size - min_u64(size, punched_bytes(&segment->row));
}

/*
 * Adds a segment to the sums, or takes it out for a `sign` of -1. `live` counts shared bytes once
 * for each extent, so it is capped by what the last trim left. Bytes that are still `buffered` have
 * yet to take space, which makes the dead ones fewer, or even negative.
 */
static void add_segment(struct usage_sums *sums, const struct segment *segment, uint64_t buffered,
                        int sign)
{
    const struct segment_row *row = &segment->row;
    const uint64_t size = segment_positions(segment) + buffered;
    const uint64_t live = min_u64(row->live, size - min_u64(size, row->dead));
    const int64_t dead = (int64_t)usage_held(segment) - (int64_t)live;
    const int64_t each = dead * SECTOR / (SECTOR - 2 * CHECKSUM) / segment->k;
    sums->shared += (uint64_t)sign * (row->live - live);
    for (unsigned i = 0; i < row->shards; i++)
        member_bytes_add(&sums->dead, row->disks[i], sign * each);
}

/*
 * While `live` is at the cap in add_segment, dropped bytes do not show in it. This measures them
 * from the extents. Returns whether `dead` has grown.
 */
static bool recount(struct store *store, struct segment *segment, uint64_t buffered)
{
    struct segment_row *row = &segment->row;
    const uint64_t size = segment_positions(segment) + buffered;
    const uint64_t dropped = segment_bytes_dropped(store->catalog, row->number);
    const uint64_t most = size - min_u64(size, row->dead);
    uint64_t used;
    if (dropped < RECOUNT_AT || row->live + dropped <= most || !row->live ||
        extents_cover(store->catalog, row->number, &used) || used >= min_u64(most, row->live))
        return false;
    row->dead += most - used;
    row->slack += most - used;
    return true;
}

int usage_recount(struct store *store, uint64_t number)
{
    catalog_assert_locked(store->catalog);
    struct segment segment;
    const bool changed = segment_bytes_dropped(store->catalog, number) >= RECOUNT_AT &&
                         !store_segment(store, number, &segment) && recount(store, &segment, 0);
    return changed ? segment_put_dead(store->catalog, &segment.row) : 0;
}

static void restart(struct store *store)
{
    store->usage = (struct usage_sums){0};
}

bool store_sum_usage(struct store *store)
{
    catalog_assert_locked(store->catalog);
    struct usage_sums *sums = &store->usage;
    struct segment segment;
    const uint64_t now = disks_generation(store->set) + 1;
    if (sums->stuck == now)
        return false;
    for (unsigned i = 0; i < ROWS_AT_ONCE && sums->last != UINT64_MAX; i++) {
        const int error = store_next_segment(store, sums->last, &segment);
        if (error == -ENOENT)
            sums->last = UINT64_MAX;
        if (error == -EIO)
            sums->stuck = now;
        if (error)
            return false;
        add_segment(sums, &segment, 0, 1);
        sums->last = segment.row.number;
    }
    return sums->last != UINT64_MAX;
}

void usage_load(struct store *store)
{
    catalog_assert_locked(store->catalog);
    restart(store);
    store_sum_usage(store);
}

void usage_count_row(struct store *store, uint64_t number, int sign)
{
    catalog_assert_locked(store->catalog);
    struct segment segment;
    const int error =
        number <= store->usage.last ? store_segment(store, number, &segment) : -ENOENT;
    if (!error)
        add_segment(&store->usage, &segment, 0, sign);
    else if (error != -ENOENT)
        restart(store);
}

int store_put_segment(struct store *store, const struct segment_row *row)
{
    catalog_assert_locked(store->catalog);
    usage_count_row(store, row->number, -1);
    const int error = segment_put(store->catalog, row);
    usage_count_row(store, row->number, 1);
    return error;
}

int store_begin_trim(struct store *store, const struct segment *segment,
                     const struct liveness *live, bool open, uint64_t *bytes)
{
    catalog_assert_locked(store->catalog);
    const struct segment_row *row = &segment->row;
    const uint64_t size = segment_positions(segment);
    uint64_t used = 0, punched = 0;
    *bytes = 0;
    int error = extents_cover_below(store->catalog, row->number, size, &used);
    if (error)
        return error;
    struct stripe stripe;
    for (uint32_t at = 0; segment_locate(segment, at, &stripe); at += stripe.rows)
        punched += liveness_any(live, &stripe) ? 0 : stripe.rows * segment_row_bytes(segment);
    const uint64_t dead = size - min_u64(size, used);
    usage_count_row(store, row->number, -1);
    error = segment_mark_trimmed(store->catalog, row->number, open, dead,
                                 dead - min_u64(dead, punched));
    usage_count_row(store, row->number, 1);
    *bytes = error ? 0 : punched - min_u64(punched, punched_bytes(row));
    store->freeing += *bytes;
    return error;
}

void store_end_trim(struct store *store, uint64_t bytes)
{
    store->freed += bytes;
}

uint64_t store_freed(const struct store *store)
{
    return store->freed;
}

static uint64_t buffered_bytes(const struct store *store, const struct open_segment *open)
{
    for (size_t i = 0; open && i < STREAMS; i++) {
        if (store->streams[i].open == open && store->streams[i].stripe)
            return store->streams[i].stripe->length;
    }
    return 0;
}

/* Replaces the segment's sealed row in the sums by its present state. */
static void add_changes(struct store *store, struct usage_sums *sums, uint64_t number)
{
    const struct open_segment *open = open_segment_find(store, number);
    struct segment segment = {0};
    const int error = store_segment(store, number, &segment);
    if (error && (error != -ENOENT || !open || open->deleted))
        return;
    if (!error && number <= sums->last)
        add_segment(sums, &segment, 0, -1);
    const struct segment_row sealed = segment.row;
    if (open)
        segment = open->segment;
    segment.row.live = sealed.live + (uint64_t)segment_live_change(store->catalog, number);
    segment.row.dead = sealed.dead;
    segment.row.slack = sealed.slack;
    recount(store, &segment, buffered_bytes(store, open));
    add_segment(sums, &segment, buffered_bytes(store, open), 1);
}

/*
 * Keeps the total of `df` from jumping. The disks may have been measured before or after the bytes
 * being freed went, so the true total lies in a range. Within that, it stays what it was.
 */
static uint64_t steady_total(struct store *store, uint64_t least, uint64_t freed)
{
    const uint64_t most = least + store->freeing - freed;
    return store->total = store->total ? min_u64(max_u64(store->total, least), most) : most;
}

struct store_usage store_usage(struct store *store, uint64_t freed)
{
    catalog_assert_locked(store->catalog);
    struct usage_sums sums = store->usage;
    size_t cursor = 0;
    for (uint64_t number; (number = segment_next_changed(store->catalog, &cursor));) {
        if (!open_segment_find(store, number))
            add_changes(store, &sums, number);
    }
    for (const struct open_segment *open = store->open_segments; open; open = open->next)
        add_changes(store, &sums, open->segment.row.number);
    /* An old catalog allows no trim or compaction, so dead bytes are not free space. */
    if (store_catalog_is_old(store))
        sums.dead = (struct member_bytes){0};
    quarantine_add_space(store, &sums.dead);
    const uint64_t bytes = catalog_counters(store->catalog)->bytes;
    const uint64_t used = bytes - min_u64(bytes, sums.shared);
    const uint64_t total = steady_total(store, used + place_capacity(store, &sums.dead), freed);
    return (struct store_usage){used, total - used};
}
