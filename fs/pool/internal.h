/* What the files of fs/care/ share. */
#ifndef XORFS_POOL_INTERNAL_H
#define XORFS_POOL_INTERNAL_H

#include <pthread.h>

#include "fs/admin/jobs.h"
#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/catalog/history.h"
#include "fs/store/health.h"

/* Why a listed directory is not being used as a member. */
enum reject_reason {
    REJECT_NONE,
    REJECT_CLONE,    /* a second disk with a member's label */
    REJECT_STRANGER, /* this pool's label, but no longer a member's */
    REJECT_FORK,     /* its catalog has another history */
    REJECT_APART,    /* a clone or stranger whose catalog has another history */
    REJECT_BUSY,     /* another process has locked it */
};

/* One for each of the set's disks, by index. */
struct slot {
    struct probe_result probe;
    uint64_t probed_since; /* clock_ms() since when the finding has been as it is */
    /* For a disk that fails: when it last did, since when it has been doing so, and when it is next
     * looked at and taken in again. */
    uint64_t failed_at, failing_since, probe_at, retry_at, retry_ms;
    uint64_t resync_at;
    enum reject_reason rejected;
    uint64_t errors_saved[DISK_ERROR_KINDS];
    bool swept;
    bool claimed; /* it has been given the pool's claim */
    bool judged;  /* it has a catalog copy, which pool_disk_ancestry has read */
    bool retired; /* taken out of the pool while it was open, and no longer looked at */
};

struct member {
    struct member_row row;
    char recorded[PATH_MAX];                 /* row.path as the catalog had it at the open */
    uint64_t recorded_drive, recorded_inode; /* likewise */
    uint64_t rolled_back_at; /* clock_ms() when it last turned out to be an older copy, or 0 */
    struct disk *disk;       /* the listed path that stands for it, or NULL */
    bool unsaved;
    bool seen; /* it has been online since the open */
};

struct pool {
    struct pool_options options;
    struct config *config;
    struct id id;
    uid_t owner;
    struct disks *set;
    struct catalog *catalog;
    struct store *store;
    struct files *files;

    /* Held while a segment is repaired, checked or trimmed, or a disk swept. */
    struct lock repair_lock;

    uint64_t reclaim_cursor; /* only reclaim_step uses it */
    uint64_t compacted; /* only compact_step: the commit and disks that it last found in order */

    atomic_bool writing;   /* an epoch has begun */
    atomic_bool accepting; /* and there are disks enough for files to be changed */
    atomic_bool closing;   /* long work should stop */
    atomic_bool reshaping; /* a job is changing the members or the code, or compacting */
    atomic_uint rebuilds;  /* running now */
    atomic_bool provisional;
    atomic_uint_fast64_t losses, reloads;

    /* Under the roster lock. */
    struct lock members_lock;
    struct slot *slots;
    struct member *members;
    size_t member_count, online_count;
    bool wants_writing; /* it is mounted, and not with -o ro */
    bool has_accepted;  /* changes, at any time since it was opened */
    bool drops_a_fork;  /* the user has chosen this history over another that is on its disks */
    bool said_read_only, upgraded;
    char halted[PATH_MAX + 256]; /* why it will never write again, or empty */
    struct claim claim;
    uint64_t newest_claim; /* the highest generation seen */
    /* Why writing last failed to start, or 0, and when it is tried again. */
    int start_error;
    uint64_t start_at;
    uint64_t settled_at;  /* when the names from before a reload have left all caches */
    unsigned jobs;        /* that write */
    unsigned forced_jobs; /* jobs that may commit without a majority */
};

static inline struct slot *pool_slot(const struct pool *pool, const struct disk *disk)
{
    return &pool->slots[disk_index(disk)];
}

/* pool.c */

int pool_new(const struct pool_options *options, struct config *config, struct pool **out);
void pool_free(struct pool *pool);

/* Probes all paths, and refuses two that turn out to overlap. */
int pool_probe(struct pool *pool, struct problem *problem);

