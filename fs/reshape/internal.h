/* What the files of fs/reshape/ share. */
#ifndef XORFS_RESHAPE_INTERNAL_H
#define XORFS_RESHAPE_INTERNAL_H

#include "fs/files/move.h"
#include "fs/pool/members.h"
#include "fs/repair/health.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "fs/reshape/reshape.h"

/* reshape.c */

/* Call before the first write, once the arguments have been checked. See pool_start_writing. */
int reshape_start_writing(struct reshape *job, bool forced);
void reshape_note(struct reshape *job, const char *format, ...) PRINTF_LIKE(2, 3);
/* Counts work as done. -ECANCELED if the job should stop. */
int reshape_advance(struct reshape *job, uint64_t bytes);
/* The same as the pause of a mover whose context is the job. Also counts the bytes as moved. */
int reshape_pause_move(void *context, uint64_t bytes);

/* background.c */

/* Whether the pool is writable, has all its disks and runs no reshaping job. Touches no disk. */
bool background_may_move(struct pool *pool);
/*
 * Call once there is something to move. The first time, sweeps the members and reads the whole
 * catalog. False if that shows the catalog to be old, or to have lost a page.
 */
bool background_prepare_move(struct pool *pool);
/* The pause of a mover whose context is the pool. Gives way to a job, and to closing. */
int background_pause_move(void *context, uint64_t bytes);

/* defrag.c */

/* Defragments every file, while the pool is whole and has ample free space. Does not commit. */
int defrag_all(struct reshape *job);

/* forecast.c */

struct footprint {
    uint64_t live;  /* bytes of file data, shared ones counted once */
    uint64_t shard; /* the size of a shard without its dead stripes */
};
int footprint_measure(struct pool *pool, const struct segment *segment,
                      struct footprint *footprint);

struct forecast {
    struct space_list spaces; /* as they would be once the old segments are deleted */
    uint64_t live;            /* bytes that would be written again, or that fallocate reserved */
};
/* Adds a segment that would be written again. */
void forecast_rewrite(struct forecast *forecast, const struct segment *segment,
                      const struct footprint *footprint);
/* How many bytes of file data would not fit at k+m. */
uint64_t forecast_shortfall(const struct forecast *forecast, unsigned k, unsigned m);

/* operand.c */

/*
 * Both refuse a disk of another copy of the pool. The second also takes back a member that the
 * config left out.
 */
int operand_find_old(struct reshape *job, const char *path, struct operand *old);
int operand_find_new(struct reshape *job, const char *path, struct operand *new);

/* compact.c */

/* The segments that have a shard on `member`, or if that is 0, those that `wants` picks. */
struct selection {
    bool (*wants)(const struct selection *selection, const struct segment *segment,
                  const struct move_estimate *estimate);
    const struct xc_shape *shape;
    uint32_t member;
    uint64_t least_waste; /* the last few are left alone if they waste less, and none is narrow */
};
/* Moves the data of the selected segments to new ones. Leaves out those begun meanwhile. */
int compact_segments(struct reshape *job, const struct selection *selection);

/* migrate.c */

/* How many bytes would not fit if the member's shards had to go to these disks. */
int migrate_shortfall(struct pool *pool, uint32_t member, const struct space_list *spaces,
                      uint64_t *shortfall);
/* Moves everything off a member that is leaving. */
int migrate_drain(struct reshape *job, uint32_t member);
/* Moves shards from the disks with the least free space to those with the most. */
int migrate_balance(struct reshape *job);

/* refill.c */

/* Rebuilds the shards that the member lacks. The job is incomplete if any stays missing. */
int refill_member(struct reshape *job, uint32_t member);

/* rescue.c */

/*
 * Repairs what the copies of shards on any listed disk can repair. The job is incomplete while any
 * file has lost data, since a disk that is absent or unreadable may hold the rest.
 */
int rescue_copies(struct reshape *job);

#endif
