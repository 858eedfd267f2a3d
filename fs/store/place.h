/*
 * Room on the disks, for those who plan to move data.
 *
 * Users' writes leave a reserve on every disk. A move borrows it only on the disks of the segments
 * that it empties, which get it back when those are deleted. So a full pool can always compact, and
 * widening a segment never fills a disk beyond that point.
 *
 * "Locked" means that the caller holds the catalog's lock.
 */
#ifndef XORFS_STORE_PLACE_H
#define XORFS_STORE_PLACE_H

#include "fs/store/store.h"

struct free_space {
    uint32_t member;
    uint64_t bytes;  /* what it may still take */
    uint64_t utmost; /* the same with its reserve */
    uint64_t total;  /* its size */
};

struct space_list {
    size_t count;
    struct free_space of[DISKS_MAX];
};

/* The members that take new shards, roomiest first, without their reserves. Strays are room. */
void store_list_space(struct store *store, struct space_list *spaces);

/* The room that a disk of this size and free space would have, if it joined. */
struct free_space store_space_of(struct store *store, const struct io_space *space);

/* Adds half of each reserve, so that a full disk's shards fit on another of its size. */
void space_list_relax(struct space_list *spaces);

/* NULL if the member is not among them. */
struct free_space *space_list_find(struct space_list *spaces, uint32_t member);

/* The roomiest that holds no shard of the segment, or NULL. */
struct free_space *space_list_spare(struct space_list *spaces, const struct segment *segment);

/* The bytes of file data that fit at k+m, or narrower where that is all that is left. */
uint64_t space_list_capacity(struct space_list spaces, unsigned k, unsigned m);

/* The member takes new shards only while m others or fewer can. One leaves at a time; 0 is none. */
void store_set_leaving(struct store *store, uint32_t member);

/* The shard that the member holds, or -1. */
int store_shard_on(const struct segment *segment, uint32_t member);

/* How many bytes the segment holds, live or dead. */
uint64_t store_positions(const struct segment *segment);

/* How many a new segment would take. */
uint64_t store_segment_capacity(const struct store *store, const struct space_list *spaces);

/* What moving a segment's live bytes to new segments would bring. */
struct move_estimate {
    uint64_t raw;   /* its files' length on the disks that are in use */
    uint64_t waste; /* how much less it would be afterwards */
    bool narrow;    /* it would get more data shards */
};

struct move_estimate store_estimate_move(const struct store *store, const struct space_list *spaces,
                                         const struct segment *segment, uint64_t live);

/* ---- Moving ---- */

/* Deletes the copy of a shard that a member kept when a commit gave the shard to another. */
void store_drop_copy(struct store *store, const struct segment *segment, unsigned shard,
                     uint32_t member);

/* Movers go one at a time, in the order of asking. The turn comes before the commit lock. */
void store_take_turn(struct store *store);
void store_end_turn(struct store *store);

/* The members whose reserves a move may use. All zeros is none. */
struct reserves {
    size_t count;
    uint32_t members[DISKS_MAX];
};

void reserves_add(struct reserves *reserves, const struct segment *segment);

/* Locked. Applies to data that is moving. End it with NULL before giving up the lock. */
void store_allow_reserves(struct store *store, const struct reserves *reserves);

/* Locked. Data that moves from now on starts a new segment, if its present one is narrow. */
void store_widen_moves(struct store *store);

#endif
