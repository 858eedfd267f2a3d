#ifndef XORFS_OS_THREAD_H
#define XORFS_OS_THREAD_H

#include <pthread.h>

/* Starts a thread that takes no signals: they are for whoever ends the process. 0 or -ENOMEM. */
int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument);

/* From now on, waking this thread does not interrupt the one that hands it work. */
void thread_give_way(void);

#endif
