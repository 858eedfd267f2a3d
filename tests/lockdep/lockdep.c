/*
 * The lock checks of fs/base/lock.h, for test builds. A thread that breaks the lock order, or lacks
 * a lock that a function needs, aborts the process.
 *
 * A server in the background has no stderr, so the report also goes to the file that
 * XORFS_LOCKDEP_LOG names, which the test runner reads.
 */
#include <execinfo.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/base/lock.h"

enum {
    HELD_MOST = 32,
    FRAMES_MOST = 32
};

static _Thread_local struct hold {
    const struct lock *lock;
    enum lock_rank rank;
    bool ordered;
} held[HELD_MOST];
static _Thread_local size_t held_count;

static void describe(int fd, const char *fault, const struct lock *lock)
{
    void *frames[FRAMES_MOST];
    dprintf(fd, "lockdep: the lock of rank %u %s. This thread holds ranks:", lock->rank, fault);
    for (size_t i = 0; i < held_count; i++)
        dprintf(fd, " %u", held[i].rank);
    dprintf(fd, "\n");
    backtrace_symbols_fd(frames, backtrace(frames, FRAMES_MOST), fd);
}

static _Noreturn void fail(const char *fault, const struct lock *lock)
{
    const char *path = getenv("XORFS_LOCKDEP_LOG");
    const int log = path ? open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666) : -1;
    if (log >= 0)
        describe(log, fault, lock);
    describe(STDERR_FILENO, fault, lock);
    abort();
}

static struct hold *find_hold(const struct lock *lock)
{
    for (size_t i = held_count; i-- > 0;) {
        if (held[i].lock == lock)
            return &held[i];
    }
    fail("is not held", lock);
}

void lock_assert_held(const struct lock *lock)
{
    find_hold(lock);
}

void lock_assert_order(const struct lock *lock)
{
    for (size_t i = 0; i < held_count; i++) {
        if (held[i].ordered && held[i].rank >= lock->rank)
            fail("is taken out of order", lock);
    }
}

void lock_note_held(const struct lock *lock, bool ordered)
{
    if (held_count == HELD_MOST)
        fail("is one too many", lock);
    held[held_count++] = (struct hold){lock, lock->rank, ordered};
}

void lock_note_released(const struct lock *lock)
{
    struct hold *hold = find_hold(lock);
    *hold = held[--held_count];
}
