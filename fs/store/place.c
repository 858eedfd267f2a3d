/* Which disks take new data, and how much still fits. */
#include <errno.h>
#include <stdlib.h>

#include "fs/store/internal.h"

enum {
    SHARD_MOST = 32 << 20,
    SEGMENT_MOST = 256 << 20,
    LOG_ROOM = 2 << 20,
    GROWTH_MOST = 64 << 20, /* of the catalog and its log, in one commit */
};

static uint64_t catalog_size(struct store *store)
{
    return (uint64_t)mirror_stamp(catalog_mirror(store->catalog)).page_count * PAGE;
}

/* On a small disk shards are small too, so that the disks fill evenly. */
static uint64_t largest_shard(uint64_t total)
{
    return min_u64(total / 32, SHARD_MOST);
}

/* A shard of one stripe. */
static uint64_t least_room(const struct xc_shape *shape)
{
    return SHARD_HEADER + round_up(STRIP_ROWS, shape->substrips) * (SECTOR + CHECKSUM);
}

/*
 * A disk always keeps room for its log and for a new copy of the catalog. Users' writes also leave
 * room for that to grow, and for one shard, so that data can be repaired or moved on a full pool.
 */
static uint64_t room_within(struct store *store, uint64_t total, uint64_t free, bool reserve)
{
    const uint64_t catalog = catalog_size(store), least = least_room(store->shape);
    const uint64_t spared =
        reserve ? 0 : min_u64(catalog, GROWTH_MOST) + max_u64(largest_shard(total), least) + least;
    return free - min_u64(free, LOG_ROOM + catalog + spared);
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

uint64_t place_room(struct store *store, const struct disk_health *health, bool reserve)
{
    return takes_shards(store, health) ? room_within(store, health->total, health->free, reserve)
                                       : 0;
}

bool place_is_short(struct store *store, const struct disk_health *health, uint64_t bytes)
{
    const uint64_t margin = 2 * (largest_shard(health->total) + least_room(store->shape));
    return takes_shards(store, health) && place_room(store, health, false) < max_u64(bytes, margin);
}

struct room store_room_of(struct store *store, const struct io_space *space)
{
    return (struct room){.bytes = room_within(store, space->total, space->free, false),
                         .utmost = room_within(store, space->total, space->free, true),
                         .total = space->total};
}

unsigned store_catalog_room(struct store *store)
{
    const uint64_t needed = LOG_ROOM * 3 / 4 + catalog_size(store);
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

/* ---- Loans ---- */

static bool lends(const struct loan *loan, uint32_t member)
{
    for (size_t i = 0; loan && i < loan->count; i++) {
        if (loan->members[i] == member)
            return true;
    }
    return !loan;
}

void loan_add(struct loan *loan, const struct segment *segment)
{
    for (unsigned i = 0; i < segment->row.shards && loan->count < DISKS_MAX; i++) {
        if (!lends(loan, segment->row.disks[i]))
            loan->members[loan->count++] = segment->row.disks[i];
    }
}

void store_borrow(struct store *store, const struct loan *loan)
{
    const struct draft *draft = store->streams[STREAM_MOVING].draft;
    store->loan = loan;
    for (unsigned i = 0; draft && i < draft->segment.row.shards; i++) {
        if (lends(loan, draft->segment.row.disks[i]))
            continue;
        const struct disk_health health = disk_health(link_disk(file_link(draft->files[i])));
        if (!place_room(store, &health, false))
            store_finish(store, draft->segment.row.number);
    }
}

void store_widen_moves(struct store *store)
{
    const struct draft *draft = store->streams[STREAM_MOVING].draft;
    if (draft && draft->segment.k < store->shape->k)
        store_finish(store, draft->segment.row.number);
}

/* ---- Lists of disks ---- */

static int by_member(const void *a, const void *b)
{
    const struct room *left = a, *right = b;
    return (left->member > right->member) - (left->member < right->member);
}

static int by_bytes(const void *a, const void *b)
{
    const struct room *left = a, *right = b;
    return left->bytes != right->bytes ? (left->bytes < right->bytes ? 1 : -1) : by_member(a, b);
}

static void rooms_sort(struct rooms *rooms)
{
    qsort(rooms->of, rooms->count, sizeof *rooms->of, by_bytes);
}

static void list_rooms(struct store *store, const struct loan *loan,
                       const struct member_bytes *more, struct rooms *rooms)
{
    rooms->count = 0;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        struct disk_health health = disk_health(disks_at(store->set, i));
        const int64_t free =
            (int64_t)health.free + (more ? member_bytes_get(more, health.member) : 0);
        health.free = free < 0 ? 0 : (uint64_t)free;
        if (takes_shards(store, &health))
            rooms->of[rooms->count++] =
                (struct room){health.member, place_room(store, &health, lends(loan, health.member)),
                              place_room(store, &health, true), health.total};
    }
    rooms_sort(rooms);
}

void store_rooms(struct store *store, struct rooms *rooms)
{
    struct member_bytes strays = {0};
    quarantine_add_room(store, &strays);
    list_rooms(store, &(struct loan){0}, &strays, rooms);
}

void rooms_relax(struct rooms *rooms)
{
    for (size_t i = 0; i < rooms->count; i++)
        rooms->of[i].bytes = (rooms->of[i].bytes + rooms->of[i].utmost) / 2;
}

struct room *rooms_find(struct rooms *rooms, uint32_t member)
{
    for (size_t i = 0; i < rooms->count; i++) {
        if (rooms->of[i].member == member)
            return &rooms->of[i];
    }
    return NULL;
}

int store_shard_on(const struct segment *segment, uint32_t member)
{
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (segment->row.disks[i] == member)
            return (int)i;
    }
    return -1;
}

