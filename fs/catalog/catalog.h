/*
 * The one SQLite database of a pool. Changes gather in one open transaction until they are sealed.
 *
 * Every query needs the catalog's lock. If a change fails halfway, the open transaction is dropped
 * and the catalog has `failed`: it serves the last sealed state and refuses changes until reopened.
 */
#ifndef XORFS_CATALOG_CATALOG_H
#define XORFS_CATALOG_CATALOG_H

#include "fs/pager/pager.h"

enum {
    CATALOG_FORMAT = 2
};

struct catalog;

/* Both take over the mirror, even on failure. -EPROTONOSUPPORT for a newer format. */
int catalog_create(struct pager *pager, struct catalog **catalog);
int catalog_open(struct pager *pager, struct catalog **catalog);
void catalog_close(struct catalog *catalog);
/* Takes the other's contents in place of its own, and closes the other. Needs both locks. */
void catalog_replace(struct catalog *catalog, struct catalog *other);

struct pager *catalog_pager(const struct catalog *catalog);

/* The format that the disks held at the open. Queries always see CATALOG_FORMAT. */
unsigned catalog_format(const struct catalog *catalog);

/* Whether the pool has a feature that this version can read past, but would not keep in order. */
bool catalog_is_too_new_to_write(const struct catalog *catalog);

/* Writers have another way to take it: see scribe.h. */
void catalog_lock(struct catalog *catalog);

/*
 * Returns `result`. If that is an error and rows have changed since the lock was taken, an
 * operation is half done, and the catalog fails.
 */
int catalog_unlock(struct catalog *catalog, int result);

/* Declares the changes so far a whole, so that an error after this does not fail the catalog. */
void catalog_step(struct catalog *catalog);

/* Held from sealing a commit until it is durable, and for any other write to a copy. */
void catalog_commit_lock(struct catalog *catalog);
bool catalog_commit_trylock(struct catalog *catalog);
void catalog_commit_unlock(struct catalog *catalog);

/* For the top of a function that needs the catalog lock, or the commit lock. */
void catalog_assert_locked(const struct catalog *catalog);
void catalog_assert_commit_locked(const struct catalog *catalog);

/* Needs no lock. */
bool catalog_failed(const struct catalog *catalog);

/* Rows changed since the last seal. Needs no lock. */
uint64_t catalog_changes(const struct catalog *catalog);

/* About how many pages those changes take in memory. Below `least`, it may count too few. */
size_t catalog_dirty_pages(struct catalog *catalog, size_t least);

/* Ends the transaction and hands its pages to the mirror. Needs both locks. */
int catalog_seal(struct catalog *catalog);

/* Kept in memory under the catalog's lock, and saved with any commit that changes a row. */
struct counters {
    uint64_t next_id;      /* for inodes and directory cookies, neither of which is ever reused */
    uint64_t next_segment; /* likewise */
    uint64_t inodes;
    uint64_t bytes; /* in all extents */
};

struct counters *catalog_counters(struct catalog *catalog);

/* Calls `complain` with each inconsistency in the database and between its tables. */
int catalog_check(struct catalog *catalog, void (*complain)(void *context, const char *text),
                  void *context);

#endif