/* How many paths hold a disk of the label's pool, or that very disk. */
size_t pool_count_labels(const struct pool *pool, const struct label *label, bool same_disk);

/* Opens the store and the files on the catalog. */
int pool_assemble(struct pool *pool);

/* Makes an error that has no explanation yet into one. Returns it. */
int pool_explain(int error, const char *doing, struct problem *problem);

/* open.c */

#define NEWER_FORMAT                                                                               \
    "was written by a newer xorfs, in a format that this one cannot read. Install the newer "      \
    "version."

/* Finds whose disks the paths are, locks them, and makes sure that nobody else has them open. */
int pool_attach(struct pool *pool, struct problem *problem);

/* forks.c. The first two are for a pool that no other thread knows yet. */

/* Opens the newest catalog, or that of `keep` if it is not NULL, and seats its members. */
int forks_open_catalog(struct pool *pool, const struct disk *keep, struct problem *problem);

/* The same with a look at all histories. -EUCLEAN if the user has to choose. */
int forks_choose(struct pool *pool, const struct disk *keep, struct problem *problem);

/* Chooses anew among the attached disks, for a provisional pool. Needs the roster lock. */
int forks_reload(struct pool *pool, struct problem *problem);

/* copies.c. These need the roster lock. */

/* With its number, the path of a member that a copy of a pool has never seen. */
#define UNKNOWN_PATH "/missing/disk-"

/* Whether it is the directory that the catalog recorded for the member, at whatever path. */
bool member_has_identity(const struct member *member, const struct probe_result *probe);

/* Whether the disk is at the member's recorded path, or is the recorded directory. */
bool member_is_recorded(const struct pool *pool, const struct member *member,
                        const struct disk *disk);

/* Refuses a config that was copied with some of its disks, and still names the original's others.
 */
int discover_check_config(const struct pool *pool, struct problem *problem);

/* If the pool is a copy, its absent members no longer point at the original's disks. */
void discover_forget_originals(struct pool *pool);

/* claims.c. These need the roster lock. */

/* -EUSERS if the records on the attached disks show another opener. Writes nothing. */
int claims_check(struct pool *pool, struct problem *problem);

/* Reads one disk's record. -EBUSY if it shows another opener. */
int claims_check_disk(struct pool *pool, struct disk *disk, struct owner *owner);

/* Checks, and claims the members that are online. Needs the commit lock too. */
int claims_take(struct pool *pool, struct problem *problem);

/* Claims the members that have come since, if there is a claim. */
void claims_extend(struct pool *pool);
void claims_release(struct pool *pool);

/* roster.c. These need the roster lock, or a pool that no other thread knows yet. */

int members_load(struct pool *pool);
struct member *members_find(const struct pool *pool, const struct id *id);
struct member *members_at(const struct pool *pool, const struct disk *disk);
bool member_is_online(const struct member *member);

/* Decides which listed path stands for which member, and which are only sources. */
void members_match(struct pool *pool);

/* Makes the disk, which is attached, stand for the member. */
void members_assign(struct pool *pool, struct member *member, struct disk *disk);

/* How the catalog on an attached disk stands to ours. A disk without one is an ancestor. */
int pool_disk_ancestry(struct pool *pool, struct disk *disk, enum ancestry *ancestry);

/* Writes changed paths and error counts to the catalog. */
int members_save(struct pool *pool);

/* What is wrong with a listed path and what to do, or false if nothing is. */
bool pool_explain_slot(const struct pool *pool, const struct disk *disk, struct problem *problem);

/* Whether the member's directory is gone or empty, and on the drive that it was on. */
bool member_is_replaceable(const struct pool *pool, const struct member *member);

#define UNCOMMITTABLE_ADVICE                                                                       \
    "Recent changes were on too many disks that failed. Bring those back, or unmount the pool to " \
    "give the changes up. If they are all back, deleting the files that were written last does "   \
    "too. Then run `xorfs rebuild`."

/* epoch.c */