struct room *rooms_spare(struct rooms *rooms, const struct segment *segment)
{
    struct room *best = NULL;
    for (size_t i = 0; i < rooms->count; i++) {
        struct room *room = &rooms->of[i];
        if (store_shard_on(segment, room->member) < 0 && (!best || room->bytes > best->bytes))
            best = room;
    }
    return best;
}

/* ---- New segments ---- */

static unsigned count_roomy(const struct rooms *rooms, const struct xc_shape *shape)
{
    unsigned width = 0;
    while (width < rooms->count && width < shape->k + shape->m &&
           rooms->of[width].bytes >= least_room(shape))
        width++;
    return width;
}

/*
 * Disks never fill quite evenly. Narrow segments on what little some have left would waste it, and
 * on a pool that is kept at the brim by overwrites they would pile up, so it is left alone.
 */
static void spare_crumbs(struct rooms *rooms)
{
    for (size_t i = 0; i < rooms->count; i++)
        rooms->of[i].bytes -= min_u64(rooms->of[i].bytes, largest_shard(rooms->of[i].total));
    rooms_sort(rooms);
}

/* Directories on one filesystem always have the same room, and must still take turns. */
static void rotate_ties(struct rooms *rooms, size_t width, uint64_t number)
{
    const struct rooms before = *rooms;
    size_t first = width - 1, end = width;
    while (first > 0 && before.of[first - 1].bytes == before.of[width - 1].bytes)
        first--;
    while (end < before.count && before.of[end].bytes == before.of[width - 1].bytes)
        end++;
    for (size_t i = first; i < end; i++)
        rooms->of[i] = before.of[first + (i + number * (width - first)) % (end - first)];
}

/*
 * A Z code repairs data cheaply but not parity, so what a rebuild reads depends on each disk having
 * its fair share of both. That takes many segments, even while the pool is young.
 */
static uint64_t largest_share(struct store *store, const struct segment *segment)
{
    const uint64_t most = SEGMENT_MOST / segment->k;
    const uint64_t share = catalog_counters(store->catalog)->bytes / 16 / segment->k;
    return xc_code_shape(segment->code)->substrips > 1 ? min_u64(most, max_u64(share, 2 << 20))
                                                       : most;
}

