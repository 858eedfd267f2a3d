/* The pool's state, and the functions that the files of fs/pool/ share. */
#ifndef XORFS_POOL_INTERNAL_H
#define XORFS_POOL_INTERNAL_H

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/catalog/history.h"
#include "fs/pool/members.h"

/* Why a listed directory is not being used as a member. */
enum reject_reason {
    REJECT_NONE,
    REJECT_CLONE,      /* a second disk with a member's label */
    REJECT_NON_MEMBER, /* this pool's label, but no longer a member's */
    REJECT_FORK,       /* a member whose catalog has another history */
    REJECT_APART,      /* a clone or non-member whose catalog has another history */
    REJECT_BUSY,       /* another process has locked it */
};

/* What is known of one listed directory. Slots have the indexes of the set's disks. */
struct slot {
    struct probe_result probe;
    uint64_t unchanged_since; /* clock_ms() since when probes have given the same result */

    /* The backoff of a disk that fails, in clock_ms(). */
    uint64_t failed_at, failing_since; /* its last failure, and the first of this series */
    uint64_t probe_at, retry_at;       /* when it is next probed, and next attached again */
    uint64_t retry_ms;

    uint64_t resync_at; /* its catalog copy is not rewritten before then */
    enum reject_reason rejected;
    uint64_t errors_saved[DISK_ERROR_KINDS]; /* the part of its counts that the member's row has */
    bool swept;
    bool claimed; /* it has our owner record */
    bool judged;  /* it has a catalog copy, which slot_ancestry has read */
    bool retired; /* taken out of the pool while it was open, and no longer watched */
};

struct member {
    struct member_row row;
    char recorded[PATH_MAX];                 /* row.path as the catalog had it at the open */
    uint64_t recorded_drive, recorded_inode; /* likewise */
    uint64_t rolled_back_at; /* clock_ms() when it last turned out to be an older copy, or 0 */
    struct disk *disk;       /* the listed path that stands for it, or NULL */
    bool unsaved;            /* `row` differs from the catalog's */
    bool seen;               /* it has been online since the open */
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

    struct lock reshape_lock, repair_lock; /* see job.h */
    struct task_cursors cursors;

    atomic_bool writing;   /* an epoch has begun */
    atomic_bool accepting; /* and there are disks enough for files to be changed */
    atomic_bool closing;   /* long work should stop */
    atomic_bool reshaping; /* the reshape lock is held */
    atomic_uint rebuilds;  /* running now */
    atomic_bool provisional;
    atomic_uint_fast64_t losses, reloads;

    /* Guards all that follows. */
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
    unsigned forced_jobs; /* those of them that may commit without a majority */
};

/* Unless its comment says otherwise, every function below needs the members lock. */
static inline void members_assert_locked(const struct pool *pool)
{
    lock_assert_held(&pool->members_lock);
}

static inline struct slot *pool_slot(const struct pool *pool, const struct disk *disk)
{
    members_assert_locked(pool);
    return &pool->slots[disk_index(disk)];
}

/* pool.c */

/*
 * Makes a pool that no other thread knows, and counts the caller as holding its members lock until
 * it calls one of the next two. Call pool_discard after a failure too; it takes NULL.
 */
int pool_new(const struct pool_options *options, struct config *config, struct pool **out);
void pool_publish(struct pool *pool);
void pool_discard(struct pool *pool);
/* Probes all paths, and refuses two that turn out to overlap. */
int pool_probe(struct pool *pool, struct problem *problem);
/* Probes a path that need not be listed, with the pool's timeout. Needs no lock. */
int pool_probe_path(const struct pool *pool, const char *path, struct probe_result *probe);
/* Whether the probe found a disk with this pool's label. Needs no lock. */
bool pool_owns_label(const struct pool *pool, const struct probe_result *probe);
/* How many paths hold a disk of the label's pool, or with `same_disk`, that very disk. */
size_t pool_count_labels(const struct pool *pool, const struct label *label, bool same_disk);
/* Opens the store and the files on the catalog. */
int pool_assemble(struct pool *pool);

/* open.c */

#define NEWER_FORMAT                                                                               \
    "was written by a newer xorfs, in a format that this one cannot read. Install the newer "      \
    "version."
/* Finds whose disks the paths are, locks them, and makes sure that nobody else has them open. */
int pool_attach(struct pool *pool, struct problem *problem);

/* forks.c. The first two are for a pool that is not published. */

/* Opens the newest catalog, or that of `keep` if it is not NULL, and loads its members. */
int forks_open_catalog(struct pool *pool, const struct disk *keep, struct problem *problem);
/* The same after comparing the histories of all members. -EUCLEAN if the user has to choose. */
int forks_choose(struct pool *pool, const struct disk *keep, struct problem *problem);
/* For a provisional pool: chooses again among the attached disks, and loads that catalog. */
int forks_reload(struct pool *pool, struct problem *problem);

/* discover.c */

