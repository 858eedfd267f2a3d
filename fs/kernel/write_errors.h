/*
 * Cached writes that the pool refused. The kernel took them without asking, and by itself would go
 * on counting them in the file's size and serving them from its cache. A resumed copy would then
 * skip them. So, for each such file:
 *
 * - The next write(2) gets the error, or a program that writes until ENOSPC would never stop. The
 *   kernel is made to ask for the attributes first, and gets the error as the answer.
 * - A thread drops the refused pages and corrects the kernel's size. A stat waits for that.
 * - Nothing may make the file reach past the missing bytes, until a writer is known to go by the
 *   true size: it writes on from there, truncates, or has looked at the file anew.
 */
#ifndef XORFS_KERNEL_WRITE_ERRORS_H
#define XORFS_KERNEL_WRITE_ERRORS_H

#include "fs/kernel/shrink.h"

struct refusals;

int refusals_start(const struct mount_place *mount, struct refusals **out);

/* Waits for the correction in hand, and makes no more. Requests must still be served meanwhile. */
void refusals_stop(struct refusals *refusals);
void refusals_free(struct refusals *refusals);

struct refusal {
    uint64_t number;
    int error;
    uint64_t offset, end; /* of the pages */
    uint64_t claimed;     /* the kernel's size is at least this, and the pool's is less; or 0 */
    bool zeros;           /* the first page past the pool's size had nothing else */
};

void refusals_note(struct refusals *refusals, const struct refusal *refusal);

/*
 * Call before the write is failed, which lets its program end. A statx(2) of the size alone would
 * not ask the server until then. It waits for other requests, for a bounded time.
 */
void refusals_await_announcement(struct refusals *refusals, uint64_t number);

/* Whether the file has any. The kernel must not cache its attributes then. */
bool refusals_concern(struct refusals *refusals, uint64_t number);

/* Returns the error that no writer has been given yet, or 0, and forgets it. */
int refusals_take(struct refusals *refusals, uint64_t number);

/*
 * Call before answering a GETATTR, and fail that with the result. It may wait for other requests,
 * for a bounded time. `open` says that it came through an open file, as before a write(2).
 */
int refusals_on_getattr(struct refusals *refusals, uint64_t number, pid_t caller, bool open);

/*
 * Gives the error again if the file would take the missing bytes for a hole, were it written from
 * `offset` on. `data` is NULL for a change that brings none, and `caller` 0 for cached pages.
 */
int refusals_check(struct refusals *refusals, uint64_t number, pid_t caller, uint64_t offset,
                   const char *data, size_t size);

/* Call after a truncate: the kernel and the pool agree on the size again. */
void refusals_on_truncate(struct refusals *refusals, uint64_t number);

/* Whether the caller is the thread that corrects sizes. Its truncate must change nothing here. */
bool refusals_is_corrector(const struct refusals *refusals, pid_t caller);

/* Whether that truncate is still wanted. If not, it must fail, or it would drop newer writes. */
bool refusals_wants_correction(struct refusals *refusals, uint64_t number);

/* The kernel has dropped the inode, and its size with it. */
void refusals_forget(struct refusals *refusals, uint64_t number);

/* Whether a write has only zeros from `from` to `to`, or to the end of that page. */
bool refusals_are_zeros(const char *data, uint64_t offset, uint64_t from, uint64_t to);

#endif
