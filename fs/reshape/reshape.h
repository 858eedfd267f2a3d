/*
 * The jobs that change a pool's members, code or layout. They run one at a time, can be stopped and
 * run again, and keep the pool's config and its file up to date. Paths are absolute.
 */
#ifndef XORFS_RESHAPE_RESHAPE_H
#define XORFS_RESHAPE_RESHAPE_H

#include "fs/pool/job.h"

/* One such job. A function that fails has either set `problem` or left its text empty. */
struct reshape {
    struct pool *pool;
    struct progress *progress;
    struct problem *problem;
    void (*note)(void *context, const char *text); /* is told what the user should know */
    void *context;

    /* The outcome. Start with all zeros. */
    uint64_t moved;  /* bytes of file data and of shards */
    bool incomplete; /* something could not be read or rebuilt */
    bool keep_old;   /* the user must not be told that the old directory can be taken away */
    const char *listed_old, *listed_new; /* the directories as the pool's list has them, or NULL */

    bool writing, forced; /* for reshape_end */
};

/* Waits for any other such job, and checks the disks. Only a begin that succeeded is ended. */
int reshape_begin(struct reshape *job);
void reshape_end(struct reshape *job);

int reshape_add(struct reshape *job, const char *path);
int reshape_remove(struct reshape *job, const char *path);
int reshape_replace(struct reshape *job, const char *old_path, const char *new_path);
/* Uses the shape's family, k and m. */
int reshape_restripe(struct reshape *job, const struct xc_shape *shape);
int reshape_compact(struct reshape *job);

#endif
