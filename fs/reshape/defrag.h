/*
 * Defragmenting in the background: writing again, in order, the parts of a quiet file whose reading
 * would mostly seek. nominees.h says which files, and fragments.h which parts.
 *
 * Nothing moves unless the pool is whole, has ample free space and runs no other job. The work
 * never wakes drives that have been idle for long, and takes a tenth of the time while users work.
 */
#ifndef XORFS_RESHAPE_DEFRAG_H
#define XORFS_RESHAPE_DEFRAG_H

#include "fs/pool/pool.h"

struct defrag;

/* A pool has one at most, which must be freed before the pool is closed. */
int defrag_new(struct pool *pool, struct defrag **out);
void defrag_free(struct defrag *defrag);

/*
 * Judges a window, or moves some of one. For one thread, with no lock. Returns 1 and sets *rest_ms
 * to the pause that must follow, or returns 0 if there is nothing to do now, or an error.
 */
int defrag_step(struct defrag *defrag, uint64_t *rest_ms);

/* Whether a file is half moved, so that the segments which it is leaving will die further. */
bool defrag_is_under_way(const struct defrag *defrag);

#endif