/* These need the roster lock. */
unsigned epoch_quorum_of(const struct pool *pool, size_t members);
bool epoch_has_current_copy(const struct pool *pool);
void epoch_update_policy(struct pool *pool);

/* Ends all writing until the pool is opened again, because something else has changed its disks. */
void epoch_halt(struct pool *pool, const char *format, ...) PRINTF_LIKE(2, 3);

/* Starts writing, if a mount is waiting for that and it is time for another try. */
void epoch_retry(struct pool *pool);

/* Whether the pool takes no changes, and if so, why. */
bool pool_why_read_only(struct pool *pool, struct problem *problem);

/* Both need the roster and commit locks. The second rewrites each copy that is not current. */
void epoch_repair_labels(struct pool *pool, struct progress *progress);
int epoch_resync(struct pool *pool, bool with_backoff, struct progress *progress);

/* Around a job that writes. See pool_start_writing. */
int epoch_enter(struct pool *pool, bool forced, struct progress *progress, struct problem *problem);
void epoch_leave(struct pool *pool, bool forced);

/* admit.c. These need the roster lock. */

/* Opens a labelled directory anew. Returns whether it is a member now. */
bool admit_disk(struct pool *pool, struct disk *disk);

/* Takes in again the members whose copies have changed, or halts the pool. */
void admit_changed_disks(struct pool *pool);

/* watch.c. These need the roster lock. Without `with_backoff`, they wait for no back-off. */

void watch_disks(struct pool *pool, bool with_backoff);

void watch_probe(struct pool *pool, struct disk *disk);

/* Looks at the members' catalog copies, and deals with those that something else has changed. */
void watch_copies(struct pool *pool);

/* Makes replaceable members disks again. -EAGAIN while one is not yet quiet. */
int watch_replace(struct pool *pool, bool with_backoff, struct progress *progress);

/* mend.c */

enum repair_mode {
    REPAIR_KNOWN,  /* what is missing, or known to be bad */
    REPAIR_SCRUB,  /* read everything first */
    REPAIR_DRY_RUN /* read everything, and change nothing */
};

/* Takes the care lock. A segment that has gone meanwhile is no error. */
int repair_segment(struct pool *pool, uint64_t number, enum repair_mode mode,
                   struct progress *progress);

/* Reports progress. -ECANCELED if the work should stop. */
int progress_pause(struct pool *pool, struct progress *progress);

/* tidy.c. The second does all that reclaim_step would, on every disk. */

void reclaim_trim_all(struct pool *pool);
void reclaim_all(struct pool *pool);

/* status.c */

/* Looks at the disks, and commits, so that a job starts from the present. */
void status_refresh(struct pool *pool, bool with_backoff);

/* Both need the roster lock. Unsound is absent, or with a bad label or catalog copy. */
size_t status_unsound_disks(const struct pool *pool);
json_t *status_notes(const struct pool *pool);

/* census.c */

struct pool_health {
    int tolerance;            /* of the weakest segment; INT32_MAX if there is none */
    uint64_t degraded;        /* segments that lack a shard or have a bad one */
    struct map used, lacking; /* by member: bytes of whole shards, and whether any is not */
};

static inline int shard_status_tolerance(const struct segment *segment,
                                         const struct shard_status *status)
{
    return (int)segment->tolerance - (int)bit_count(status->missing | status->suspect);
}

/* Surveys the segment after segment->row.number. Returns 1, or 0 at the end. */
int health_next(struct pool *pool, struct segment *segment, struct shard_status *status);
bool health_segment_exists(struct pool *pool, uint64_t number);

/* Adds to progress->lost the inodes that need what the segment no longer has. */
int health_add_losses(struct pool *pool, const struct segment *segment,
                      const struct shard_status *status, struct progress *progress);

/* Looks at every segment's files. */
int health_scan(struct pool *pool, struct pool_health *health, struct progress *progress);
void health_free(struct pool_health *health);

/* The paths of the lost inodes, sorted. NULL on failure. */
json_t *health_lost_files(struct pool *pool, const struct progress *progress);

#endif
