/*
 * The store keeps file data in write-once segments. It appends to open segments, reads around
 * damage, and makes the shards durable for a commit.
 *
 * "Locked" means that the caller holds the catalog lock. The other calls must be made without it,
 * unless they say that they need no lock.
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
 * Locked, with the commit lock too and no write in flight. Drops what was loaded from a catalog
 * that has been replaced, and loads it anew. Reads that have begun go on.
 */
int store_reload(struct store *store);

/* These need no lock. */
struct disks *store_disks(const struct store *store);
struct catalog *store_catalog(const struct store *store);
const struct id *store_pool_id(const struct store *store);

/* The clock_ms() of the last read or write for a user. Needs no lock. */
uint64_t store_used_at(const struct store *store);

/* ---- Codes ---- */

/* The shape of the pool's code, which new segments get when disks suffice. Needs no lock. */
const struct xc_shape *store_shape(const struct store *store);

/* Makes a code, and the one for its short stripes, which is NULL where the first serves. */
int store_make_codes(const struct xc_request *request, struct xc_code **code,
                     struct xc_code **short_code, char message[XC_MAX_MESSAGE]);

/* Locked. Makes that pair the pool's code, for all data that is written from now on. */
int store_set_code(struct store *store, struct xc_code *code, const struct xc_code *short_code);

/* Spends about `ms` on a better XOR schedule for a code in use. False if none wants one. */
bool store_improve_codes(struct store *store, unsigned ms);

/* ---- Segments ---- */

/* Locked. Both load a segment as it was when last sealed. -ENOENT if there is none. */
int store_segment(struct store *store, uint64_t number, struct segment *segment);
int store_next_segment(struct store *store, uint64_t after, struct segment *segment);

/* Locked. Loads only the runs that are known to be on the disks. -ENOENT if there are none. */
int store_durable_segment(struct store *store, uint64_t number, struct segment *segment);

/* Locked. Fills in the rest of a segment from its row. */
int store_bind(struct store *store, struct segment *segment);

/* Locked. Whether the segment is still being written, or its last writes are not yet durable. */
bool store_is_open(const struct store *store, uint64_t number);

/* ---- Free space. Neither needs a lock. ---- */

/* The bytes of file data that still fit, with full parity. */
uint64_t store_available(struct store *store);

/* How many disks have space for the catalog to grow. */
unsigned store_count_catalog_space(struct store *store);

/* ---- Writing ---- */

/* Call before taking the lock to append. Waits until the disks' queues are short. */
void store_throttle(struct store *store);

/*
 * Locked, and extent_writer_lock will do. Appends a prefix of the data for extent->inode at
 * extent->offset, and fills in the extent's length, segment and position. Data that is `moving`
 * from another segment may use the reserve. -ENOSPC when the pool is full, -EROFS when too few
 * disks are left for parity.
 */
int store_append(struct store *store, const void *data, size_t size, bool moving,
                 struct extent *extent);

/*
 * Straight after store_append, under the same lock. Says that the bytes overwrite committed ones,
 * so that they stay in memory until they are durable.
 */
void store_mark_replacing(struct store *store, const struct extent *extent);

/*
 * Both locked, and extent_writer_lock will do. While the cache is pinned, every stripe stays in
 * memory until it is durable. Pinning returns false if one that is not durable has left already.
 */
bool store_pin_cache(struct store *store);
void store_unpin_cache(struct store *store);

/* Whether so much is pinned that the next writer should wait for a commit. Needs no lock. */
bool store_cache_is_full(const struct store *store);

/* How many appends have succeeded. Needs no lock. */
uint64_t store_appends(const struct store *store);

/* Locked. Ends appending to that segment. If `number` is 0, to all that are open now. */
void store_finish(struct store *store, uint64_t number);

/* ---- Moving data ---- */

