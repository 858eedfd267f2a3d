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
 *  2. A page that is not in memory is the same in every `in_sync` copy. Any other copy is read only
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

/* Takes the other's state in place of its own, and frees the other. Needs both locks. */
void pager_replace(struct pager *pager, struct pager *other);

struct stamp pager_stamp(struct pager *pager);

/* Whether the logs held later commits that could not be reached, because of damage in them all. */
bool pager_lost_commits(const struct pager *pager);

/* Whether an error that may pass hid which commit the disk's copy is at, or any copy for NULL. */
bool pager_is_unread(struct pager *pager, const struct disk *disk);

/* How many pages a read has found on no disk. Tries them again first. Needs no lock. */
size_t pager_count_lost(struct pager *pager);

/* How long pager_read_or_wait waits, and whether one does now. */
void pager_set_wait_limit(struct pager *pager, uint64_t ms);
bool pager_is_waiting(const struct pager *pager);

/* No read waits for disks to return any more. Needs no lock. */
void pager_abandon(struct pager *pager);

enum copy_state {
    COPY_ABSENT,
    COPY_STALE,   /* at another commit */
    COPY_CHANGED, /* by something else, so that it needs pager_adopt */
    COPY_DAMAGED, /* at this commit, with a bad page */
    COPY_CURRENT,
};

/* `stamp` may be NULL. */
enum copy_state pager_copy_state(struct pager *pager, const struct disk *disk, struct stamp *stamp);

/* ---- For SQLite ---- */

int pager_read(struct pager *pager, uint32_t number, uint8_t page[PAGE]);

/* The same, but waits while no copy answers: to give up would cost the open transaction. */
int pager_read_or_wait(struct pager *pager, uint32_t number, uint8_t page[PAGE]);
int pager_write(struct pager *pager, uint32_t number, const uint8_t page[PAGE]);
void pager_truncate(struct pager *pager, uint32_t page_count);
uint32_t pager_page_count(const struct pager *pager);
size_t pager_dirty_pages(const struct pager *pager);

/* Forgets what was written since the last seal. */
void pager_discard(struct pager *pager);

/* Needs both locks. Sealing again before persisting extends the same commit. */
int pager_seal(struct pager *pager);

/* ---- Writing to the disks ---- */

/* Makes the copies that are at this commit durable and ready for more, with empty logs. */
int pager_start_writing(struct pager *pager, unsigned quorum);

/* From now on, a disk on which this claim has been overtaken is not written. */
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

/* The members whose copies hold the last commit without help from another's log. */
unsigned pager_count_holders(const struct pager *pager);

/* Whether the last commit still lacks its quorum. Do not seal until pager_retry has mended it. */
bool pager_unsettled(struct pager *pager);
int pager_retry(struct pager *pager, unsigned quorum);

/* Leaves every copy as a plain database and an empty log, which keeps some room. */
void pager_finish(struct pager *pager);

/* Gives the disk a whole new copy. Adds to *written. */
int pager_resync(struct pager *pager, struct disk *disk, uint64_t *written);

/*
 * Opens the copy on a disk that has come or come back, and goes on with it if it is as we left it.
 * Its commit may be an `ancestor` of ours. Writes nothing. Returns 1 if it has lost commits that it
 * had, else 0 or an error.
 */
int pager_adopt(struct pager *pager, struct disk *disk, bool ancestor);

/* Notices copies whose disks or files are gone, or that something else has changed. */
void pager_check(struct pager *pager, unsigned wait_ms);

/* Reads every page of every copy, marks those with a bad one as damaged, and adds to *read. */
int pager_verify(struct pager *pager, uint64_t *read);

#endif
