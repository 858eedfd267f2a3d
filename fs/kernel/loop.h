/* The request loop: the threads that read the kernel's requests and run their handlers. */
#ifndef XORFS_KERNEL_LOOP_H
#define XORFS_KERNEL_LOOP_H

#include <fuse_lowlevel.h>

struct loop;

/*
 * Answers INIT, and fails as compat_negotiate does. Then starts the threads. `ended` is an eventfd,
 * which is signalled when the kernel has dropped the mount.
 */
int loop_start(struct fuse_session *session, int ended, struct loop **out);

/*
 * Waits until the writes of cached pages that the kernel has queued so far are served. Call it
 * after invalidating pages. It returns at once on kernels where the invalidation itself waits: see
 * compat_hides_writeback. Any thread may call it while the process's one loop runs.
 */
void loop_await_writes(void);

/* Lets the requests in progress finish, takes no more, and frees the loop. */
void loop_stop(struct loop *loop);

#endif
