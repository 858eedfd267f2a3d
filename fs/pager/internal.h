/* What the files of fs/pager/ share: the pager's state, and that of each catalog copy. */
#ifndef XORFS_PAGER_INTERNAL_H
#define XORFS_PAGER_INTERNAL_H

#include <pthread.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/pager/page_map.h"
#include "fs/pager/pager.h"

enum {
    CHUNK_PAGES = 256,
    LOG_RESERVED = 256 << 10
};

enum copy_file {
    COPY_DATABASE,
    COPY_LOG,
    COPY_MAP,
    COPY_FILES
};

extern const char *const copy_file_names[COPY_FILES];

static inline enum copy_file page_file(uint32_t number)
{
    return number < MAP_FIRST ? COPY_DATABASE : COPY_MAP;
}

/* A write and sync of one log that is under way. */
struct append {
    struct batch *batch; /* NULL if there is none; other copies may share it */
    struct stamp stamp;  /* the commit that it brings the copy to */
    size_t frames;
    uint64_t log_size; /* where the zeros after the frames end */
};

/* The frames of the last commits, oldest first, for as long as some copy is owed them. */
struct backlog {
    uint8_t *frames;
    size_t count;
    struct stamp stamp; /* the last of those commits */
};

/*
 * One disk's copy. Changed with both the commit lock and the pager lock: either is enough to read.
 */
struct copy {
    struct file *files[COPY_FILES];
    struct stamp stamp; /* the last commit that it holds; sequence 0 if none is known */
    uint64_t base;      /* the last commit that its database holds without the log */
    uint64_t log_end;
    uint64_t log_size;    /* how much of the log is believed to be allocated */
    size_t owed;          /* the frames at the end of the backlog that it is yet to hold */
    struct append append; /* under the commit lock alone */
    uint64_t signature;   /* a hash of its files' sizes and times when they were last found good */
    bool in_sync;         /* it can supply any page that is not in memory: invariant P2 */
    bool complete;        /* reaches `stamp` without help from another copy's log */
    bool writable;        /* its files are open for writing, and no change to them has failed */
    bool written;         /* this process has had them open for writing */
    bool end_known;       /* the last commit ends at `log_end`, and not somewhere before */
    bool unread;          /* an I/O error may have hidden its last commit */
    atomic_bool damaged;  /* it has a bad page */
    atomic_bool changed;  /* someone else has written to it */
};

struct pager {
    struct disks *set;
    const struct lock *commit_lock, *catalog_lock; /* the catalog's; NULL while there is none */
    uint64_t seed, wait_ms;
    atomic_bool lost_commits, abandoned, waiting;

    /* Under the catalog lock. */
    struct map dirty;
    uint32_t page_count, sealed_count;

    /* Under the commit lock. */
    uint64_t epoch;
    uint32_t epoch_number;
    struct claim claim;
    struct backlog backlog;
    bool mapped; /* there is a page map, which commits update */

    /* Changed with both the commit lock and this one, the pager lock. */
    struct lock lock;
    struct map sealed, logged; /* pages by number: of the next commit, and of those since `base` */
    struct page_map versions;
    uint64_t base;              /* every page written after this commit is in `logged` */
    struct stamp stamp, before; /* the last commit, and the one before it */
    bool unsettled;             /* the last commit lacks its quorum */
    unsigned quorum;            /* that it was given */
    struct copy copies[DISKS_MAX];

    /* Under the pager lock alone. */
    struct map lost; /* the numbers of pages that no copy had */
};

/* A pager that has no catalog is known to one thread only, and needs neither lock. */
static inline void pager_assert_catalog_locked(const struct pager *pager)
{
    if (pager->catalog_lock)
        lock_assert_held(pager->catalog_lock);
}

static inline void pager_assert_commit_locked(const struct pager *pager)
{
    if (pager->commit_lock)
        lock_assert_held(pager->commit_lock);
}

/* The size that a log with this limit may keep: the commit that passes the limit should fit. */
static inline uint64_t log_size_for(uint64_t limit)
{
    return round_up(limit + limit / 4, PAGE);
}

/* pager.c */

/* Replaces the copy's files, any of which may be NULL, and takes over the references. */
void copy_set_files(struct pager *pager, struct copy *copy, struct file *const files[COPY_FILES]);
void copy_drop(struct pager *pager, struct copy *copy);
bool copy_is_readable(const struct copy *copy);

