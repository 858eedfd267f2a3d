/* Starting background threads, and setting how they are scheduled. */
#ifndef XORFS_OS_THREAD_H
#define XORFS_OS_THREAD_H

#include <pthread.h>

/* Starts a thread with all signals blocked, so that they reach the main thread. 0 or -ENOMEM. */
int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument);

/*
 * Gives this thread SCHED_BATCH, so that waking it does not preempt the thread that hands it work.
 */
void thread_give_way(void);

/*
 * A thread that others depend on can ask to be told before it waits for a disk. `tell` may be NULL.
 * It is called with locks held, and may take none but LOCK_LOOP.
 */
void thread_on_wait(void (*tell)(void *context), void *context);
void thread_will_wait(void);

#endif
