/*
 * SEEK_DATA and SEEK_HOLE. The kernel asks without writing back its dirty pages, so what is a hole
 * here may be data there. Before a hole is reported, the kernel is made to write back that range.
 * That waits for other requests, so one thread at a time does it, for all who ask meanwhile.
 */
#ifndef XORFS_MOUNT_SEEKS_H
#define XORFS_MOUNT_SEEKS_H

#include <fuse_lowlevel.h>
#include <pthread.h>

#include "fs/files/files.h"

struct seeks {
    pthread_mutex_t lock;
    pthread_cond_t idle;
    struct seek *first, *last;
    bool busy, closed;
};

#define SEEKS_INITIALIZER                                                                          \
    ((struct seeks){.lock = PTHREAD_MUTEX_INITIALIZER, .idle = PTHREAD_COND_INITIALIZER})

struct seek {
    fuse_req_t request;
    struct fuse_session *session;
    struct files *files;
    uint64_t number, offset;
    bool hole;
    struct seek *next;
};

/* Sees to it that the request is answered, perhaps later and by another thread. */
void seeks_submit(struct seeks *seeks, const struct seek *seek);

/* Refuses further seeks, and waits for those in hand. Requests must still be served meanwhile. */
void seeks_close(struct seeks *seeks);

#endif
