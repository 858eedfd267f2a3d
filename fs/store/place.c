#include "fs/store/place.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/store/internal.h"

enum {
    SHARD_MOST = 32 << 20,
    SEGMENT_MOST = 256 << 20,
    LOG_SPACE = 2 << 20,
    GROWTH_MOST = 64 << 20, /* of the catalog and its log, in one commit */
};

static uint64_t catalog_size(struct store *store)
{
    return (uint64_t)pager_stamp(catalog_pager(store->catalog)).page_count * PAGE;
}

/* On a small disk shards are small too, so that the disks fill evenly. */
static uint64_t largest_shard(uint64_t total)
{
    return min_u64(total / 32, SHARD_MOST);
}

/* The size of a shard with one stripe. */
static uint64_t smallest_shard(const struct xc_shape *shape)
{
    return SHARD_HEADER + round_up(STRIP_ROWS, shape->substrips) * (SECTOR + CHECKSUM);
}

/*
 * What a disk may take of its `free` bytes. It always keeps space for its log and for a new copy of
 * the catalog. Without `reserve` it also keeps space for the catalog to grow, and for one shard, so
 * that data can be repaired or moved on a full pool.
 */
static uint64_t usable_within(struct store *store, uint64_t total, uint64_t free, bool reserve)
{
    const uint64_t catalog = catalog_size(store), least = smallest_shard(store->shape);
    const uint64_t reserved =
        reserve ? 0 : min_u64(catalog, GROWTH_MOST) + max_u64(largest_shard(total), least) + least;
    return free - min_u64(free, LOG_SPACE + catalog + reserved);
}

static unsigned count_others(const struct store *store, uint32_t member)
{
    unsigned count = 0;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        const struct disk_health health = disk_health(disks_at(store->set, i));
        count += health.writable && health.member != member;
    }
    return count;
}

/* A leaving disk counts towards the quorum, so it serves if the others are too few for a stripe. */
static bool takes_shards(const struct store *store, const struct disk_health *health)
{
    return health->writable && (health->member != store->leaving ||
                                count_others(store, health->member) <= store->shape->m);
}

uint64_t place_usable(struct store *store, const struct disk_health *health, bool reserve)
{
    return takes_shards(store, health) ? usable_within(store, health->total, health->free, reserve)
                                       : 0;
}

uint64_t store_usable_for_repair(struct store *store, struct disk *disk)
{
    const struct disk_health health = disk_health(disk);
    return place_usable(store, &health, true);
}

bool place_is_short(struct store *store, const struct disk_health *health, uint64_t bytes)
{
    const uint64_t margin = 2 * (largest_shard(health->total) + smallest_shard(store->shape));
    return takes_shards(store, health) &&
           place_usable(store, health, false) < max_u64(bytes, margin);
}

struct free_space store_space_of(struct store *store, const struct io_space *space)
{
    return (struct free_space){.bytes = usable_within(store, space->total, space->free, false),
                               .with_reserve =
                                   usable_within(store, space->total, space->free, true),
                               .total = space->total};
}

unsigned store_count_catalog_space(struct store *store)
{
    const uint64_t needed = LOG_SPACE * 3 / 4 + catalog_size(store);
    unsigned count = 0;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        const struct disk_health health = disk_health(disks_at(store->set, i));
        count += health.writable && health.free >= needed;
    }
    return count;
}

void store_set_leaving(struct store *store, uint32_t member)
{
    store->leaving = member;
}

/* ---- Reserves ---- */

static bool may_use_reserve(const struct reserves *reserves, uint32_t member)
{
    for (size_t i = 0; reserves && i < reserves->count; i++) {
        if (reserves->members[i] == member)
            return true;
    }
    return !reserves;
}

void reserves_add(struct reserves *reserves, const struct segment *segment)
{
    for (unsigned i = 0; i < segment->row.shards && reserves->count < DISKS_MAX; i++) {
        if (!may_use_reserve(reserves, segment->row.disks[i]))
            reserves->members[reserves->count++] = segment->row.disks[i];
    }
}

void store_allow_reserves(struct store *store, const struct reserves *reserves)
{
    catalog_assert_locked(store->catalog);
    const struct open_segment *open = store->streams[STREAM_MOVING].open;
    store->reserves = reserves;
    for (unsigned i = 0; open && i < open->segment.row.shards; i++) {
        if (may_use_reserve(reserves, open->segment.row.disks[i]))
            continue;
        const struct disk_health health = disk_health(handle_disk(file_handle(open->files[i])));
        if (!place_usable(store, &health, false))
            store_finish(store, open->segment.row.number);
    }
}

void store_widen_moves(struct store *store)
{
    catalog_assert_locked(store->catalog);
    const struct open_segment *open = store->streams[STREAM_MOVING].open;
    if (open && open->segment.k < store->shape->k)
        store_finish(store, open->segment.row.number);
}

/* ---- Lists of disks ---- */

