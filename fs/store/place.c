/* Which disks take new data, and how much still fits. */
#include <errno.h>
#include <stdlib.h>

#include "fs/store/internal.h"

enum {
    SHARD_MOST = 32 << 20,
    SEGMENT_MOST = 256 << 20,
    LOG_ROOM = 2 << 20,
};

struct candidate {
    uint32_t member;
    uint64_t room, total;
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

/*
 * A disk always keeps room for its log, for a new copy of the catalog, and for that to grow. Users'
 * writes also leave room for one shard, so that data can be repaired or moved on a full pool.
 */
uint64_t place_room(struct store *store, const struct disk_health *health, bool reserve)
{
    const uint64_t kept =
        LOG_ROOM + 2 * catalog_size(store) + (reserve ? 0 : largest_shard(health->total));
    return health->writable ? health->free - min_u64(health->free, kept) : 0;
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

static int by_member(const void *a, const void *b)
{
    const struct candidate *left = a, *right = b;
    return (left->member > right->member) - (left->member < right->member);
}

static int by_room(const void *a, const void *b)
{
    const struct candidate *left = a, *right = b;
    return left->room != right->room ? (left->room < right->room ? 1 : -1) : by_member(a, b);
}

/* The members that can be written, roomiest first. */
static size_t list_candidates(struct store *store, bool reserve, struct candidate out[DISKS_MAX])
{
    size_t count = 0;
    for (size_t i = 0; i < disks_count(store->set); i++) {
        const struct disk_health health = disk_health(disks_at(store->set, i));
        if (health.writable)
            out[count++] = (struct candidate){health.member, place_room(store, &health, reserve),
                                              health.total};
    }
    qsort(out, count, sizeof *out, by_room);
    return count;
}

static uint64_t least_room(const struct xc_shape *shape)
{
    return SHARD_HEADER + round_up(STRIP_ROWS, shape->substrips) * (SECTOR + CHECKSUM);
}

int place_segment(struct store *store, bool reserve, struct draft *draft)
{
    const struct xc_shape *shape = store->shape;
    struct segment *segment = &draft->segment;
    struct candidate candidates[DISKS_MAX];
    const size_t count = list_candidates(store, reserve, candidates);
    unsigned width = 0;
    while (width < count && width < shape->k + shape->m &&
           candidates[width].room >= least_room(shape))
        width++;
    if (width <= shape->m)
        return count <= shape->m ? -EROFS : -ENOSPC;
    const int error = store_shape_segment(store, width - shape->m, segment);
    if (error)
        return error;

    uint64_t shard_size = SEGMENT_MOST / segment->k;
    qsort(candidates, width, sizeof *candidates, by_member);
    for (unsigned i = 0; i < width; i++) {
        /* Turning by m at each segment spreads the parity evenly over even a few segments. */
        segment->row.disks[(i + segment->row.number * shape->m) % width] = candidates[i].member;
        shard_size = min_u64(shard_size, largest_shard(candidates[i].total));
    }
    draft->most_rows = (uint32_t)max_u64(shard_size / SECTOR, segment->row.strip_rows);
    return 0;
}

uint32_t place_spare(struct store *store, const struct segment *segment, uint64_t size)
{
    struct candidate candidates[DISKS_MAX];
    const size_t count = list_candidates(store, false, candidates);
    for (size_t i = 0; i < count && candidates[i].room >= size; i++) {
        bool used = false;
        for (unsigned shard = 0; shard < segment->row.shards; shard++)
            used |= segment->row.disks[shard] == candidates[i].member;
        if (!used)
            return candidates[i].member;
    }
    return 0;
}

/*
 * Segments of one width take at most one shard's worth from each disk, so they go on until the
 * level T at which the sum of min(room, T) falls to width * T. What is left takes narrower ones.
 */
uint64_t store_available(struct store *store)
{
    const struct xc_shape *shape = store->shape;
    struct candidate candidates[DISKS_MAX];
    size_t count = list_candidates(store, false, candidates);
    uint64_t data = 0;
    while (count > shape->m) {
        const size_t width = min_u64(count, shape->k + shape->m);
        uint64_t rest = 0;
        for (size_t i = 0; i < count; i++)
            rest += candidates[i].room;
        size_t large = 0;
        uint64_t level = 0;
        for (size_t slots = width; slots > 0; slots--) {
            level = rest / slots;
            if (candidates[large].room <= level)
                break;
            rest -= candidates[large++].room;
        }
        data += level * (width - shape->m);
        for (count = 0; count < large; count++)
            candidates[count].room -= level;
    }
    return data / SECTOR * (SECTOR - 2 * CHECKSUM);
}
