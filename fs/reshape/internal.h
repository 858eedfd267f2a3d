/* What the jobs that change a pool's members, code and layout share. */
#ifndef XORFS_RESHAPE_RESHAPE_H
#define XORFS_RESHAPE_RESHAPE_H

#include "fs/config/amend.h"
#include "fs/files/move.h"
#include "fs/pool/internal.h"

/* One such job. Every function that takes it and fails has either set `problem` or left it empty.
 */
struct reshape {
    struct pool *pool;
    const json_t *request;
    struct progress *progress;
    struct problem *problem;
    json_t *notes;
    /* By the request's key, a directory as the pool's list spells it. With "keep", the program must
     * not call the old directory dispensable. */
    json_t *listed;
    uint64_t moved; /* bytes of file data and of shards */
    bool entered, forced;
    bool incomplete; /* something could not be read or restored */
};

/* The work of each job. */
int reshape_add(struct reshape *job);
int reshape_remove(struct reshape *job);
int reshape_replace(struct reshape *job);
int reshape_restripe(struct reshape *job);
int reshape_compact(struct reshape *job);

/* reshape.c */

/* Waits for any other such job, looks at the disks, runs `work`, and makes the result. */
int reshape_run(struct reshape *job, int (*work)(struct reshape *job), const char *doing,
                json_t **result);

/* Call before the first write, once the arguments have been found good. See pool_start_writing. */
int reshape_enter(struct reshape *job, bool forced);
void reshape_note(struct reshape *job, const char *format, ...) PRINTF_LIKE(2, 3);

/* Counts work as done. -ECANCELED if the job should stop. */
int reshape_advance(struct reshape *job, uint64_t bytes);

struct footprint {
    uint64_t live;  /* bytes of file data, shared ones counted once */
    uint64_t shard; /* the size of a shard without its dead stripes */
};

int reshape_measure(struct pool *pool, const struct segment *segment, struct footprint *footprint);

/* Data that would be written anew or is promised room, and the rooms as they would be once the old
 * is deleted. */
struct forecast {
    struct space_list spaces;
    uint64_t live;
};

void forecast_rewrite(struct forecast *forecast, const struct segment *segment,
                      const struct footprint *footprint);

/* How many bytes of file data would not fit at k+m. */
uint64_t forecast_shortfall(const struct forecast *forecast, unsigned k, unsigned m);

/* repack.c */

/* The segments that have a shard on `member`, or if that is 0, those that `wants` picks. */
struct selection {
    bool (*wants)(const struct selection *selection, const struct segment *segment,
                  const struct move_estimate *estimate);
    const struct xc_shape *shape;
    uint32_t member;
    uint64_t least_waste; /* below which a few segments that are not narrow are left alone */
};

/* Writes the data of the wanted segments anew, but of none that is begun meanwhile. */
int compact_segments(struct reshape *job, const struct selection *selection);

/* shift.c */

/* How many bytes would be left over if the member's shards had to go to these rooms. */
int migrate_shortfall(struct pool *pool, uint32_t member, const struct space_list *spaces,
                      uint64_t *shortfall);

/* Moves everything off a member that is leaving. */
int migrate_drain(struct reshape *job, uint32_t member);

/* Whether any segment has a shard on the member: 1, 0 or an error. */
int member_has_shards(struct pool *pool, uint32_t member);

/* Moves shards from the disks with the least room to those with the most. */
int migrate_balance(struct reshape *job);

/* rescue.c */

/*
 * Mends what the copies of shards on any listed disk can mend. The job is incomplete while any file
 * has lost data: a disk that is absent or unreadable cannot be asked.
 */
int rescue_copies(struct reshape *job);

/* membership.c */

/* A directory that is to become a disk, or that a job was told to remove. */
struct candidate {
    char path[PATH_MAX];
    struct probe_result probe;
    struct free_space space;
};

/* Looks at newcomer->path without making it known to the pool. */
int candidate_probe(struct pool *pool, struct candidate *candidate);
bool candidate_is_ours(const struct pool *pool, const struct candidate *candidate);

/* The rest need the roster lock, but for the last. */

/* The listed directory that it is, or NULL. */
struct disk *candidate_disk(const struct pool *pool, const struct candidate *candidate);

/* If it is a member that the config left out, takes it back like any disk that returns. */
int membership_recall(struct pool *pool, const struct candidate *candidate);

/* Makes it a new member. `leaving`, if not NULL, starts to leave in the same commit. */
int membership_join(struct reshape *job, const struct candidate *candidate, struct member *leaving,
                    uint64_t replaced);

/* Commits the member's `replaced`. */
int membership_note_replaced(struct pool *pool, struct member *member, uint64_t replaced);

/* Makes it the given member, whose shards it then lacks. */
int membership_replace(struct reshape *job, const struct candidate *candidate,
                       struct member *member);

/* Has that member take no new shards, and every other take them. NULL is none. */
int membership_set_leaving(struct pool *pool, const struct member *leaving);

/* Stops looking at a directory that is no member, and takes it out of the config. */
int membership_forget(struct reshape *job, struct disk *disk);

/* Drops a leaving member. -EBUSY if it still has shards. */
int membership_remove(struct reshape *job, struct member *member);

/* belonging.c */

enum belonging {
    BELONGS_HERE,
    BELONGS_ELSEWHERE, /* to a copy of this pool, or to its original; or it is in use */
    BELONGS_NOWHERE,   /* it has no catalog, like a disk that was removed */
};

/* For a directory with our label that is not listed. Only reads. Needs the roster lock. */
int candidate_belonging(struct pool *pool, const struct candidate *candidate,
                        enum belonging *belonging);

#endif