static int by_member(const void *a, const void *b)
{
    const struct free_space *left = a, *right = b;
    return (left->member > right->member) - (left->member < right->member);
}

static int by_bytes(const void *a, const void *b)
{
    const struct free_space *left = a, *right = b;
    return left->bytes != right->bytes ? (left->bytes < right->bytes ? 1 : -1) : by_member(a, b);
}

static void space_list_sort(struct space_list *spaces)
{
    qsort(spaces->of, spaces->count, sizeof *spaces->of, by_bytes);
}

static void list_spaces(struct store *store, const struct reserves *reserves,
                        const struct member_bytes *more, struct space_list *spaces)
{
    spaces->count = 0;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        struct disk_health health = disk_health(disks_at(store->set, i));
        const int64_t free =
            (int64_t)health.free + (more ? member_bytes_get(more, health.member) : 0);
        health.free = free < 0 ? 0 : (uint64_t)free;
        if (takes_shards(store, &health))
            spaces->of[spaces->count++] = (struct free_space){
                health.member,
                place_usable(store, &health, may_use_reserve(reserves, health.member)),
                place_usable(store, &health, true), health.total};
    }
    space_list_sort(spaces);
}

void store_list_space(struct store *store, struct space_list *spaces)
{
    struct member_bytes strays = {0};
    quarantine_add_space(store, &strays);
    list_spaces(store, &(struct reserves){0}, &strays, spaces);
}

void space_list_relax(struct space_list *spaces)
{
    for (size_t i = 0; i < spaces->count; i++)
        spaces->of[i].bytes = (spaces->of[i].bytes + spaces->of[i].with_reserve) / 2;
}

struct free_space *space_list_find(struct space_list *spaces, uint32_t member)
{
    for (size_t i = 0; i < spaces->count; i++) {
        if (spaces->of[i].member == member)
            return &spaces->of[i];
    }
    return NULL;
}

struct free_space *space_list_spare(struct space_list *spaces, const struct segment *segment)
{
    struct free_space *best = NULL;
    for (size_t i = 0; i < spaces->count; i++) {
        struct free_space *space = &spaces->of[i];
        if (segment_shard_on(segment, space->member) < 0 && (!best || space->bytes > best->bytes))
            best = space;
    }
    return best;
}

/* ---- New segments ---- */

/* How many of the sorted disks a new segment could use. */
static unsigned count_usable(const struct space_list *spaces, const struct xc_shape *shape)
{
    unsigned width = 0;
    while (width < spaces->count && width < shape->k + shape->m &&
           spaces->of[width].bytes >= smallest_shard(shape))
        width++;
    return width;
}

/*
 * Takes one shard's worth off each disk. Disks never fill quite evenly, and narrow segments on the
 * little that some have left would waste it. On a pool that overwrites keep nearly full, they would
 * pile up.
 */
static void ignore_remainders(struct space_list *spaces)
{
    for (size_t i = 0; i < spaces->count; i++)
        spaces->of[i].bytes -= min_u64(spaces->of[i].bytes, largest_shard(spaces->of[i].total));
    space_list_sort(spaces);
}

/* Directories on one filesystem always have the same free space, and must still take turns. */
static void rotate_ties(struct space_list *spaces, size_t width, uint64_t number)
{
    const struct space_list before = *spaces;
    size_t first = width - 1, end = width;
    while (first > 0 && before.of[first - 1].bytes == before.of[width - 1].bytes)
        first--;
    while (end < before.count && before.of[end].bytes == before.of[width - 1].bytes)
        end++;
    for (size_t i = first; i < end; i++)
        spaces->of[i] = before.of[first + (i + number * (width - first)) % (end - first)];
}

/*
 * The most bytes for one shard. A Z code repairs data cheaply but not parity, so a rebuild reads
 * little only if each disk has its share of both. That takes many segments, so they are small while
 * the pool holds little.
 */
static uint64_t shard_limit(struct store *store, const struct segment *segment)
{
    const uint64_t most = SEGMENT_MOST / segment->k;
    const uint64_t share = catalog_counters(store->catalog)->bytes / 16 / segment->k;
    return xc_code_shape(segment->code)->substrips > 1 ? min_u64(most, max_u64(share, 2 << 20))
                                                       : most;
}

/*
 * Every commit waits for the disks of its segments, so users' data goes round slow disks. That may
 * make it narrower, at a cost in space until compaction widens it. So it is done only while the
 * other disks have plenty, and at least half of the data shards stay.
 */
static void leave_out_slow_disks(struct store *store, struct space_list *spaces)
{
    enum {
        PLENTY_SHARE = 8
    };
    const struct xc_shape *shape = store->shape;
    struct space_list others = {.count = 0};
    unsigned plentiful = 0;
    for (size_t i = 0; i < spaces->count; i++) {
        const struct free_space *space = &spaces->of[i];
        struct disk_handle *handle = disks_member_handle(store->set, space->member);
        if (!handle || !disk_is_slow(handle_disk(handle))) {
            others.of[others.count++] = *space;
            plentiful += space->bytes > space->total / PLENTY_SHARE;
        }
        handle_release(handle);
    }
    if (plentiful >= min_u64(others.count, shape->k + shape->m) &&
        plentiful >= shape->m + div_up(shape->k, 2))
        *spaces = others;
}

