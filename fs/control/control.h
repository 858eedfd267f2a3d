/*
 * The control socket's server: runs other processes' commands on the pool that this one has open.
 *
 * A request is a job (see fs/admin/jobs.h), or has one of these as its "command":
 *
 *   "where"    Returns the mount point, config and disks that this process serves. With "more",
 *              another request follows on the same connection.
 *   "remount"  Stops or starts writing, as "read_only" says.
 *   "await"    Is acknowledged at once, and answered when the pool has closed. In between, the
 *              client unmounts, and sends "end" or "commit". They differ only if the mount lives
 *              on elsewhere: "end" ends the server all the same, and "commit" is then answered
 *              after a commit.
 *
 * Replies are any number of {"done", "total"}, then one {"exit", "result"} or {"exit", "error"}. A
 * client cancels its job by shutting down its side. If the connection ends with no answer, the
 * client should try again.
 */
#ifndef XORFS_CONTROL_CONTROL_H
#define XORFS_CONTROL_CONTROL_H

#include "fs/admin/jobs.h"

struct control;

/* The mount point, and the callbacks behind "remount", "end" and "commit". */
struct control_mount {
    const char *directory;
    int (*set_read_only)(void *context, bool read_only, struct problem *problem);
    bool (*is_mounted)(void *context);
    int (*end)(void *context, struct problem *problem);
    void *context;
};

/* If `mount` is NULL, only `status` is served, and other commands wait until the pool is closed. */
int control_start(struct pool *pool, const struct control_mount *mount, struct control **out);

/* Call when the kernel has given the mount its device. */
void control_set_device(struct control *control, dev_t device);

/*
 * Takes over a connection that was handed over through the mount. Its client is confined: it may
 * name no path outside the pool.
 */
void control_adopt(struct control *control, int fd);

/* Ends the running jobs, and takes no more. Call it before closing the pool. */
void control_stop(struct control *control);

/* Call after closing the pool. Sends the result of that to each "await", and frees `control`. */
void control_finish(struct control *control, int error);

/* The exit code for a job's error. */
int control_exit_code(int error, const struct problem *problem);

#endif