int place_segment(struct store *store, bool reserve, struct draft *draft)
{
    const struct xc_shape *shape = store->shape;
    struct segment *segment = &draft->segment;
    struct rooms rooms;
    list_rooms(store, reserve ? store->loan : &(struct loan){0}, NULL, &rooms);
    unsigned width = count_roomy(&rooms, shape);
    if (!reserve && width < rooms.count && width < shape->k + shape->m) {
        spare_crumbs(&rooms);
        width = count_roomy(&rooms, shape);
    }
    if (width <= shape->m)
        return rooms.count <= shape->m ? -EROFS : -ENOSPC;
    const int error = store_shape_segment(store, width - shape->m, segment);
    if (error)
        return error;

    rotate_ties(&rooms, width, segment->row.number);
    rooms.count = width;
    qsort(rooms.of, width, sizeof *rooms.of, by_member);
    uint64_t shard_size = largest_share(store, segment);
    for (unsigned i = 0; i < width; i++) {
        /* Turning by m at each segment spreads the parity evenly over even a few segments. */
        segment->row.disks[(i + segment->row.number * shape->m) % width] = rooms.of[i].member;
        shard_size = min_u64(shard_size, largest_shard(rooms.of[i].total));
    }
    draft->most_rows = (uint32_t)max_u64(shard_size / SECTOR, segment->row.strip_rows);
    return 0;
}

uint32_t place_spare(struct store *store, const struct segment *segment, uint64_t size)
{
    struct rooms rooms;
    store_rooms(store, &rooms);
    const struct room *spare = rooms_spare(&rooms, segment);
    return spare && spare->bytes >= size ? spare->member : 0;
}

/* ---- Forecasts ---- */

/*
 * Segments of one width take at most one shard's worth from each disk, so they go on until the
 * level T at which the sum of min(room, T) falls to width * T. What is left takes narrower ones.
 */
uint64_t rooms_capacity(struct rooms rooms, unsigned k, unsigned m)
{
    uint64_t data = 0;
    rooms_sort(&rooms);
    for (bool first = true; rooms.count > m; first = false) {
        const size_t width = min_u64(rooms.count, k + m);
        uint64_t rest = 0;
        for (size_t i = 0; i < rooms.count; i++)
            rest += rooms.of[i].bytes;
        size_t large = 0;
        uint64_t level = 0;
        for (size_t slots = width; slots > 0; slots--) {
            level = rest / slots;
            if (rooms.of[large].bytes <= level)
                break;
            rest -= rooms.of[large++].bytes;
        }
        data += level * (width - m);
        for (rooms.count = 0; rooms.count < large; rooms.count++)
            rooms.of[rooms.count].bytes -= level;
        if (first)
            spare_crumbs(&rooms);
    }
    return data / SECTOR * (SECTOR - 2 * CHECKSUM);
}

uint64_t place_capacity(struct store *store, const struct member_bytes *more)
{
    const struct xc_shape *shape = store->shape;
    struct rooms rooms;
    list_rooms(store, &(struct loan){0}, more, &rooms);
    return rooms_capacity(rooms, shape->k, shape->m);
}

uint64_t store_available(struct store *store)
{
    struct member_bytes strays = {0};
    quarantine_add_room(store, &strays);
    return place_capacity(store, &strays);
}

uint64_t store_positions(const struct segment *segment)
{
    return segment_rows(segment, segment->row.run_count) * segment_row_bytes(segment);
}

uint64_t store_segment_capacity(const struct store *store, const struct rooms *rooms)
{
    uint64_t bytes = SEGMENT_MOST;
    for (size_t i = 0; i < rooms->count; i++)
        bytes = min_u64(bytes, largest_shard(rooms->of[i].total) * store->shape->k);
    return bytes;
}

struct appraisal store_appraise(const struct store *store, const struct rooms *rooms,
                                const struct segment *segment, uint64_t live)
{
    const struct xc_shape *shape = store->shape;
    const uint64_t needed = live / min_u64(shape->k, segment->k + 1) + 2 * least_room(shape);
    struct appraisal appraisal = {0};
    unsigned width = 0;
    for (size_t i = 0; i < rooms->count; i++) {
        const int shard = store_shard_on(segment, rooms->of[i].member);
        if (shard >= 0)
            appraisal.raw += segment_shard_size(segment, (unsigned)shard, segment->row.run_count);
        if (width < shape->k + shape->m)
            width += shard >= 0 ? rooms->of[i].utmost >= least_room(shape)
                                : rooms->of[i].bytes >= needed;
    }
    if (width <= shape->m)
        return appraisal;
    const uint64_t rows = live / (width - shape->m) / (SECTOR - 2 * CHECKSUM);
    appraisal.waste = appraisal.raw - min_u64(appraisal.raw, rows * width * SECTOR);
    appraisal.narrow = appraisal.waste && width - shape->m > segment->k;
    return appraisal;
}
