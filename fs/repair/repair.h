/* Mending a segment, for a job that can make room and try again. */
#ifndef XORFS_REPAIR_REPAIR_H
#define XORFS_REPAIR_REPAIR_H

#include "fs/pool/internal.h"

/* Like repair_segment. Sets *cramped if a shard stays bad and some disk had no room for it. */
int repair_segment_if_space(struct pool *pool, uint64_t number, enum repair_mode mode,
                            struct progress *progress, bool *short_of_space);

/* Repairs one segment in which a read met damage. Returns 1, 0 if there is none, or -EAGAIN. */
int repair_next_queued(struct pool *pool);

#endif
