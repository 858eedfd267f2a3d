/*
 * Serves other processes' commands on a pool that this one has open.
 *
 * A request is a job's (fs/admin/jobs.h), or has one of these as its "command":
 *
 *   "where"    Tells what this process serves. With "more", another request follows.
 *   "remount"  Stops or starts writing, as "read_only" says.
 *   "await"    Is acknowledged at once, and answered when the pool has closed. The client unmounts,
 *              and sends "end", which ends the server even if its mount lives on elsewhere, or
 *              "commit", which in that case is answered after a commit.
 *
 * Replies are any number of {"done", "total"}, then one {"exit", "result"} or {"exit", "error"}. A
 * client cancels its job by shutting down its side. If the connection ends with no answer, the
 * client should try again.
 */
#ifndef XORFS_CONTROL_CONTROL_H
#define XORFS_CONTROL_CONTROL_H

#include "fs/admin/jobs.h"

struct control;

/* What a mount's server does for its callers. */
struct control_mount {
    const char *directory;
    int (*set_read_only)(void *context, bool read_only, struct problem *problem);
    bool (*is_mounted)(void *context);
    int (*end)(void *context, struct problem *problem);
    void *context;
};

/* Without a mount, only `status` is served, and other commands wait for the pool. */
int control_start(struct pool *pool, const struct control_mount *mount, struct control **out);

/* Call when the kernel has given the mount its device. */
void control_set_device(struct control *control, dev_t device);

/* Takes a connection that came through the mount, whose caller may name no path outside it. */
void control_adopt(struct control *control, int fd);

/* Ends the running jobs, and takes no more. Call it before closing the pool. */
void control_stop(struct control *control);

/* Tells those who await the close how it went, and frees the rest. */
void control_finish(struct control *control, int error);

/* The exit code for a job's error. */
int control_exit_code(int error, const struct problem *problem);

#endif
