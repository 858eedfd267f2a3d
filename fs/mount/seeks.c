#include "fs/mount/seeks.h"

#include <errno.h>
#include <stdlib.h>

/* Writes back from `start` up to the next data that the pool has, or else to the end. */
static int flush_hole(const struct seek *seek, uint64_t start)
{
    const int64_t end = files_seek(seek->files, seek->number, start, false);
    if (end == (int64_t)start || (end < 0 && end != -ENXIO))
        return end < 0 ? (int)end : 0;
    const off_t length = end < 0 ? 0 : end - (int64_t)start;
    return fuse_lowlevel_notify_inval_inode(seek->session, seek->number, (off_t)start, length);
}

static int64_t find(const struct seek *seek)
{
    uint64_t at = seek->offset;
    for (;;) {
        const int error = flush_hole(seek, at);
        const int64_t found = error ? error : files_seek(seek->files, seek->number, at, seek->hole);
        if (found == -ENXIO && at > seek->offset)
            return (int64_t)at;
        if (found < 0 || !seek->hole || (uint64_t)found == at)
            return found;
        at = (uint64_t)found;
    }
}

static void answer(const struct seek *seek)
{
    const int64_t found = seek->offset > INT64_MAX ? -ENXIO : find(seek);
    if (found < 0)
        fuse_reply_err(seek->request, (int)-found);
    else
        fuse_reply_lseek(seek->request, found);
}

/* With the lock held. */
static void drain(struct seeks *seeks)
{
    seeks->busy = true;
    while (seeks->first) {
        struct seek *seek = seeks->first;
        seeks->first = seek->next;
        pthread_mutex_unlock(&seeks->lock);
        answer(seek);
        free(seek);
        pthread_mutex_lock(&seeks->lock);
    }
    seeks->busy = false;
    pthread_cond_broadcast(&seeks->idle);
}

void seeks_submit(struct seeks *seeks, const struct seek *seek)
{
    pthread_mutex_lock(&seeks->lock);
    struct seek *queued = seeks->closed ? NULL : malloc(sizeof *queued);
    if (queued) {
        *queued = *seek;
        queued->next = NULL;
        *(seeks->first ? &seeks->last->next : &seeks->first) = queued;
        seeks->last = queued;
        if (!seeks->busy)
            drain(seeks);
    } else {
        fuse_reply_err(seek->request, seeks->closed ? ENOTCONN : ENOMEM);
    }
    pthread_mutex_unlock(&seeks->lock);
}

void seeks_close(struct seeks *seeks)
{
    pthread_mutex_lock(&seeks->lock);
    seeks->closed = true;
    while (seeks->busy)
        pthread_cond_wait(&seeks->idle, &seeks->lock);
    pthread_mutex_unlock(&seeks->lock);
}
