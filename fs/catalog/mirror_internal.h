/* What the mirror's files share. */
#ifndef XORFS_CATALOG_MIRROR_INTERNAL_H
#define XORFS_CATALOG_MIRROR_INTERNAL_H

#include <pthread.h>

#include "fs/base/map.h"
#include "fs/catalog/mirror.h"
#include "fs/disk/batch.h"

enum {
    CHUNK_PAGES = 256
};

/* Changed with both the commit lock and the mirror's lock, so either is enough to read it. */
struct copy {
    struct file *db, *log;
    struct stamp stamp; /* the last commit that it holds; sequence 0 if none is known */
    uint64_t base;      /* the last commit that its database holds without the log */
    uint64_t log_end;
    bool source;   /* invariant 2 */
    bool complete; /* reaches `stamp` without help from another copy's log */
    bool writable; /* its files are open for writing, and no change to them has failed */
    atomic_bool damaged;
};

struct mirror {
    struct disks *set;
    uint64_t seed;
    bool lost_commits, unread_copies;
    atomic_bool abandoned;

    /* Under the catalog's lock. */
    struct map dirty;
    uint32_t page_count, sealed_count;

    /* Under the commit lock. */
    uint64_t epoch;
    uint32_t epoch_number;

    /* Changed with both the commit lock and this one. A leaf, but for the disks' lock. */
    pthread_mutex_t lock;
    struct map sealed, logged;
    uint64_t base; /* every page written after this commit is in `logged` */
    struct stamp stamp, before;
    bool unsettled;
    struct copy copies[DISKS_MAX];
};

/*
 * Reads pages of the last persisted commit, from memory or from any source that has them. A lost
 * write leaves an old page with a sound checksum, so a second source is asked, and the newer page
 * wins. With `compare`, or while a source is known to be damaged, all are asked.
 */
int mirror_load(struct mirror *mirror, uint32_t first, uint32_t count, bool compare,
                uint8_t *pages);

/* Whether a page read from a source's database is the right one. */
bool mirror_page_fits(const struct mirror *mirror, const uint8_t *page, uint32_t number,
                      uint64_t base);

/* Reads pages of a file into a batch for the caller to free. Unreadable ones come back as zeros. */
int copy_read_pages(struct disks *set, struct file *file, uint64_t first, size_t count,
                    struct batch **out);
void copy_mark_damaged(struct mirror *mirror, size_t index);

/* Replaces the copy's files, either of which may be NULL, and takes over the references. */
void copy_set_files(struct mirror *mirror, struct copy *copy, struct file *db, struct file *log);
void copy_drop(struct mirror *mirror, struct copy *copy);

/* Gives a copy's log room for some commits, so that a disk that fills up can still take them. */
void copy_reserve_log(struct mirror *mirror, const struct copy *copy);

#endif
