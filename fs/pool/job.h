/*
 * What a rebuild, a scrub or a reshape needs of the pool: progress and cancelling, leave to write,
 * and the locks that keep such work apart.
 */
#ifndef XORFS_POOL_JOB_H
#define XORFS_POOL_JOB_H

#include <stdatomic.h>

#include "fs/base/map.h"
#include "fs/pool/pool.h"

/* ---- Progress ---- */

/* Start with all zeros but for the first four. */
struct progress {
    /* Called often, if not NULL. Returning false cancels the job, with -ECANCELED. */
    bool (*advance)(void *context, uint64_t done, uint64_t total);
    void *context;
    const char *mount_point; /* where this process serves the pool, or NULL */
    bool guest;              /* the user who asks lacks this process's rights to other paths */

    uint64_t done, total; /* in bytes of segments */
    uint64_t bytes_read, bytes_written;
    uint64_t found, repaired; /* shards, catalog copies and labels */
    bool untouched;           /* something was found, and no repair was tried */
    struct map lost;          /* inodes */
};

/* Reports progress. -ECANCELED if the work should stop. */
int progress_report(const struct pool *pool, struct progress *progress);

/* Makes running and future jobs end with -ECANCELED, so that the pool can close. */
void pool_cancel_jobs(struct pool *pool);
/* The flag that it sets. */
const atomic_bool *pool_closing(const struct pool *pool);

/* Describes an error that has no explanation yet, as "cannot `doing`: ...". Returns it. */
int pool_explain(int error, const char *doing, struct problem *problem);

/* ---- Around a job ---- */

/*
 * Checks the disks and commits, so that a job starts from the present state. `with_backoff` leaves
 * alone a failing disk whose next retry is not due.
 */
void pool_refresh(struct pool *pool, bool with_backoff);

/* Around a job that writes. See pool_start_writing. Only a begin that succeeded is ended. */
int pool_begin_job(struct pool *pool, bool forced, struct progress *progress,
                   struct problem *problem);
void pool_end_job(struct pool *pool, bool forced);

/* Around rebuilding shards, which `status` shows. Meanwhile a new drive may replace a member. */
void pool_begin_rebuild(struct pool *pool);
void pool_end_rebuild(struct pool *pool);
bool pool_is_rebuilding(const struct pool *pool);

/* Whether an epoch has begun, even if too few disks are here now. */
bool pool_is_writing(const struct pool *pool);
/* Whether writing has ended for good, because something else changed the disks. */
bool pool_is_halted(struct pool *pool);
/* The same after a fresh look at the catalog copies. If so, gives the reason. */
bool pool_check_halted(struct pool *pool, struct problem *problem);

/* ---- Locks ---- */

/* Held while a segment is repaired, scrubbed or trimmed, or a disk is swept. */
void pool_repair_lock(struct pool *pool);
void pool_repair_unlock(struct pool *pool);
void pool_assert_repair_locked(const struct pool *pool);

/* Held by the one job that changes the members or the code, or compacts on request. */
bool pool_reshape_trylock(struct pool *pool);
void pool_reshape_unlock(struct pool *pool);
void pool_assert_reshape_locked(const struct pool *pool);
bool pool_is_reshaping(const struct pool *pool);

/* ---- Reclaiming space ---- */

/* Where the background tasks left off. Each field is used by one task, and needs no lock. */
struct task_cursors {
    uint64_t trimmed;   /* the last segment that was considered for a trim */
    uint64_t compacted; /* the state of the pool in which there was last nothing to compact */
};
struct task_cursors *pool_task_cursors(struct pool *pool);

/*
 * Punches the dead stripes out of a few segments after *cursor, sets aside what a crash left behind
 * their ends, and advances the cursor. -ENOENT when none is left. Takes the repair lock.
 */
int pool_trim_some(struct pool *pool, uint64_t *cursor);
void pool_trim_all(struct pool *pool);

#endif
