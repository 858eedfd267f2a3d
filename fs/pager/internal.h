/* What the mirror's files share. */
#ifndef XORFS_PAGER_INTERNAL_H
#define XORFS_PAGER_INTERNAL_H

#include <pthread.h>

#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/pager/page_map.h"
#include "fs/pager/pager.h"

enum {
    CHUNK_PAGES = 256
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

/* Changed with both the commit lock and the mirror's lock, so either is enough to read it. */
struct copy {
    struct file *files[COPY_FILES];
    struct stamp stamp; /* the last commit that it holds; sequence 0 if none is known */
    uint64_t base;      /* the last commit that its database holds without the log */
    uint64_t log_end;
    uint64_t signature; /* of its files' sizes and times when they were last found in order */
    bool in_sync;       /* invariant 2 */
    bool complete;      /* reaches `stamp` without help from another copy's log */
    bool writable;      /* its files are open for writing, and no change to them has failed */
    bool written;       /* they have been, at some time */
    bool end_known;     /* the last commit ends at `log_end`, and not somewhere before */
    bool unread;
    atomic_bool damaged, changed;
};

struct pager {
    struct disks *set;
    const struct lock *commit_lock, *catalog_lock; /* the catalog's; NULL while there is none */
    uint64_t seed, wait_ms;
    atomic_bool lost_commits, abandoned, waiting;

    /* Under the catalog's lock. */
    struct map dirty;
    uint32_t page_count, sealed_count;

    /* Under the commit lock. */
    uint64_t epoch;
    uint32_t epoch_number;
    struct claim claim;
    bool mapped; /* commits keep the page map */

    /* Changed with both the commit lock and this one. A leaf, but for the disks' lock. */
    struct lock lock;
    struct map sealed, logged;
    struct page_map versions;
    uint64_t base; /* every page written after this commit is in `logged` */
    struct stamp stamp, before;
    bool unsettled;
    struct copy copies[DISKS_MAX];

    /* Under that lock alone. */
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

/* pager.c */

/* Replaces the copy's files, any of which may be NULL, and takes over the references. */
void copy_set_files(struct pager *pager, struct copy *copy, struct file *const files[COPY_FILES]);
void copy_drop(struct pager *pager, struct copy *copy);
bool copy_is_readable(const struct copy *copy);

/* For a copy that has a database. */
struct disk *copy_disk(const struct copy *copy);

/* pager_load.c */

/* How many sources are asked for a page. */
enum effort {
    EFFORT_LEAST,  /* one that has it; two if its version is not known */
    EFFORT_NEWEST, /* all if its version is not known */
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

/* Whether the page is sound and of that version or, for version 0, no later than `base`. */
bool pager_page_fits(const struct pager *pager, const uint8_t *page, uint32_t number,
                     uint64_t version, uint64_t base);

/* Reads pages of a file into a batch for the caller to free. Unreadable ones come back as zeros. */
int copy_read_pages(struct disks *set, struct file *file, uint64_t first, size_t count,
                    struct batch **out);
void copy_mark_damaged(struct pager *pager, size_t index);

/* pager_versions.c */

int pager_load_versions(struct pager *pager);

/* pager_guard.c */

enum {
    GUARD_OPS = 3
};

/* Lives in a batch's memory. */
struct guard {
    struct owner_guard owner, owner_after;
    struct peek database, log;
    struct stamp stamp;
    uint64_t seed, base, epoch;
    bool has_frames;
    uint8_t head[PAGE], frames[2 * PAGE];
};

/* Invariant 4: later changes to `file` fail with -EREMCHG unless the copy is as we left it. */
void copy_guard(const struct pager *pager, const struct copy *copy, struct batch *batch,
                struct file *file, struct guard *guard);

/* Call it before reading the copy. `file` is any on its disk. */
int copy_take_signature(struct pager *pager, struct copy *copy, struct file *file);

/* pager_commit.c */

/* Gives a log of `size` bytes room for some commits, so that a full disk can still take them. */
void copy_reserve_log(struct pager *pager, const struct copy *copy, uint64_t size);

#endif
