/*
 * Placement: how much each member can still take, and what moving data would gain.
 *
 * Users' writes leave a reserve on every disk. A move uses it only on the disks of the segments
 * that it empties, which get it back when those are deleted. So a full pool can always compact, and
 * widening a segment never fills a disk beyond that point.
 *
 * "Locked" means that the caller holds the catalog lock. The other calls do not need it.
 */
#ifndef XORFS_STORE_PLACE_H
#define XORFS_STORE_PLACE_H

#include "fs/store/store.h"

struct free_space {
    uint32_t member;
    uint64_t bytes;        /* that it may still take */
    uint64_t with_reserve; /* the same, including its reserve */
    uint64_t total;        /* its size */
};

struct space_list {
    size_t count;
    struct free_space of[DISKS_MAX];
};

/* Lists the members that take new shards, most free space first. Strays count as free. */
void store_list_space(struct store *store, struct space_list *spaces);

/* What a disk of this size and free space could take, if it joined. */
struct free_space store_space_of(struct store *store, const struct io_space *space);

/* The bytes that a repair may write to the disk now, including its reserve. */
uint64_t store_usable_for_repair(struct store *store, struct disk *disk);

/* Adds half of each reserve, so that a full disk's shards fit on another of its size. */
void space_list_relax(struct space_list *spaces);

/* NULL if the member is not listed. */
struct free_space *space_list_find(struct space_list *spaces, uint32_t member);

/* The member with the most free space that holds no shard of the segment, or NULL. */
struct free_space *space_list_spare(struct space_list *spaces, const struct segment *segment);

/* The bytes of file data that fit at k+m, and with fewer data shards once some disks are full. */
uint64_t space_list_capacity(struct space_list spaces, unsigned k, unsigned m);

/*
 * Names the one member that is being removed, or 0 for none. It takes new shards only while m
 * others or fewer are writable.
 */
void store_set_leaving(struct store *store, uint32_t member);

/* How many bytes of file data a new segment could hold. */
uint64_t store_segment_capacity(const struct store *store, const struct space_list *spaces);

/* ---- Placing data that moves ---- */

/* What moving a segment's live bytes to new segments would gain. */
struct move_estimate {
    uint64_t raw;   /* the length of its files on the listed members */
    uint64_t waste; /* how much less that would be afterwards */
    bool narrow;    /* it would get more data shards */
};

struct move_estimate store_estimate_move(const struct store *store, const struct space_list *spaces,
                                         const struct segment *segment, uint64_t live);

/* The members whose reserves a move may use. All zeros is none. */
struct reserves {
    size_t count;
    uint32_t members[DISKS_MAX];
};

/* Adds the members that hold the segment's shards. */
void reserves_add(struct reserves *reserves, const struct segment *segment);

/* Locked. Limits moving data to these reserves. Lift the limit with NULL before unlocking. */
void store_allow_reserves(struct store *store, const struct reserves *reserves);

/* Locked. Ends the segment that takes moving data, if it has fewer data shards than the pool. */
void store_widen_moves(struct store *store);

#endif
