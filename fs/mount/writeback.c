#include "fs/mount/writeback.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_BUSY = 8
};

struct writeback_job {
    struct writeback_job *next;
    fuse_req_t request;
    writeback_handler *answer;
    max_align_t arguments[];
};

/* With the lock held. */
static void drain(struct writeback *queue)
{
    queue->busy++;
    while (queue->first) {
        struct writeback_job *job = queue->first;
        queue->first = job->next;
        pthread_mutex_unlock(&queue->lock);
        job->answer(job->request, job->arguments);
        free(job);
        pthread_mutex_lock(&queue->lock);
    }
    queue->busy--;
    pthread_cond_broadcast(&queue->idle);
}

void writeback_submit(struct writeback *queue, fuse_req_t request, writeback_handler *answer,
                      const void *arguments, size_t size)
{
    pthread_mutex_lock(&queue->lock);
    struct writeback_job *job = queue->closed ? NULL : malloc(sizeof *job + size);
    if (job) {
        *job = (struct writeback_job){.request = request, .answer = answer};
        memcpy(job->arguments, arguments, size);
        *(queue->first ? &queue->last->next : &queue->first) = job;
        queue->last = job;
        if (queue->busy < MOST_BUSY)
            drain(queue);
    } else {
        fuse_reply_err(request, queue->closed ? ENOTCONN : ENOMEM);
    }
    pthread_mutex_unlock(&queue->lock);
}

void writeback_close(struct writeback *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->closed = true;
    while (queue->busy)
        pthread_cond_wait(&queue->idle, &queue->lock);
    pthread_mutex_unlock(&queue->lock);
}
