/*
 * The quarantine. A stray is a shard file, or the tail of one, that the catalog does not know.
 * Invariant 11: it is not deleted at once, as the catalog may be an old one. It stays in place,
 * where a catalog that knows it finds it, and a row records when it was found. It counts as free
 * space, and is freed after a week or when its space is needed.
 *
 * While a fork is possible no such stray is freed, and no hole is punched. While the catalog is
 * known to be old, even the segments that it drops stay until their space is needed.
 *
 * "Locked" means that the caller holds the catalog lock; the other calls must be made without it.
 */
#ifndef XORFS_STORE_QUARANTINE_H
#define XORFS_STORE_QUARANTINE_H

#include "fs/store/store.h"

/* Whether a shard was written after a commit that this catalog lacks. Needs no lock. */
bool store_catalog_is_old(const struct store *store);

/* Locked. Whether another history may need data that this one does not. True when in doubt. */
bool store_may_have_forked(struct store *store);

/*
 * Quarantines the files on a member that no segment needs, and deletes temporary and empty ones.
 * `pause`, if not NULL, is called between batches of names, and its error ends the sweep. Only one
 * thread at a time may repair, trim or sweep.
 */
int store_sweep_disk(struct store *store, struct disk *disk, int (*pause)(void *context),
                     void *context);

/* After a sweep, with no repair under way: frees the strays that are due, and forgets gone ones. */
int store_review_strays(struct store *store);

/* Frees the strays that are a week old. Touches no disk if there are none. */
void store_expire_strays(struct store *store);

/* Frees strays, the oldest first, on each member that is nearly full or cannot take `bytes`. */
void store_make_space(struct store *store, uint64_t bytes);

#endif