int place_segment(struct store *store, bool reserve, struct open_segment *open)
{
    catalog_assert_locked(store->catalog);
    const struct xc_shape *shape = store->shape;
    struct segment *segment = &open->segment;
    struct space_list spaces;
    list_spaces(store, reserve ? store->reserves : &(struct reserves){0}, NULL, &spaces);
    if (!reserve)
        leave_out_slow_disks(store, &spaces);
    unsigned width = count_usable(&spaces, shape);
    if (!reserve && width < spaces.count && width < shape->k + shape->m) {
        ignore_remainders(&spaces);
        width = count_usable(&spaces, shape);
    }
    if (width <= shape->m)
        return spaces.count <= shape->m ? -EROFS : -ENOSPC;
    const int error = store_shape_segment(store, width - shape->m, segment);
    if (error)
        return error;

    rotate_ties(&spaces, width, segment->row.number);
    spaces.count = width;
    qsort(spaces.of, width, sizeof *spaces.of, by_member);
    uint64_t shard_size = shard_limit(store, segment);
    for (unsigned i = 0; i < width; i++) {
        /* Rotating by m at each segment spreads the parity evenly over even a few segments. */
        segment->row.disks[(i + segment->row.number * shape->m) % width] = spaces.of[i].member;
        shard_size = min_u64(shard_size, largest_shard(spaces.of[i].total));
    }
    open->most_rows = (uint32_t)max_u64(shard_size / SECTOR, segment->row.strip_rows);
    return 0;
}

/* ---- Estimates ---- */

/*
 * Segments of one width take at most one shard's worth from each disk, so they go on until the
 * level T at which the sum of min(free, T) falls to width * T. What is left takes narrower ones.
 */
uint64_t space_list_capacity(struct space_list spaces, unsigned k, unsigned m)
{
    uint64_t data = 0;
    space_list_sort(&spaces);
    for (bool first = true; spaces.count > m; first = false) {
        const size_t width = min_u64(spaces.count, k + m);
        uint64_t rest = 0;
        for (size_t i = 0; i < spaces.count; i++)
            rest += spaces.of[i].bytes;
        size_t large = 0;
        uint64_t level = 0;
        for (size_t slots = width; slots > 0; slots--) {
            level = rest / slots;
            if (spaces.of[large].bytes <= level)
                break;
            rest -= spaces.of[large++].bytes;
        }
        data += level * (width - m);
        for (spaces.count = 0; spaces.count < large; spaces.count++)
            spaces.of[spaces.count].bytes -= level;
        if (first)
            ignore_remainders(&spaces);
    }
    return data / SECTOR * (SECTOR - 2 * CHECKSUM);
}

uint64_t place_capacity(struct store *store, const struct member_bytes *more)
{
    const struct xc_shape *shape = store->shape;
    struct space_list spaces;
    list_spaces(store, &(struct reserves){0}, more, &spaces);
    return space_list_capacity(spaces, shape->k, shape->m);
}

uint64_t store_available(struct store *store)
{
    struct member_bytes strays = {0};
    quarantine_add_space(store, &strays);
    return place_capacity(store, &strays);
}

uint64_t store_segment_capacity(const struct store *store, const struct space_list *spaces)
{
    uint64_t bytes = SEGMENT_MOST;
    for (size_t i = 0; i < spaces->count; i++)
        bytes = min_u64(bytes, largest_shard(spaces->of[i].total) * store->shape->k);
    return bytes;
}

struct move_estimate store_estimate_move(const struct store *store, const struct space_list *spaces,
                                         const struct segment *segment, uint64_t live)
{
    const struct xc_shape *shape = store->shape;
    const uint64_t needed = live / min_u64(shape->k, segment->k + 1) + 2 * smallest_shard(shape);
    struct move_estimate estimate = {0};
    unsigned width = 0;
    for (size_t i = 0; i < spaces->count; i++) {
        const int shard = segment_shard_on(segment, spaces->of[i].member);
        if (shard >= 0)
            estimate.raw += segment_shard_size(segment, (unsigned)shard, segment->row.run_count);
        if (width < shape->k + shape->m)
            width += shard >= 0 ? spaces->of[i].with_reserve >= smallest_shard(shape)
                                : spaces->of[i].bytes >= needed;
    }
    if (width <= shape->m)
        return estimate;
    const uint64_t rows = live / (width - shape->m) / (SECTOR - 2 * CHECKSUM);
    estimate.waste = estimate.raw - min_u64(estimate.raw, rows * width * SECTOR);
    estimate.narrow = estimate.waste && width - shape->m > segment->k;
    return estimate;
}
