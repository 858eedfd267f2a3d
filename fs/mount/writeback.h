/*
 * Requests that cannot be answered until the kernel has written back some pages. That waits for
 * other requests, so only a few threads do it, for all who ask meanwhile. The others stay free to
 * take the writes.
 */
#ifndef XORFS_MOUNT_WRITEBACK_H
#define XORFS_MOUNT_WRITEBACK_H

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <stdbool.h>

struct writeback {
    pthread_mutex_t lock;
    pthread_cond_t idle;
    struct writeback_job *first, *last;
    unsigned busy; /* threads */
    bool closed;
};

#define WRITEBACK_INITIALIZER                                                                      \
    ((struct writeback){.lock = PTHREAD_MUTEX_INITIALIZER, .idle = PTHREAD_COND_INITIALIZER})

typedef void writeback_handler(fuse_req_t request, const void *arguments);

/* Sees to it that the request is answered, perhaps later and by another thread, from a copy. */
void writeback_submit(struct writeback *queue, fuse_req_t request, writeback_handler *answer,
                      const void *arguments, size_t size);

/* Refuses further jobs, and waits for those in hand. Requests must still be served meanwhile. */
void writeback_close(struct writeback *queue);

#endif
