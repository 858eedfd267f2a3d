/*
 * The segments in which a read or a scrub met damage, each with the mask of its shards that had bad
 * blocks. Reads add to the queue, and fs/repair/ drains it. It is kept in memory.
 *
 * Any thread may call these. Only repair_queue_save must be called without the catalog lock.
 */
#ifndef XORFS_STORE_REPAIR_QUEUE_H
#define XORFS_STORE_REPAIR_QUEUE_H

#include "fs/store/store.h"

/* Makes store_shard_status count the `damaged` shards as suspect, but asks for no repair. */
void repair_queue_mark(struct store *store, uint64_t number, uint32_t damaged);

/* The segment's shards that are marked. */
uint32_t repair_queue_damage(struct store *store, uint64_t number);

/* Copies the marks to the segments' rows, so that the next commit keeps them. */
int repair_queue_save(struct store *store);

/* Whether a repair is asked for, even one that has been tried. */
bool repair_queue_has_work(struct store *store);

/* Finds a segment that has not been tried since the disks last changed, and counts it as tried. */
bool repair_queue_take(struct store *store, uint64_t *number);

/* Unmarks the `fixed` shards. If `done` and no mark is left, removes the segment. */
void repair_queue_settle(struct store *store, uint64_t number, uint32_t fixed, bool done);
void repair_queue_forget(struct store *store, uint64_t number);

#endif
