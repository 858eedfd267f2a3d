/*
 * The catalog's pages, with a copy on every disk.
 *
 * A page that SQLite writes is `dirty`. Sealing gathers the dirty pages into the next commit, still
 * in memory, so that the filesystem goes on while the commit's shards are synced. Persisting
 * appends them to each copy's log. A checkpoint then moves logged pages into each database file.
 *
 * Invariants:
 *  1. A commit's pages never change once any disk may have them, and the next commit is written
 *     only after a quorum has this one. So an unacknowledged tail is one commit long at most.
 *  2. A page that is not in memory is the same in every `source` copy. Any other copy is read only
 *     for a page whose version the page map knows.
 *  3. A copy's database changes only when its own log holds the change durably, or by a rename.
 *  4. Nothing is written to a copy that is not as we left it, or that a later owner has claimed.
 *
 * The calls for SQLite need the catalog's lock. Those that write to disks need its commit lock.
 */
#ifndef XORFS_PAGER_PAGER_H
#define XORFS_PAGER_PAGER_H

#include "fs/disk/owner.h"
#include "fs/pager/page.h"

#define CATALOG_FILE "catalog.db"
#define CATALOG_LOG "catalog.log"
#define CATALOG_MAP "catalog.map"

#define MIRROR_WAITING                                                                             \
    "every disk is away, and a change is waiting for one. Bring them back, or unmount the pool "   \
    "to give up the last few seconds' changes."

struct mirror;

/* An empty database with no copies yet. */
int mirror_create(struct disks *set, const struct id *pool, struct mirror **mirror);

/*
 * Opens the newest commit that the disks hold, or the one that `keep` holds if that is not NULL.
 * Writes nothing. -ENOENT if none has a readable copy.
 */
int mirror_open(struct disks *set, const struct id *pool, struct disk *const *disks, size_t count,
                const struct disk *keep, struct mirror **mirror);
void mirror_free(struct mirror *mirror);

/* Takes the other's state in place of its own, and frees the other. Needs both locks. */
void mirror_replace(struct mirror *mirror, struct mirror *other);

struct stamp mirror_stamp(struct mirror *mirror);

/* Whether the logs held later commits that could not be reached, because of damage in them all. */
bool mirror_lost_commits(const struct mirror *mirror);

/* Whether an error that may pass hid which commit the disk's copy is at, or any copy for NULL. */
bool mirror_is_unread(struct mirror *mirror, const struct disk *disk);

/* How many pages a read has found on no disk. Tries them again first. Needs no lock. */
size_t mirror_count_lost(struct mirror *mirror);

/* How long mirror_read_patiently waits, and whether one does now. */
void mirror_set_patience(struct mirror *mirror, uint64_t ms);
bool mirror_is_waiting(const struct mirror *mirror);

/* No read waits for disks to return any more. Needs no lock. */
void mirror_abandon(struct mirror *mirror);

enum copy_state {
    COPY_ABSENT,
    COPY_STALE,   /* at another commit */
    COPY_CHANGED, /* by something else, so that it needs mirror_adopt */
    COPY_DAMAGED, /* at this commit, with a bad page */
    COPY_CURRENT,
};

/* `stamp` may be NULL. */
enum copy_state mirror_copy_state(struct mirror *mirror, const struct disk *disk,
                                  struct stamp *stamp);

/* ---- For SQLite ---- */

int mirror_read(struct mirror *mirror, uint32_t number, uint8_t page[PAGE]);

/* The same, but waits while no copy answers: to give up would cost the open transaction. */
int mirror_read_patiently(struct mirror *mirror, uint32_t number, uint8_t page[PAGE]);
int mirror_write(struct mirror *mirror, uint32_t number, const uint8_t page[PAGE]);
void mirror_truncate(struct mirror *mirror, uint32_t page_count);
uint32_t mirror_page_count(const struct mirror *mirror);
size_t mirror_dirty_pages(const struct mirror *mirror);

/* Forgets what was written since the last seal. */
void mirror_discard(struct mirror *mirror);

/* Needs both locks. Sealing again before persisting extends the same commit. */
int mirror_seal(struct mirror *mirror);

/* ---- Writing to the disks ---- */

/* Makes the copies that are at this commit durable and ready for more, with empty logs. */
int mirror_start_writing(struct mirror *mirror, unsigned quorum);

/* From now on, a disk on which this claim has been overtaken is not written. */
void mirror_set_claim(struct mirror *mirror, const struct claim *claim);

/*
 * Reads the pages whose versions the page map lacks, as in a catalog of format 1. The next commit
 * records them.
 */
int mirror_learn_versions(struct mirror *mirror);

/* The commits that follow belong to this epoch. */
void mirror_set_epoch(struct mirror *mirror, uint64_t epoch, uint32_t number);

/*
 * Writes the sealed commit, and succeeds once `quorum` copies hold it durably. After a failure, a
 * later call carries on with the same commit.
 */
int mirror_persist(struct mirror *mirror, unsigned quorum);

/* The members whose copies hold the last commit without help from another's log. */
unsigned mirror_count_holders(const struct mirror *mirror);

/* Whether the last commit still lacks its quorum. Do not seal until mirror_retry has mended it. */
bool mirror_unsettled(struct mirror *mirror);
int mirror_retry(struct mirror *mirror, unsigned quorum);

/* Leaves every copy as a plain database and an empty log, which keeps some room. */
void mirror_finish(struct mirror *mirror);

/* Gives the disk a whole new copy. Adds to *written. */
int mirror_resync(struct mirror *mirror, struct disk *disk, uint64_t *written);

/*
 * Opens the copy on a disk that has come or come back, and goes on with it if it is as we left it.
 * Its commit may be an `ancestor` of ours. Writes nothing. Returns 1 if it has lost commits that it
 * had, else 0 or an error.
 */
int mirror_adopt(struct mirror *mirror, struct disk *disk, bool ancestor);

/* Notices copies whose disks or files are gone, or that something else has changed. */
void mirror_check(struct mirror *mirror, unsigned patience_ms);

/* Reads every page of every copy, marks those with a bad one as damaged, and adds to *read. */
int mirror_scrub(struct mirror *mirror, uint64_t *read);

#endif
