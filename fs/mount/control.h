/*
 * Serves other processes' commands on a pool that this one has open.
 *
 * A request is a job's (fs/care/jobs.h), or {"command": "where"}, or {"command": "await"}, which is
 * acknowledged at once and answered when the pool has closed. After that acknowledgement,
 * {"command": "end"} has a mount's server send itself SIGTERM.
 *
 * Replies are any number of {"done", "total"}, then one {"exit", "result"} or {"exit", "error"}. A
 * client cancels its job by shutting down its side. If the connection ends with no answer, the
 * client should try again.
 */
#ifndef XORFS_MOUNT_CONTROL_H
#define XORFS_MOUNT_CONTROL_H

#include "fs/care/jobs.h"

struct control;

/* Without a mount point, only `status` is served, and other commands wait for the pool. */
int control_start(struct pool *pool, const char *mount_point, struct control **out);

/* Stops listening, and ends the running jobs. Call it before closing the pool. */
void control_stop(struct control *control);

/* Tells those who await the close how it went, and frees the rest. */
void control_finish(struct control *control, int error);

/* The exit code for a job's error. */
int control_exit_code(int error, const struct problem *problem);

#endif