/* One mover works at a time, in the order of asking. This is LOCK_MOVE_TURN in the lock order. */
void store_take_turn(struct store *store);
void store_end_turn(struct store *store);
void store_assert_turn(const struct store *store);

/* Locked. The position at which the stripe ends, or UINT64_MAX if the segment is not open. */
uint64_t store_stripe_end(const struct store *store, uint64_t number, uint64_t position);

/* With the commit lock. Syncs all data that is `moving`, and drops what fails to become durable. */
int store_sync_copies(struct store *store);

/* Locked, after that. 0 if the segment's moved data is durable up to `end`, else why not. */
int store_copy_error(const struct store *store, uint64_t number, uint64_t end);

/* ---- The store's part in a commit, which fs/files/commit.c drives ---- */

/* Whether there is anything to commit, and whether that is urgent. Neither needs a lock. */
bool store_dirty(const struct store *store);
bool store_wants_commit(const struct store *store);

/* The rest of this section needs the commit lock, which is held from the first step to the last. */

/* First, locked. Ends the open stripes, starts the syncs and saves the segments' rows. */
int store_seal(struct store *store);

/* Next. Waits for the syncs. */
void store_sync(struct store *store);

/*
 * Then, locked. Returns 0 if every shard is durable. Otherwise it returns 1, and names the last
 * segment before `below` in which a write failed, and the position `from` which its data lacks a
 * shard. Deal with that data by one of the calls further down, and seal again.
 */
int store_confirm(struct store *store, uint64_t below, uint64_t *number, uint64_t *from);

/* Last, once the catalog is durable. Deletes the segments that the commit dropped. */
void store_release(struct store *store);

/* ---- When a shard's write has failed. These need the commit lock too. ---- */

/* Locked, once the data has moved. Cuts it off the segment. -EAGAIN while an extent uses it. */
int store_truncate_to_durable(struct store *store, uint64_t number);

/* Locked. Keeps the data in place, with the failed shards suspect. -EIO if too many failed. */
int store_accept(struct store *store, uint64_t number);

/* Locked. Keeps it though too many failed. A repair saves it if those shards prove whole. */
void store_give_up(struct store *store, uint64_t number);

/*
 * Locked. For data that has no space to move to: if the commit frees enough, and the data replaces
 * nothing, lets this one commit pass without it. Returns whether it does.
 */
bool store_postpone(struct store *store, uint64_t number);

/* Locked, after that commit. Hands postponed data to the next. Returns whether there was any. */
bool store_resume(struct store *store);

/*
 * Makes space for such a move. Truncates the files of segments in which more shards failed than the
 * code tolerates, if memory has all their unsynced data or it has moved. Returns whether it did.
 */
bool store_cut_failed_tails(struct store *store);

/* ---- Reading ---- */

/* Extents that are looked up under the catalog lock, and then read together without it. */
struct reading;

/* Locked. Nothing that the catalog refers to now is freed until the reading is finished. */
struct reading *store_read_begin(struct store *store);

/*
 * Locked. Asks for the extent's bytes. If `result` is not NULL, a failure to read them is stored
 * there, and does not fail the reading.
 */
int store_read_add(struct reading *reading, const struct extent *extent, void *out, int *result);

/* Damage that this reading meets is not queued for repair. */
void store_read_quietly(struct reading *reading);

/* Reads, verifies, and frees the reading. Gives the right bytes or an error, normally -EIO. */
int store_read_finish(struct reading *reading);

/* Waits until the readings that have begun are finished. */
void store_await_readers(struct store *store);

/* Like shards_open_promptly, but reuses the files of a recent read. Call it within a reading. */
struct shards;
int store_open_shards(struct store *store, const struct segment *segment, struct shards **out);

/* Closes the shard files that reads keep open: of one segment, or of all for 0. Needs no lock. */
void store_evict_shards(struct store *store, uint64_t number);

/* The same for the files that are too old to be reused. */
void store_release_idle(struct store *store);

#endif
