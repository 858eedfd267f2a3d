/* Mending a segment, for a job that can make room and try again. */
#ifndef XORFS_REPAIR_REPAIR_H
#define XORFS_REPAIR_REPAIR_H

#include "fs/pool/internal.h"

/* Like mend_segment. Sets *cramped if a shard stays bad and some disk had no room for it. */
int mend_segment_if_room(struct pool *pool, uint64_t number, enum mending mending,
                         struct progress *progress, bool *cramped);

#endif