/* Followed by its number, the path of a member that a copy of a pool has never seen. */
#define UNKNOWN_PATH "/missing/disk-"
/* Whether it is the directory that the catalog recorded for the member, at whatever path. */
bool member_has_identity(const struct member *member, const struct probe_result *probe);
/* Whether the disk is at the member's recorded path, or is the recorded directory. */
bool member_is_recorded(const struct pool *pool, const struct member *member,
                        const struct disk *disk);
/* Refuses a config that was copied with some disks, and still names the original's others. */
int discover_check_config(const struct pool *pool, struct problem *problem);
/* If the pool is a copy, its absent members no longer point at the original's disks. */
void discover_forget_originals(struct pool *pool);

/* claims.c */

/* -EUSERS if the owner records on the attached disks show another opener. Writes nothing. */
int claims_check(struct pool *pool, struct problem *problem);
/* Reads one disk's record. -EBUSY if it shows another opener. */
int claims_check_disk(struct pool *pool, struct disk *disk, struct owner *owner);
/* Checks, and writes our record to the members that are online. Needs the commit lock too. */
int claims_take(struct pool *pool, struct problem *problem);
/* Writes it to the members that have come since, if there is a claim. */
void claims_extend(struct pool *pool);
/* Marks our records closed. */
void claims_release(struct pool *pool);

/* members.c */

int members_load(struct pool *pool);
int members_save(struct pool *pool);
struct member *members_find(const struct pool *pool, const struct id *id);
/* The member that the listed directory stands for, or NULL. */
struct member *members_at(const struct pool *pool, const struct disk *disk);
bool member_is_online(const struct member *member);
/* Decides which listed path stands for which member, and which are only read. */
void members_match(struct pool *pool);
/* Makes the disk, which is attached, stand for the member. */
void members_assign(struct pool *pool, struct member *member, struct disk *disk);

/* slots.c */

/* Which filesystem a member's vacant path lies on now. The path alone does not say. */
enum mount_match {
    MOUNT_SAME,
    MOUNT_NEW_DRIVE, /* another drive is mounted where the member's was */
    MOUNT_BOUND,     /* a bind mount, which may show what lies below an absent drive */
    MOUNT_MOVED,     /* another mount point, but not that of the filesystem below */
    MOUNT_MISSING,   /* its drive is not mounted */
};
/* The probe result is that of the member's path. */
enum mount_match mount_match_of(const struct pool *pool, const struct member *member,
                                const struct probe_result *probe);
/* Says why nothing is written there unasked, and what to do. Not for MOUNT_SAME. */
void mount_match_explain(enum mount_match match, const struct member *member, const char *path,
                         struct problem *problem);
/* Whether the member's directory is gone or empty, and on the drive that it was on. */
bool member_is_replaceable(const struct pool *pool, const struct member *member);
/* How the catalog on an attached disk relates to ours. A disk without one is an ancestor. */
int slot_ancestry(struct pool *pool, struct disk *disk, enum ancestry *ancestry);
/* Says what is wrong with a listed path and what to do, or returns false if nothing is. */
bool slot_explain(const struct pool *pool, const struct disk *disk, struct problem *problem);

/* candidate.c */

/* The listed directory that the candidate is, or NULL. */
struct disk *candidate_disk(const struct pool *pool, const struct candidate *candidate);

/* epoch.c */

/* The quorum of a pool with so many members. Needs no lock. */
unsigned epoch_quorum_of(const struct pool *pool, size_t members);
/* Whether some member has a catalog copy at our last commit. */
bool epoch_has_current_copy(const struct pool *pool);
/* Decides whether changes are taken and what quorum a commit needs, and tells the files. */
void epoch_update_policy(struct pool *pool);
/* Ends all writing until the pool is opened again, because something else has changed its disks. */
void epoch_halt(struct pool *pool, const char *format, ...) PRINTF_LIKE(2, 3);
/* Starts writing, if a mount is waiting for that and it is time for another try. */
void epoch_retry(struct pool *pool);
/* Whether the pool takes no changes, and if so, why. */
bool epoch_why_read_only(struct pool *pool, struct problem *problem);
/* Both need the commit lock too. The second rewrites each catalog copy that is not current. */
void epoch_repair_labels(struct pool *pool, struct progress *progress);
int epoch_resync(struct pool *pool, bool with_backoff, struct progress *progress);

/* admit.c */

/* Attaches a labelled directory again. Returns whether it is a member now. */
bool admit_disk(struct pool *pool, struct disk *disk);
/* Attaches again the members whose catalog copies something else changed, or halts the pool. */
void admit_changed_disks(struct pool *pool);

/* watch.c */

/* Checks every listed path, and takes back the disks that have returned. */
void watch_disks(struct pool *pool, bool with_backoff);
/* Brings the slot's probe result up to date. */
void watch_probe(struct pool *pool, struct disk *disk);
/* Checks the members' catalog copies, and deals with those that something else has changed. */
void watch_copies(struct pool *pool);

#endif
