/* The threads that take the kernel's requests. */
#ifndef XORFS_KERNEL_LOOP_H
#define XORFS_KERNEL_LOOP_H

#include <fuse_lowlevel.h>

struct loop;

/*
 * Answers INIT first, and fails as compat_negotiate does. `ended` is an eventfd, which is
 * signalled when the kernel has dropped the mount.
 */
int loop_start(struct fuse_session *session, int ended, struct loop **out);

/*
 * Waits until the cached writes that the kernel has queued so far are served, where a notification
 * does not. Any thread may call it while the process's one loop runs.
 */
void loop_await_writes(void);

/* Lets the requests in hand finish, and takes no more. */
void loop_stop(struct loop *loop);

#endif
