#include "fs/kernel/writeback.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/kernel/cache_probe.h"
#include "fs/kernel/compat.h"
#include "fs/kernel/loop.h"

enum {
    BUSY_THREADS_MAX = 8
};

struct writeback {
    struct fuse_session *session;
    struct files *files;

    struct lock lock; /* guards the rest */
    pthread_cond_t idle;
    struct writeback_job *first, *last;
    unsigned busy; /* threads that are running jobs */
    bool closed;
};

struct writeback_job {
    struct cache_probe probe;
    struct writeback *queue;
    struct writeback_job *next;
    struct writeback_task task;
    size_t probed;     /* how many of the task's files */
    uint64_t sizes[2]; /* of each, in the pool */
    bool growing[2];   /* the kernel has cached bytes beyond that size */
    max_align_t arguments[];
};

static void run(const struct writeback_job *job)
{
    for (size_t i = 0; i < COUNT(job->growing); i++) {
        if (!job->growing[i])
            continue;
        fuse_lowlevel_notify_inval_inode(job->queue->session, job->task.numbers[i],
                                         (off_t)job->sizes[i], 0);
        loop_await_writes();
    }
    job->task.answer(job->task.request, job->arguments);
}

/* Runs jobs until the queue is empty. Releases the lock during each. */
static void drain(struct writeback *queue)
{
    lock_assert_held(&queue->lock);
    queue->busy++;
    while (queue->first) {
        struct writeback_job *job = queue->first;
        queue->first = job->next;
        lock_release(&queue->lock);
        run(job);
        free(job);
        lock_acquire(&queue->lock);
    }
    queue->busy--;
    pthread_cond_broadcast(&queue->idle);
}

static void enqueue(struct writeback *queue, struct writeback_job *job)
{
    lock_acquire(&queue->lock);
    if (queue->closed) {
        fuse_reply_err(job->task.request, ENOTCONN);
        free(job);
    } else {
        *(queue->first ? &queue->last->next : &queue->first) = job;
        queue->last = job;
        if (queue->busy < BUSY_THREADS_MAX)
            drain(queue);
    }
    lock_release(&queue->lock);
}

/*
 * Asks the kernel whether it has cached writes past the end of the job's next file, and queues the
 * job after the last. loop_await_writes is slow on a busy pool, so `run` calls it only if so.
 */
static void probe_next(struct writeback_job *job)
{
    for (; compat_hides_writeback() && job->probed < COUNT(job->sizes); job->probed++) {
        const uint64_t number = job->task.numbers[job->probed];
        struct inode inode;
        if (number && !files_get(job->queue->files, number, &inode) && S_ISREG(inode.mode)) {
            job->sizes[job->probed] = inode.size;
            cache_probe_send(job->queue->session, &job->probe, number, inode.size);
            return;
        }
    }
    enqueue(job->queue, job);
}

static void on_probe(struct cache_probe *probe, bool cached)
{
    struct writeback_job *job = (struct writeback_job *)probe;
    job->growing[job->probed++] = cached;
    probe_next(job);
}

struct writeback *writeback_new(struct fuse_session *session, struct files *files)
{
    struct writeback *queue = malloc(sizeof *queue);
    if (queue)
        *queue = (struct writeback){.session = session,
                                    .files = files,
                                    .lock = LOCK_INITIALIZER(LOCK_WRITEBACK),
                                    .idle = PTHREAD_COND_INITIALIZER};
    return queue;
}

void writeback_submit(struct writeback *queue, const struct writeback_task *task)
{
    struct writeback_job *job = malloc(sizeof *job + task->size);
    if (!job) {
        fuse_reply_err(task->request, ENOMEM);
        return;
    }
    *job = (struct writeback_job){.probe = {on_probe}, .queue = queue, .task = *task};
    memcpy(job->arguments, task->arguments, task->size);
    probe_next(job);
}

void writeback_close(struct writeback *queue)
{
    lock_acquire(&queue->lock);
    queue->closed = true;
    while (queue->busy)
        lock_wait(&queue->lock, &queue->idle);
    lock_release(&queue->lock);
}

void writeback_free(struct writeback *queue)
{
    free(queue);
}
