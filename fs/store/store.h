/*
 * Write-once segments: appending, reading around damage, and the shards' part in a commit.
 *
 * "Locked" means that the caller holds the catalog's lock; the other calls must be made without it.
 */
#ifndef XORFS_STORE_STORE_H
#define XORFS_STORE_STORE_H

#include "fs/catalog/extents.h"
#include "fs/segment/layout.h"

struct store;

/* Locked. Writes nothing. */
int store_open(struct disks *set, struct catalog *catalog, struct store **out);
void store_close(struct store *store);

/*
 * Locked, with the commit lock too and no data on its way. Forgets what it knew of a catalog that
 * has been replaced. Reads that have begun go on.
 */
int store_reload(struct store *store);

/* The code that new segments get when there are disks enough. */
const struct xc_shape *store_shape(const struct store *store);

/* Makes a code, and the one for its short stripes, which is NULL where the first serves. */
int store_make_codes(const struct xc_request *request, struct xc_code **code,
                     struct xc_code **short_code, char message[XC_MAX_MESSAGE]);

/* Locked. Makes that pair the pool's, for all data that is written from now on. */
int store_set_code(struct store *store, struct xc_code *code, const struct xc_code *short_code);

/* Locked. Both fill in a segment as it was when last sealed. */
int store_segment(struct store *store, uint64_t number, struct segment *segment);
int store_next_segment(struct store *store, uint64_t after, struct segment *segment);

/* Locked. Fills in the rest of a segment from its row. */
int store_bind(struct store *store, struct segment *segment);

/* Closes descriptors that have not been used lately. */
void store_release_idle(struct store *store);

/* Spends about `ms` on a better schedule for a code in use. False if none wants one. */
bool store_improve_codes(struct store *store, unsigned ms);

/* ---- Space ---- */

/* The bytes of file data that still fit, with full parity. */
uint64_t store_available(struct store *store);

/* How many disks have room for the catalog to grow. */
unsigned store_count_catalog_space(struct store *store);

/* ---- Writing ---- */

/* Call before taking the lock to append. Waits for the disks to catch up. */
void store_throttle(struct store *store);

/*
 * Locked, and extent_writer_lock will do. Appends a prefix of the data for extent->inode at
 * extent->offset, and fills in the extent's length, segment and position. Data that is `moving`
 * from another segment may use the reserve. -ENOSPC when the pool is full, -EROFS when too few
 * disks are left for parity.
 */
int store_append(struct store *store, const void *data, size_t size, bool moving,
                 struct extent *extent);

/* Straight after that: the bytes overwrite committed ones, and so stay in memory until durable. */
void store_mark_replacing(struct store *store, const struct extent *extent);

/* Whether so much is pinned that the next writer should wait for a commit. Needs no lock. */
bool store_cache_is_full(const struct store *store);

/*
 * Locked, and extent_writer_lock will do. Until it is unpinned, no data leaves memory before it is
 * durable. Returns whether none has so far.
 */
bool store_pin_cache(struct store *store);
void store_unpin_cache(struct store *store);

/* Locked. Where the stripe at that position ends, if the segment is still being written. */
uint64_t store_stripe_end(const struct store *store, uint64_t number, uint64_t position);

/* With the commit lock. Syncs all data that is `moving`, and cuts off what a disk failed under. */
int store_sync_copies(struct store *store);

/* Locked, after that. 0 if the copies in the segment are durable up to `end`, or else why not. */
int store_copy_error(const struct store *store, uint64_t number, uint64_t end);

/* How often store_append has been called. Needs no lock. */
uint64_t store_appends(const struct store *store);

/* Locked. Nothing more is appended to that segment, or to any for 0. */
void store_finish(struct store *store, uint64_t number);

/* Whether there is anything to commit, and whether it should not wait. Both need no lock. */
bool store_dirty(const struct store *store);
bool store_wants_commit(const struct store *store);

/*
 * A commit, with the commit lock held throughout:
 *
 *   store_seal (locked)     ends the open stripes, starts their syncs and records the segments
 *   store_sync              waits for the syncs
 *   store_confirm (locked)  returns 0 if every shard is durable. Otherwise it returns 1 and names
 *                           the last segment before `below` whose data from `from` on lacks
 *                           a shard. Move that data and call store_truncate_to_durable, or
 * store_accept if it cannot move. Then seal again. store_release           once the catalog is
 * durable, deletes the segments that it dropped
 */
int store_seal(struct store *store);
void store_sync(struct store *store);
int store_confirm(struct store *store, uint64_t below, uint64_t *number, uint64_t *from);
void store_release(struct store *store);

/* Locked. Cuts the segment back to what is durable. -EAGAIN while an extent lies beyond that. */
int store_truncate_to_durable(struct store *store, uint64_t number);

/*
 * Frees the room of unsynced data that too many shards failed under, where memory has all of it or
 * it has moved. Returns whether there was any.
 */
bool store_cut_failed_tails(struct store *store);

/* Locked. Keeps the data with the shards it has. -EIO if they are too few. */
int store_accept(struct store *store, uint64_t number);

/* Locked. Keeps it though they are too few. A repair saves it if the other shards turn up whole. */
void store_give_up(struct store *store, uint64_t number);

/*
 * Locked. For data that has no room to move to: if the commit frees enough, and the data replaces
 * nothing, lets this one commit pass without it. Returns whether it does.
 */
bool store_postpone(struct store *store, uint64_t number);

/* Locked, after that commit. Has the next one take up what was postponed. Returns whether any was.
 */
bool store_resume(struct store *store);

/* ---- Reading ---- */

struct reading;

/* Locked. Until the reading is finished, nothing that the catalog refers to now is freed. */
struct reading *store_read_begin(struct store *store);

/* Locked. Asks for the extent's bytes. If `result` is not NULL, its failure goes there alone. */
int store_read_add(struct reading *reading, const struct extent *extent, void *out, int *result);

/* Damage that this reading meets is not queued for repair. */
void store_read_quietly(struct reading *reading);

/* Reads, verifies and frees. The bytes are right, or the result is an error, normally -EIO. */
int store_read_finish(struct reading *reading);

/* Waits for the readings that have begun. */
void store_await_readers(struct store *store);

#endif
