/*
 * Invariant 11: what the catalog merely does not know is set aside. Such a file or tail stays in
 * place, where a catalog that knows it finds it, and a row says since when. It counts as free
 * space, and goes after a week or when its room is needed.
 *
 * While a fork is possible none of that goes, and no hole is punched. While the catalog is known to
 * be old, even the segments that it drops stay until their room is needed.
 *
 * "Locked" means that the caller holds the catalog's lock; the other calls must be made without it.
 */
#ifndef XORFS_STORE_QUARANTINE_H
#define XORFS_STORE_QUARANTINE_H

#include "fs/store/health.h"

/* Whether a shard was written after a commit that this catalog lacks. Needs no lock. */
bool store_catalog_is_old(const struct store *store);

/* Locked. Whether another history may need what this one does not. Yes if that cannot be told. */
bool store_may_have_forked(struct store *store);

/* Sets aside the files on a member that no segment needs. Deletes only unfinished ones. */
int store_find_strays(struct store *store, struct disk *disk, const struct repair_context *context);

/* After that, and with no repair under way: frees what needs no waiting, and forgets what is gone.
 */
int store_review_strays(struct store *store);

/* Frees what has had its week. Touches no disk otherwise. */
void store_expire_strays(struct store *store);

/* Frees strays, the oldest first, on each member that is nearly full or lacks room for `bytes`. */
void store_make_space(struct store *store, uint64_t bytes);

#endif
