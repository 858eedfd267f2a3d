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

struct write_errors;

int write_errors_start(const struct mount_info *mount, struct write_errors **out);

/* Waits for the correction in hand, and makes no more. Requests must still be served meanwhile. */
void write_errors_stop(struct write_errors *write_errors);
void write_errors_free(struct write_errors *write_errors);

struct write_error {
    uint64_t number;
    int error;
    uint64_t offset, end; /* of the pages */
    uint64_t kernel_size; /* the kernel's size is at least this, and the pool's is less; or 0 */
    bool zeros;           /* the first page past the pool's size had nothing else */
};

void write_errors_record(struct write_errors *write_errors, const struct write_error *refused);

/*
 * Call before the write is failed, which lets its program end. A statx(2) of the size alone would
 * not ask the server until then. It waits for other requests, for a bounded time.
 */
void write_errors_await_refresh(struct write_errors *write_errors, uint64_t number);

/* Whether the file has any. The kernel must not cache its attributes then. */
bool write_errors_exist(struct write_errors *write_errors, uint64_t number);

/* Returns the error that no writer has been given yet, or 0, and forgets it. */
int write_errors_take(struct write_errors *write_errors, uint64_t number);

/*
 * Call before answering a GETATTR, and fail that with the result. It may wait for other requests,
 * for a bounded time. `open` says that it came through an open file, as before a write(2).
 */
int write_errors_on_getattr(struct write_errors *write_errors, uint64_t number, pid_t caller,
                            bool open);

/*
 * Gives the error again if the file would take the missing bytes for a hole, were it written from
 * `offset` on. `data` is NULL for a change that brings none, and `caller` 0 for cached pages.
 */
int write_errors_check(struct write_errors *write_errors, uint64_t number, pid_t caller,
                       uint64_t offset, const char *data, size_t size);

/* Call after a truncate: the kernel and the pool agree on the size again. */
void write_errors_on_truncate(struct write_errors *write_errors, uint64_t number);

/* Whether the caller is the thread that corrects sizes. Its truncate must change nothing here. */
bool write_errors_is_corrector(const struct write_errors *write_errors, pid_t caller);

/* Whether that truncate is still wanted. If not, it must fail, or it would drop newer writes. */
bool write_errors_wants_correction(struct write_errors *write_errors, uint64_t number);

/* The kernel has dropped the inode, and its size with it. */
void write_errors_forget(struct write_errors *write_errors, uint64_t number);

/* Whether a write has only zeros from `from` to `to`, or to the end of that page. */
bool write_errors_are_zeros(const char *data, uint64_t offset, uint64_t from, uint64_t to);

#endif
