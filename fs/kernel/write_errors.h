/*
 * Deals with cached writes that the pool refused, as when it is full.
 *
 * With the writeback cache, write(2) has succeeded before the server sees the data. Left to itself,
 * the kernel would go on counting refused bytes in the file's size, and serving them from its
 * cache. A resumed copy would then skip them. So, for each such file:
 *
 * - The next write(2) gets the error, or a program that writes until ENOSPC would never stop. To
 *   that end the cached attributes are invalidated. The kernel then sends a GETATTR before it takes
 *   the write, and that GETATTR is failed.
 * - A thread, the corrector, drops the refused pages from the cache, and lowers the kernel's size
 *   to the pool's. A stat waits for that.
 * - The file may not grow past the missing bytes, which would turn them into a hole, until a writer
 *   is known to go by the true size: it writes on from there, truncates, or has stat'ed or opened
 *   the file anew.
 */
#ifndef XORFS_KERNEL_WRITE_ERRORS_H
#define XORFS_KERNEL_WRITE_ERRORS_H

#include "fs/kernel/shrink.h"

struct write_errors;

int write_errors_start(const struct mount_info *mount, struct write_errors **out);

/*
 * Waits for the correction in progress, and starts no more. The request loop must still be running.
 */
void write_errors_stop(struct write_errors *write_errors);
/* Accepts NULL. */
void write_errors_free(struct write_errors *write_errors);

struct write_error {
    uint64_t number;
    int error;
    uint64_t offset, end; /* the refused pages; `end` is 0 if only a size was refused */
    uint64_t kernel_size; /* the kernel has at least this size, if the pool has less; else 0 */
    bool zeros;           /* the first refused page held only zeros beyond the pool's size */
};

/* Records a refused write, invalidates the file's attributes, and schedules the correction. */
void write_errors_record(struct write_errors *write_errors, const struct write_error *refused);

/*
 * Waits, for a bounded time, until the kernel has fetched the file's attributes anew, in a reply
 * that it may not cache. Until then, it would answer a statx(2) of the size alone from its cache.
 * Call it before failing the WRITE, because that lets the writer end and others look at the file.
 */
void write_errors_await_refresh(struct write_errors *write_errors, uint64_t number);

/* Whether the file has a recorded write error. If so, the kernel must not cache its attributes. */
bool write_errors_exist(struct write_errors *write_errors, uint64_t number);

/* Returns the error that no writer has been given yet, or 0, and forgets it. */
int write_errors_take(struct write_errors *write_errors, uint64_t number);

/*
 * Call before answering a GETATTR, and fail that with the result. It may wait for the correction,
 * and so for other requests, for a bounded time. `open` says that the GETATTR came through an open
 * file, as the one before a write(2) does.
 */
int write_errors_on_getattr(struct write_errors *write_errors, uint64_t number, pid_t caller,
                            bool open);

/*
 * Call before changing a file from `offset` on. Returns the recorded error again if that would
 * leave a hole in place of the refused bytes. `data` is NULL for a change that brings none, and
 * `caller` is 0 for a write of cached pages.
 */
int write_errors_check(struct write_errors *write_errors, uint64_t number, pid_t caller,
                       uint64_t offset, const char *data, size_t size);

/* Call after a truncate: the kernel and the pool agree on the size again. */
void write_errors_on_truncate(struct write_errors *write_errors, uint64_t number);

/* Whether a request comes from the corrector. Its truncate must not change the file in the pool. */
bool write_errors_is_corrector(const struct write_errors *write_errors, pid_t caller);

/*
 * Whether the corrector's truncate is still needed. If not, it must fail, or the kernel would drop
 * newer writes.
 */
bool write_errors_wants_correction(struct write_errors *write_errors, uint64_t number);

/* Call when the kernel has dropped the inode, and with it the wrong size. */
void write_errors_forget(struct write_errors *write_errors, uint64_t number);

/*
 * Whether `data`, which is written at `offset`, is all zeros from the file position `from` up to
 * `to`, or to the end of that page if that comes first.
 */
bool write_errors_are_zeros(const char *data, uint64_t offset, uint64_t from, uint64_t to);

#endif
