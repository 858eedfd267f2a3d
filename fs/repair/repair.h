/*
 * Repairing one segment: the one mechanism behind repair on access, rebuild and scrub. This decides
 * which shards are bad. verify.c reads them, and shard_repair.c writes them again.
 */
#ifndef XORFS_REPAIR_REPAIR_H
#define XORFS_REPAIR_REPAIR_H

#include "fs/pool/job.h"

enum repair_mode {
    REPAIR_KNOWN,  /* repair what is missing, or known to be bad */
    REPAIR_SCRUB,  /* read every block first */
    REPAIR_DRY_RUN /* read every block, and change nothing */
};

/* Takes the repair lock. A segment that has been deleted meanwhile is no error. */
int repair_segment(struct pool *pool, uint64_t number, enum repair_mode mode,
                   struct progress *progress);

/* The same. Sets *short_of_space if a shard stays bad and some disk had no space for it. */
int repair_segment_if_space(struct pool *pool, uint64_t number, enum repair_mode mode,
                            struct progress *progress, bool *short_of_space);

/*
 * Repair on access: repairs one segment in which a read met damage. Returns 1, 0 if there is none,
 * or -EAGAIN if it has to wait for a directory that is being deleted.
 */
int repair_next_queued(struct pool *pool);

#endif
