/*
 * The pool's members, as the folders above see them: a report of their state, the care of their
 * directories, and the steps that add and remove them. Every function takes the locks it needs.
 *
 * A member is a disk as the catalog knows it, whether or not it is here. A listed directory that
 * has the pool's label but is no member is only read.
 */
#ifndef XORFS_POOL_MEMBERS_H
#define XORFS_POOL_MEMBERS_H

#include "fs/config/amend.h"
#include "fs/pool/job.h"
#include "fs/store/place.h"

/* ---- State ---- */

struct member_state {
    uint32_t number;
    const char *path; /* valid during the visit */
    bool online;
    bool failed;     /* it gives errors, and is not merely absent */
    bool current;    /* it is online, with a sound label and an up-to-date catalog copy */
    uint64_t device; /* of its directory, or 0 */
    bool slow;
    uint64_t free, latency_us;
    uint64_t errors[DISK_ERROR_KINDS]; /* ever */
};

struct pool_state {
    size_t members, online;
    size_t current;        /* members of which member_state says so */
    size_t catalog_copies; /* that are up to date, on members that are online */
    bool catalog_away;     /* no copy is in reach, so a page that cannot be read may not be lost */
    bool overtaken; /* something else changed the disks, so our catalog does not match them */
    bool halted;
    bool wants_writing; /* it is mounted, and not with -o ro */
    bool mounted_read_only;
    bool read_only; /* it takes no changes, or would not if it were mounted */
    struct problem why_read_only;
};

/* Either function may be NULL. They run under the members lock, and must not call the pool. */
struct pool_visitor {
    void (*member)(void *context, const struct member_state *member);
    void (*note)(void *context, const char *text); /* what is wrong with a path, and what to do */
    void *context;
};

/* Describes one moment. `visitor` may be NULL. */
void pool_describe(struct pool *pool, const struct pool_visitor *visitor, struct pool_state *state);

/* Decides again, from the disks that are online now, whether the pool takes changes. */
void pool_update_policy(struct pool *pool);

size_t pool_count_members(struct pool *pool);
/* Whether every member is online, and none is slow. Only then is data moved unasked. */
bool pool_has_all_members(struct pool *pool);
bool pool_has_member(struct pool *pool, const struct id *id);

/* The path of a listed directory that contains this path, or that is this directory; or NULL. */
const char *pool_disk_containing(struct pool *pool, const char *path);
const char *pool_disk_with_root(struct pool *pool, const struct io_stat *directory);

/* ---- Their directories ---- */

/* Reads the label of each member that is online again. */
void pool_probe_members(struct pool *pool);
/* Writes changed paths and error counts to the catalog. */
int pool_save_members(struct pool *pool);

/* Makes each member whose directory was deleted or emptied a disk again, with no shards. */
void pool_recreate_disks(struct pool *pool, struct progress *progress);
/*
 * The same before a repair that nobody asked for, if the config allows it. -EROFS if the pool takes
 * no changes, and -EAGAIN while such a directory is still being changed, as by `rm -rf`.
 */
int pool_prepare_auto_repair(struct pool *pool, struct progress *progress);

/* Each member is swept for stray files once after it arrives. This takes the next, or gives NULL.
 */
struct disk *pool_take_unswept(struct pool *pool);
bool pool_is_swept(struct pool *pool);
/* Asks for another sweep of the disk, or of all for NULL. */
void pool_mark_unswept(struct pool *pool, const struct disk *disk);

/* ---- Directories that a disk command names. From here on, hold the reshape lock. ---- */

/* Only the holder of that lock adds and removes members, so it may keep a pointer to one. */
struct member;

uint32_t member_number(const struct member *member);
const struct id *member_id(const struct member *member);
/* The listed directory that stands for it, or NULL. */
struct disk *member_disk(const struct member *member);
bool member_is_leaving(const struct member *member);
/* Whether it has replaced the disk at that path, or was itself there when the pool was opened. */
bool member_came_from(const struct member *member, const char *path);

/* A directory that is to become a disk, or to be removed. */
struct candidate {
    char path[PATH_MAX];
    struct probe_result probe;
    struct free_space space;
};

/* Whose a directory is that has this pool's label, but is not listed. */
enum belonging {
    BELONGS_HERE,
    BELONGS_ELSEWHERE, /* to a copy of this pool, or to its original; or it is in use */
    BELONGS_NOWHERE,   /* it has no catalog, like a disk that was removed */
};

/* A candidate, and what it is to the pool. */
struct operand {
    struct candidate candidate;
    struct disk *disk;     /* if it is listed */
    struct member *member; /* the one that is or should be there */
    bool online;
    enum belonging belonging;
};

/* Probes candidate->path, without adding it to the pool's list. */
int candidate_probe(struct pool *pool, struct candidate *candidate);
bool candidate_has_our_label(const struct pool *pool, const struct candidate *candidate);

/* Fills in `disk`, `member` and `online`. */
void operand_identify(struct pool *pool, struct operand *operand);
/* Fills in `belonging`, where that applies. Reads the directory's own catalog. */
int operand_find_belonging(struct pool *pool, struct operand *operand);

/*
 * Refuses a directory that cannot become a disk, in the place of `old` if that is not NULL. Sets
 * *neighbour to the path of another disk on its drive, or to NULL.
 */
int operand_check_new(struct pool *pool, const struct operand *new, const struct member *old,
                      const char **neighbour, struct problem *problem);
/*
 * For a directory that has left the pool: whether it holds nothing but this pool's leftovers. Sets
 * *neighbour to the path of a member on its drive, or to NULL.
 */
bool operand_is_dispensable(struct pool *pool, const struct operand *old, const char **neighbour);

/* ---- Changing the members and the code ---- */

/* If the candidate is a member that the config left out, takes it back like any returning disk. */
int membership_recall(struct pool *pool, const struct candidate *candidate);

/*
 * Makes the candidate a new member. If it replaces one, `leaving` starts to leave in the same
 * commit, and `old_path` is recorded for member_came_from. Otherwise both are NULL.
 */
int membership_join(struct pool *pool, const struct candidate *candidate, struct member *leaving,
                    const char *old_path, struct problem *problem);
/* Commits just that record. */
int membership_note_replaced(struct pool *pool, struct member *member, const char *old_path);

/* Makes the candidate the given member, whose shards it then lacks. */
int membership_replace(struct pool *pool, const struct candidate *candidate, struct member *member,
                       struct progress *progress, struct problem *problem);

/* Refuses if, without the member, too few disks would be left for the code or for a quorum. */
int membership_check_removal(struct pool *pool, const struct member *member,
                             struct problem *problem);
/* Has that member take no new shards, and every other take them. NULL is none. */
int membership_set_leaving(struct pool *pool, const struct member *leaving);
/* Removes a leaving member. -EBUSY if it still has shards. */
int membership_remove(struct pool *pool, struct member *member, struct problem *problem);

/* Stops watching a directory, and takes it out of the config, unless it stands for a member. */
int membership_forget(struct pool *pool, struct disk *disk, struct problem *problem);

/* Commits the codes for new segments: for full stripes, and for short ones or NULL. */
int pool_set_codes(struct pool *pool, struct xc_code *const codes[2]);
/* Changes the pool's config, and its file. */
int pool_amend_config(struct pool *pool, const struct amendment *amendment,
                      struct problem *problem);

#endif
