/*
 * Every mutex in xorfs, and the order in which they are taken.
 *
 * A thread takes a lock only while all that it holds come earlier in enum lock_rank. Test builds
 * check that, and each lock_assert_held, by linking tests/lockdep/ in place of lock.c.
 */
#ifndef XORFS_BASE_LOCK_H
#define XORFS_BASE_LOCK_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include "fs/base/clock.h"

/* The lock order. Each line gives the folder that owns the lock, and what it guards. */
enum lock_rank {
    LOCK_MOUNT_MODE,    /* mount: a switch between read-only and writable */
    LOCK_PENDING_SIZES, /* kernel: file sizes that wait for cached pages */
    LOCK_RESHAPE,       /* pool: the one job that may change members or code */
    LOCK_MOVE_TURN,     /* store: the one mover of data; first come, first served */
    LOCK_REPAIR,        /* pool: shard files, while one is repaired, scrubbed or trimmed */
    LOCK_MEMBERS,       /* pool: the members, their slots, and the epoch */
    LOCK_COMMIT,        /* catalog: a commit, and any other write to a catalog copy */
    LOCK_COMMIT_GROUP,  /* files: those who wait in fsync, and how each commit ended */
    LOCK_QUARANTINE,    /* store: a stray file, while it is judged or freed */
    LOCK_CATALOG,       /* catalog: the database, and the open segments */
    LOCK_EXTENT_WRITER, /* catalog: the batch that is handed to the extent writer */
    LOCK_READAHEAD,     /* readahead: the streams, and what has been requested for each */
    LOCK_STORE,         /* store: codes, open shard files, readers and the repair queue */
    LOCK_PAGER,         /* pager: sealed and logged pages, and the state of each copy */
    LOCK_DISKS,         /* disk: queues, handles, health and free space */
    LOCK_HANDLE_FILES,  /* disk: the open files of one disk handle */
    LOCK_WORKER,        /* admin: waking and stopping the background tasks */
    LOCK_CONTROL,       /* control: the count of commands that are using the pool */
    LOCK_EVENTS,        /* control: events that wait for the on_event program */
    LOCK_PROVISIONAL,   /* fuse: what the kernel was shown of a provisional catalog */
    LOCK_WRITE_ERRORS,  /* kernel: cached writes that the pool refused */
    LOCK_WRITEBACK,     /* kernel: requests that wait for writeback */
    LOCK_LOOP,          /* kernel: the threads that take requests */
    LOCK_BULK,          /* os: the region of bulk memory */
};

struct lock {
    pthread_mutex_t mutex;
    enum lock_rank rank;
};

#define LOCK_INITIALIZER(rank)                                                                     \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER, rank                                                            \
    }
/* Spins for a moment before it sleeps. For a lock that is held for microseconds. */
#define LOCK_ADAPTIVE_INITIALIZER(rank)                                                            \
    {                                                                                              \
        PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP, rank                                                \
    }

/* ---- The checks, which do nothing in the product ---- */

void lock_assert_held(const struct lock *lock);
/* This thread may now wait for the lock. */
void lock_assert_order(const struct lock *lock);
/*
 * This thread counts as the holder from the first call until the second. They serve alone where
 * exclusion comes from something other than the mutex. A hold that is not `ordered` puts no limit
 * on the locks that follow.
 */
void lock_note_held(const struct lock *lock, bool ordered);
void lock_note_released(const struct lock *lock);

/* ---- Locking ---- */

static inline void lock_acquire(struct lock *lock)
{
    lock_assert_order(lock);
    pthread_mutex_lock(&lock->mutex);
    lock_note_held(lock, true);
}

/* Never waits, and so may be called out of order. */
static inline bool lock_try(struct lock *lock)
{
    const bool taken = pthread_mutex_trylock(&lock->mutex) == 0;
    if (taken)
        lock_note_held(lock, true);
    return taken;
}

/* For an object that no other thread knows. Its lock cannot deadlock, so it is outside the order.
 */
static inline void lock_acquire_private(struct lock *lock)
{
    lock_note_held(lock, false);
}

static inline void lock_release_private(struct lock *lock)
{
    lock_note_released(lock);
}

static inline void lock_release(struct lock *lock)
{
    lock_note_released(lock);
    pthread_mutex_unlock(&lock->mutex);
}

/* Releases the lock while it waits for the condition. */
static inline void lock_wait(struct lock *lock, pthread_cond_t *condition)
{
    lock_assert_held(lock);
    pthread_cond_wait(condition, &lock->mutex);
}

/* The same, but at most until clock_ms() reaches `deadline`. */
static inline void lock_wait_until(struct lock *lock, pthread_cond_t *condition, uint64_t deadline)
{
    lock_assert_held(lock);
    clock_wait(condition, &lock->mutex, deadline);
}

#endif
