#include "fs/reshape/fragments.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/store/shard_status.h"

enum {
    SEEK_BYTES = 3 << 19,   /* what a hard drive reads in the time of one seek */
    NEAR_BYTES = 128 << 10, /* a jump forward by this much, as over padding, is no seek */
    LONG_EXTENT = 4 << 20,
    MOVED_PER_DISPLACED = 4,
    CHAINS = 8,
    SHARERS_MOST = 64,
};

/* ---- Listing a window ---- */

/* Returns false if the extent belongs to the next window. A long one stands between two. */
static bool add_extent(struct fragments *walk, const struct extent *extent, uint64_t *bytes)
{
    const bool is_long = extent->length >= LONG_EXTENT;
    if (walk->count && (is_long || *bytes + extent->length > WINDOW_BYTES))
        return false;
    if (!is_long) {
        walk->extents[walk->count++] = *extent;
        *bytes += extent->length;
    }
    walk->offset = extent->offset + extent->length;
    return true;
}

static int list_window(struct catalog *catalog, struct fragments *walk)
{
    struct extent found[256];
    uint64_t bytes = 0;
    walk->count = 0;
    for (size_t seen = 0; seen + COUNT(found) <= WINDOW_EXTENTS; seen += COUNT(found)) {
        catalog_lock(catalog);
        const int count =
            extents_of_file(catalog, walk->inode, walk->offset, walk->end, found, COUNT(found));
        catalog_unlock(catalog, 0);
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++) {
            if (!add_extent(walk, &found[i], &bytes))
                return 0;
        }
        if (count < (int)COUNT(found))
            walk->offset = walk->end;
        if (walk->offset >= walk->end)
            break;
    }
    return 0;
}

/* ---- Judging it ---- */

/* Whether `next` starts in the same segment, and at most `gap` bytes after `last` ends. */
static bool is_within(const struct extent *last, const struct extent *next, uint64_t gap)
{
    const uint64_t end = last->position + last->length;
    return last->segment == next->segment && next->position >= end && next->position - end <= gap;
}

/* Extents that were written in order, though overwrites or holes may have parted them since. */
struct chain {
    struct extent last;
    uint64_t bytes;
    uint64_t before; /* in_long_chains when it began */
};

/* The chains, most recently extended first, and what those that have ended came to. */
struct order {
    struct chain chains[CHAINS];
    uint64_t in_long_chains; /* of those that interleave, only the largest counts */
    uint64_t best_short[2];  /* largest first */
};

static bool continues(const struct chain *chain, const struct extent *next)
{
    const struct extent *last = &chain->last;
    return is_within(last, next, next->offset - (last->offset + last->length) + NEAR_BYTES);
}

static void end_chain(struct order *order, struct chain *chain)
{
    uint64_t *best = order->best_short;
    if (chain->bytes < SEEK_BYTES) {
        best[1] = max_u64(best[1], min_u64(best[0], chain->bytes));
        best[0] = max_u64(best[0], chain->bytes);
    }
    *chain = (struct chain){.before = order->in_long_chains};
}

static void extend_chain(struct order *order, const struct extent *extent)
{
    size_t at = 0;
    while (at < CHAINS && !continues(&order->chains[at], extent))
        at++;
    if (at == CHAINS)
        end_chain(order, &order->chains[--at]);
    struct chain chain = order->chains[at];
    chain.last = *extent;
    chain.bytes += extent->length;
    if (chain.bytes >= SEEK_BYTES)
        order->in_long_chains = max_u64(order->in_long_chains, chain.before + chain.bytes);
    memmove(&order->chains[1], &order->chains[0], at * sizeof chain);
    order->chains[0] = chain;
}

/* Two short chains count too: the end of a segment or of the window cuts what was in order. */
static uint64_t count_ordered_bytes(const struct fragments *walk)
{
    struct order order = {0};
    for (size_t i = 0; i < walk->count; i++)
        extend_chain(&order, &walk->extents[i]);
    for (size_t i = 0; i < CHAINS; i++)
        end_chain(&order, &order.chains[i]);
    return order.in_long_chains + order.best_short[0] + order.best_short[1];
}

