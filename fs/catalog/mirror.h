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
 *  2. A page that is not in memory is the same in every `source` copy. No other copy is read.
 *  3. A copy's database changes only when its own log holds the change durably, or by a rename.
 *
 * The calls for SQLite need the catalog's lock. Those that write to disks need its commit lock.
 */
#ifndef XORFS_CATALOG_MIRROR_H
#define XORFS_CATALOG_MIRROR_H

#include "fs/catalog/page.h"
#include "fs/disk/disk.h"

#define CATALOG_FILE "catalog.db"
#define CATALOG_LOG "catalog.log"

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

struct stamp mirror_stamp(struct mirror *mirror);

/* Whether the logs held later commits that could not be reached, because of damage in them all. */
bool mirror_lost_commits(const struct mirror *mirror);

/* Whether an error that may pass kept the open from seeing which commit some copy is at. */
bool mirror_has_unread_copies(const struct mirror *mirror);

/* No read waits for disks to return any more. Needs no lock. */
void mirror_abandon(struct mirror *mirror);

enum copy_state {
    COPY_ABSENT,
    COPY_STALE,   /* at another commit */
    COPY_DAMAGED, /* at this commit, with a bad page */
    COPY_CURRENT,
};

/* `stamp` may be NULL. */
enum copy_state mirror_copy_state(struct mirror *mirror, const struct disk *disk,
                                  struct stamp *stamp);

/* ---- For SQLite ---- */

int mirror_read(struct mirror *mirror, uint32_t number, uint8_t page[PAGE]);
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

/* Leaves every copy as a plain database and a log of one page. */
void mirror_finish(struct mirror *mirror);

/* Gives the disk a whole new copy. Adds to *written. */
int mirror_resync(struct mirror *mirror, struct disk *disk, uint64_t *written);

/* Notices copies whose disks or files are gone, and closes them. */
void mirror_check(struct mirror *mirror, unsigned patience_ms);

/* Reads every page of every copy, marks those with a bad one as damaged, and adds to *read. */
int mirror_scrub(struct mirror *mirror, uint64_t *read);

#endif
