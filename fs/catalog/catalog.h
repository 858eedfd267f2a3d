/*
 * The catalog: the SQLite database that holds all of a pool's metadata. This header opens, locks
 * and seals it. The others in this folder hold the queries, table by table.
 *
 * Changes gather in one open transaction. A commit first seals it, which ends the transaction and
 * hands its pages to the pager, and then has the pager write those pages to the disks.
 *
 * Every query needs the catalog lock. If an operation fails after it has changed some rows, the
 * open transaction is dropped and the catalog has "failed": it serves the last sealed state, and
 * refuses changes until it is opened again.
 */
#ifndef XORFS_CATALOG_CATALOG_H
#define XORFS_CATALOG_CATALOG_H

#include "fs/pager/pager.h"

enum {
    CATALOG_FORMAT = 2
};

struct catalog;

/* Both take ownership of the pager, even on failure. -EPROTONOSUPPORT for a newer format. */
int catalog_create(struct pager *pager, struct catalog **catalog);
int catalog_open(struct pager *pager, struct catalog **catalog);
void catalog_close(struct catalog *catalog);
/* Takes over the contents of `other`, and closes it. Needs the commit lock and the catalog lock. */
void catalog_replace(struct catalog *catalog, struct catalog *other);

struct pager *catalog_pager(const struct catalog *catalog);

/* The format that the disks held at the open. Queries always see CATALOG_FORMAT. */
unsigned catalog_format(const struct catalog *catalog);

/*
 * Whether the pool uses a feature that this version may ignore when reading, but not when writing.
 */
bool catalog_is_too_new_to_write(const struct catalog *catalog);

/*
 * Takes the catalog lock, and applies all pending extents so that queries see them. The write path
 * skips that wait with extent_writer_lock.
 */
void catalog_lock(struct catalog *catalog);

/*
 * Releases the lock, and returns `result`. If that is an error and rows have changed since the lock
 * was taken, an operation is half done, so the catalog fails.
 */
int catalog_unlock(struct catalog *catalog, int result);

/*
 * Marks the changes so far as complete, so that a later error does not by itself fail the catalog.
 */
void catalog_step(struct catalog *catalog);

/*
 * The commit lock is held from sealing a commit until it is durable, and for any other write to a
 * catalog copy. It comes before the catalog lock.
 */
void catalog_commit_lock(struct catalog *catalog);
bool catalog_commit_trylock(struct catalog *catalog);
void catalog_commit_unlock(struct catalog *catalog);

/* For the top of a function that needs the catalog lock, or the commit lock. */
void catalog_assert_locked(const struct catalog *catalog);
void catalog_assert_commit_locked(const struct catalog *catalog);

/* Whether the open transaction was dropped, so that changes are refused. Needs no lock. */
bool catalog_failed(const struct catalog *catalog);

/* Rows changed since the last seal. Needs no lock. */
uint64_t catalog_changes(const struct catalog *catalog);

/* Estimates the pages that those changes take in memory. A result below `least` may be too low. */
size_t catalog_dirty_pages(struct catalog *catalog, size_t least);

/*
 * Ends the open transaction, hands its pages to the pager, and begins the next. Writes to no disk.
 * Needs the commit lock and the catalog lock.
 */
int catalog_seal(struct catalog *catalog);

/* Kept in memory under the catalog lock, and saved with any commit that changes a row. */
struct counters {
    uint64_t next_id;      /* for inodes and directory cookies, neither of which is ever reused */
    uint64_t next_segment; /* for segment numbers, which are never reused either */
    uint64_t inodes;
    uint64_t bytes; /* in all extents */
};

struct counters *catalog_counters(struct catalog *catalog);

/* Calls `complain` with each inconsistency in the database and between its tables. */
int catalog_check(struct catalog *catalog, void (*complain)(void *context, const char *text),
                  void *context);

#endif