static bool is_worth_moving(const struct fragments *walk)
{
    uint64_t bytes = 0, seeks = 0;
    for (size_t i = 0; i < walk->count; i++) {
        bytes += walk->extents[i].length;
        seeks += i && !is_within(&walk->extents[i - 1], &walk->extents[i], NEAR_BYTES);
    }
    if (bytes < FRAGMENTS_LEAST_BYTES || seeks < FRAGMENTS_LEAST_SEEKS ||
        seeks * SEEK_BYTES <= bytes)
        return false;
    return walk->thorough || (bytes - count_ordered_bytes(walk)) * MOVED_PER_DISPLACED >= bytes;
}

/* ---- Dropping what must stay ---- */

static int compare(uint64_t left, uint64_t right)
{
    return (left > right) - (left < right);
}

static int by_place(const void *a, const void *b)
{
    const struct extent *left = a, *right = b;
    return left->segment != right->segment ? compare(left->segment, right->segment)
                                           : compare(left->position, right->position);
}

static int by_offset(const void *a, const void *b)
{
    return compare(((const struct extent *)a)->offset, ((const struct extent *)b)->offset);
}

/* Returns 1 if the segment is sealed and has all its shards, 0 if not, or an error. */
static int is_whole(struct pool *pool, uint64_t number)
{
    struct segment segment;
    struct shard_status status;
    catalog_lock(pool_catalog(pool));
    int error = store_segment(pool_store(pool), number, &segment);
    catalog_unlock(pool_catalog(pool), 0);
    if (!error)
        error = store_shard_status(pool_store(pool), &segment, &status);
    return error == -ENOENT ? 0 : error ? error : !(status.missing | status.suspect);
}

/* Returns 1 if all who share the extent's bytes can follow it unharmed, 0 if not, or an error. */
static int can_move(struct catalog *catalog, const struct extent *extent, uint64_t floor)
{
    struct extent users[SHARERS_MOST];
    const uint64_t reach = extent->position - min_u64(extent->position, EXTENT_MAX);
    catalog_lock(catalog);
    const int count = extents_of_range(catalog, extent, max_u64(floor, reach), users, COUNT(users));
    catalog_unlock(catalog, 0);
    for (int i = 0; i < count; i++) {
        const struct extent *user = &users[i];
        if (user->position < extent->position ||
            user->position + user->length > extent->position + extent->length ||
            (user->inode == extent->inode && user->offset != extent->offset))
            return 0;
    }
    return count < 0 ? count : count > 0 && count < SHARERS_MOST;
}

/* Goes in the order of the segments, as no extent reaches over the end of one that can move. */
static int keep_movable(struct pool *pool, struct fragments *walk)
{
    uint64_t segment = 0, floor = 0;
    size_t kept = 0;
    int whole = 0;
    qsort(walk->extents, walk->count, sizeof *walk->extents, by_place);
    for (size_t i = 0; i < walk->count; i++) {
        const struct extent extent = walk->extents[i];
        if (extent.segment != segment) {
            segment = extent.segment;
            floor = 0;
            whole = is_whole(pool, segment);
        }
        const int movable = whole > 0 ? can_move(pool_catalog(pool), &extent, floor) : whole;
        if (movable < 0)
            return movable;
        if (movable) {
            floor = extent.position + extent.length;
            walk->extents[kept++] = extent;
        }
    }
    walk->count = kept;
    qsort(walk->extents, walk->count, sizeof *walk->extents, by_offset);
    return 0;
}

int fragments_next(struct pool *pool, struct fragments *walk)
{
    int error = list_window(pool_catalog(pool), walk);
    if (!error && is_worth_moving(walk))
        error = keep_movable(pool, walk);
    if (error || !is_worth_moving(walk))
        walk->count = 0;
    return error;
}