/* Whether the copy is complete at exactly this commit, and may be written. */
bool copy_is_writable_at(const struct copy *copy, const struct stamp *stamp);

/* Whether it is owed frames, and may be written. */
bool copy_is_lagging(const struct copy *copy);

/* Records that a change to the copy's files failed. */
void copy_note_failure(struct pager *pager, struct copy *copy, int error);

/* The copy must have its database file open. */
struct disk *copy_disk(const struct copy *copy);

/* load.c */

/* How many of the copies that are in sync are read for a page. */
enum effort {
    EFFORT_LEAST,  /* until one has it, and one more if its version is not known */
    EFFORT_NEWEST, /* until one has it, or all if its version is not known */
    EFFORT_ALL
};

/*
 * Reads up to CHUNK_PAGES pages of the last persisted commit, from memory or from any copy that has
 * them. Returns how many no copy has, which come back as zeros, or an error for a shortage.
 */
int pager_load(struct pager *pager, uint32_t first, uint32_t count, enum effort effort,
               uint8_t *pages);

/* The same for one page, with -EIO if no copy has it. */
int pager_fetch(struct pager *pager, uint32_t number, bool may_wait, uint8_t page[PAGE]);

/* The page's version in the last persisted commit, or 0 if that is not known. */
uint64_t pager_version(const struct pager *pager, uint32_t number);

/*
 * Whether the page is intact and has that version. For version 0, any commit up to `base` will do.
 */
bool pager_page_fits(const struct pager *pager, const uint8_t *page, uint32_t number,
                     uint64_t version, uint64_t base);

/* Reads pages of a file into a batch for the caller to free. Unreadable ones come back as zeros. */
int copy_read_pages(struct disks *set, struct file *file, uint64_t first, size_t count,
                    struct batch **out);
void copy_mark_damaged(struct pager *pager, size_t index);

/* versions.c */

int pager_load_versions(struct pager *pager);

/* guard.c */

enum {
    GUARD_OPS = 3
};

/* The buffers of copy_guard, which must lie in the batch's memory. */
struct guard {
    struct owner_guard owner, owner_after;
    struct peek database, log;
    struct stamp stamp;
    uint64_t seed, base, epoch;
    bool has_frames;
    uint8_t head[PAGE], frames[2 * PAGE];
};

/*
 * Adds ops that check that the copy is as we left it (invariant P4). If it is not, the changes to
 * `file` that follow fail with -EREMCHG.
 */
void copy_guard(const struct pager *pager, const struct copy *copy, struct batch *batch,
                struct file *file, struct guard *guard);

/*
 * Records the sizes and times of the copy's files, so that a change by someone else is noticed.
 * Call it before reading the copy. `file` is any file on its disk.
 */
int copy_take_signature(struct pager *pager, struct copy *copy, struct file *file);

/* The rest need the commit lock. */

/* reopen.c */

/* Opens a copy for writing and syncs it, since a killed process may have left it unsynced. */
int copy_reopen(struct pager *pager, struct copy *copy);

/* log.c */

/* The length of a log at which a checkpoint is due. */
uint64_t log_limit(const struct pager *pager);

/* The logged pages that commits from `since` on wrote, in page order. The caller frees them. */
struct map_slot *pager_list_logged(const struct pager *pager, uint64_t since, size_t *count);

/* append.c */

/* Writes the last commit to the copies that lag or are one behind, until `quorum` hold it. */
int pager_append(struct pager *pager, unsigned quorum);

/* The most frames that any copy is owed. */
size_t pager_most_owed(const struct pager *pager);

/* Takes the results of the appends that have ended. Neither writes nor waits. */
void pager_collect(struct pager *pager);

/* Both leave the copy with no append under way. The second takes no result, and needs no lock. */
void copy_await_append(struct pager *pager, const struct copy *copy);
void copy_forget_append(struct pager *pager, struct copy *copy);

/* checkpoint.c */

/*
 * Moves the logged pages into the databases. They leave memory only if `quorum` copies took them,
 * and then the other copies are no longer in sync. The logs keep about `keep` bytes allocated.
 */
int pager_checkpoint(struct pager *pager, unsigned quorum, uint64_t keep, bool wipe);

/* Preallocates a log that has `size` bytes now, so that a full disk can still take some commits. */
void copy_reserve_log(struct pager *pager, struct copy *copy, uint64_t size);

#endif
