/* What the files of fs/admin/ share. */
#ifndef XORFS_ADMIN_INTERNAL_H
#define XORFS_ADMIN_INTERNAL_H

#include "fs/admin/jobs.h"
#include "fs/pool/members.h"
#include "fs/repair/health.h"

/* results.c */

#define UNCOMMITTABLE_ADVICE                                                                       \
    "Recent changes were on too many disks that failed. Bring those back, or unmount the pool to " \
    "give the changes up. If they are all back, deleting the files that were written last does "   \
    "too. Then run `xorfs rebuild`."

/* Appends the text to `notes`, which is a JSON array. */
void add_note(void *notes, const char *text);
/*
 * Like pool_describe, and returns the "notes" that a result has: what is wrong with the pool, and
 * what to do. `member` may be NULL.
 */
json_t *describe_pool(struct pool *pool,
                      void (*member)(void *context, const struct member_state *member),
                      void *context, struct pool_state *state);
void add_lost_page_notes(const struct lost_pages *losses, json_t *notes);
/* The paths of the inodes in progress->lost, sorted. NULL on failure. */
json_t *list_lost_files(struct pool *pool, const struct progress *progress);

/* reshape_jobs.c */

bool job_is_reshape(const char *name);
/* Like job_run, for a command of which that is true. */
int job_reshape(struct pool *pool, const char *name, const json_t *request,
                struct progress *progress, json_t **result, struct problem *problem);

/* locate.c */

/*
 * Follows the request's "path" from the pool's root, through no symbolic link. If there is no such
 * path, but it starts with the mount point, it is tried without that.
 */
int locate(struct pool *pool, const json_t *request, const struct progress *progress,
           char path[PATH_MAX], struct inode *inode, struct problem *problem);

#endif
