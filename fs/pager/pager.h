/*
 * The pager stores the catalog's pages, with a full copy on every disk. A copy is three files: the
 * database, a log of the commits since its last checkpoint, and the page map (see page_map.h).
 *
 * A page that SQLite writes is "dirty". Sealing gathers the dirty pages into the next commit, still
 * in memory, so that the filesystem goes on while the commit's shards are synced. Persisting
 * appends them to each copy's log. A checkpoint then moves logged pages into each database file.
 *
 * A commit waits for its quorum. A copy on a slow disk may "lag": it gets the commits that it lacks
 * later, from memory, and until then counts towards no quorum.
 *
 * Invariants:
 * P1. A commit's pages never change once any disk may have them, and the next commit is written
 *     only after a quorum has this one. So an unacknowledged tail is one commit long at most.
 * P2. A page that is not in memory is the same in every copy that is "in sync". Any other copy is
 *     read only for a page whose version the page map knows.
 * P3. A copy's database changes only when its own log holds the change durably, or by a rename.
 * P4. Nothing is written to a copy that is not as we left it, or that a later owner has claimed.
 *
 * The catalog owns the two locks that callers hold, the commit lock and the catalog lock. The
 * headings below say which functions need which. The rest need neither.
 */
#ifndef XORFS_PAGER_PAGER_H
#define XORFS_PAGER_PAGER_H

#include "fs/disk/owner.h"
#include "fs/pager/page.h"

#define CATALOG_FILE "catalog.db"
#define CATALOG_LOG "catalog.log"
#define CATALOG_MAP "catalog.map"

#define PAGER_WAITING                                                                              \
    "every disk is away, and a change is waiting for one. Bring them back, or unmount the pool "   \
    "to give up the last few seconds' changes."

struct lock;
struct pager;

/* An empty database with no copies yet. */
int pager_create(struct disks *set, const struct id *pool, struct pager **pager);

/*
 * Opens the newest commit that the disks hold, or the one that `keep` holds if that is not NULL.
 * Writes nothing. -ENOENT if none has a readable copy.
 */
int pager_open(struct disks *set, const struct id *pool, struct disk *const *disks, size_t count,
               const struct disk *keep, struct pager **pager);
void pager_free(struct pager *pager);

/* Tells the pager which locks to assert. Until then it is private to one thread, and needs none. */
void pager_set_locks(struct pager *pager, const struct lock *commit_lock,
                     const struct lock *catalog_lock);

/* Takes over the state of `other`, and frees it. Needs the commit lock and the catalog lock. */
void pager_replace(struct pager *pager, struct pager *other);

/* The stamp of the last commit, which may still lack its quorum. */
struct stamp pager_stamp(struct pager *pager);

/* Whether the logs held later commits that could not be reached, because of damage in them all. */
bool pager_lost_commits(const struct pager *pager);

/*
 * Whether an I/O error, which may be transient, hid which commit the disk's copy is at. With a NULL
 * disk, whether that is so for any copy.
 */
bool pager_is_unread(struct pager *pager, const struct disk *disk);

/* Counts the pages that reads have found on no disk, after trying to read them again. */
size_t pager_count_lost(struct pager *pager);

/* Sets how long pager_read_or_wait may wait, and tells whether a read is waiting now. */
void pager_set_wait_limit(struct pager *pager, uint64_t ms);
bool pager_is_waiting(const struct pager *pager);

/* Ends all waiting for disks to return, now and later. */
void pager_abandon(struct pager *pager);

enum copy_state {
    COPY_ABSENT,
    COPY_STALE,   /* at another commit */
    COPY_CHANGED, /* someone else has written to it, so it needs pager_adopt */
    COPY_DAMAGED, /* at this commit, with a bad page */
    COPY_CURRENT, /* at this commit, or lagging while a quorum of others has it */
};

/* Also gives the copy's last commit in *stamp, unless that is NULL. */
enum copy_state pager_copy_state(struct pager *pager, const struct disk *disk, struct stamp *stamp);

bool pager_is_lagging(struct pager *pager);

/* ---- For SQLite. These need the catalog lock. ---- */

int pager_read(struct pager *pager, uint32_t number, uint8_t page[PAGE]);

/* The same, but waits while every disk is away. For reads whose failure loses the transaction. */
int pager_read_or_wait(struct pager *pager, uint32_t number, uint8_t page[PAGE]);
int pager_write(struct pager *pager, uint32_t number, const uint8_t page[PAGE]);
void pager_truncate(struct pager *pager, uint32_t page_count);
uint32_t pager_page_count(const struct pager *pager);
size_t pager_dirty_pages(const struct pager *pager);

/* Forgets what was written since the last seal. */
void pager_discard(struct pager *pager);

/*
 * Moves the dirty pages into the next commit. Sealing again before persisting extends the same
 * commit. Needs the commit lock too.
 */
int pager_seal(struct pager *pager);

/* ---- Writing to the disks. These need the commit lock, except pager_unsettled. ---- */

/* Prepares the copies at the current commit for writing: syncs them, and empties their logs. */
int pager_start_writing(struct pager *pager, unsigned quorum);

/* From now on, a disk whose owner record shows a later claim than this one is not written. */
void pager_set_claim(struct pager *pager, const struct claim *claim);

/*
 * Reads the pages whose versions the page map lacks, as in a catalog of format 1. The next commit
 * records them.
 */
int pager_learn_versions(struct pager *pager);

/* The commits that follow belong to this epoch. */
void pager_set_epoch(struct pager *pager, uint64_t epoch, uint32_t number);

/*
 * Writes the sealed commit, and succeeds once `quorum` copies hold it durably. After a failure, a
 * later call carries on with the same commit.
 */
int pager_persist(struct pager *pager, unsigned quorum);

/* Counts the writable copies that hold the last commit without help from another copy's log. */
unsigned pager_count_holders(const struct pager *pager);

/* Whether the last commit still lacks its quorum. Seal only after pager_write_logs has given it. */
bool pager_unsettled(struct pager *pager);

/* Writes the last commit to all copies that lag or are one behind. Succeeds if `quorum` have it. */
int pager_write_logs(struct pager *pager, unsigned quorum);

/* Both give the copies that lag what they lack. Only the second waits, until none lags. */
void pager_push(struct pager *pager);
int pager_catch_up(struct pager *pager);

/*
 * Checkpoints for a clean close: each copy becomes a plain database and a preallocated, empty log.
 */
void pager_finish(struct pager *pager);

/* Writes a whole new copy to the disk, unless its own only lags. Adds the bytes to *written. */
int pager_resync(struct pager *pager, struct disk *disk, uint64_t *written);

/*
 * Opens the copy on a disk that has appeared or returned, and resumes it if it is as we left it.
 * `ancestor` says whether its commit is part of our history. Writes nothing. Returns 1 if the copy
 * has lost commits that it once had, else 0 or an error.
 */
int pager_adopt(struct pager *pager, struct disk *disk, bool ancestor);

/* Notices copies whose disks or files are gone, or that something else has changed. */
void pager_check(struct pager *pager, unsigned wait_ms);

/* Scrubs every copy: marks those with a bad page as damaged, and adds the bytes read to *read. */
int pager_verify(struct pager *pager, uint64_t *read);

#endif
