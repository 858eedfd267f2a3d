/* Each disk's queues and their threads: which op runs next, and the timeout. */
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"
#include "fs/os/thread.h"

enum {
    GAP_MAX_MS = 3 * POLL_MS,
    /* Two long reads keep a drive busy, and a user's read waits behind no more than those. */
    BACKGROUND_MAX = 2,
    UPKEEP_WAIT_MAX_MS = 250
};

/*
 * Waiters poll this often, so a long gap between polls means that this process was paused, and is
 * not counted against the disk.
 */
bool queue_hangs(struct queue *queue)
{
    lock_assert_held(&queue->disk->set->lock);
    struct disk *disk = queue->disk;
    if (!queue->running)
        return false;
    const uint64_t now = clock_ms();
    bool hangs = false;
    for (size_t i = 0; i < READ_RUNNERS; i++) {
        struct runner *runner = &queue->runners[i];
        if (!runner->busy)
            continue;
        runner->running_for += min_u64(now - runner->polled_at, GAP_MAX_MS);
        runner->polled_at = now;
        hangs |= runner->running_for >= disk->set->options.timeout_ms;
    }
    if (hangs && disk->handle)
        handle_break_locked(disk->handle, true, -ETIMEDOUT);
    return hangs;
}

/* The priority whose first op may run now, or PRIORITIES. Upkeep is never starved for long. */
static enum priority next_priority(const struct queue *queue)
{
    const struct queued_op *upkeep = queue->waiting[PRIORITY_UPKEEP].head;
    if (queue->waiting[PRIORITY_USER].head)
        return PRIORITY_USER;
    if (queue->background >= BACKGROUND_MAX)
        return PRIORITIES;
    if (queue->waiting[PRIORITY_READ_AHEAD].head &&
        !(upkeep && clock_ms() - upkeep->queued_at > UPKEEP_WAIT_MAX_MS))
        return PRIORITY_READ_AHEAD;
    return upkeep ? PRIORITY_UPKEEP : PRIORITIES;
}

/* Releases the set's lock while the op runs. A detached op may free itself. */
static void run_op(struct runner *runner, struct queued_op *op)
{
    struct queue *queue = runner->queue;
    struct lock *lock = &queue->disk->set->lock;
    const bool batched = op->batch, background = op->priority != PRIORITY_USER;
    runner->busy = true;
    runner->timing = op->timing;
    runner->started_ns = clock_ns();
    runner->polled_at = clock_ms();
    runner->running_for = 0;
    queue->running++;
    queue->background += background;
    queue->disk->reading = queue->disk->queues[QUEUE_READS].running;

    lock_release(lock);
    const ssize_t result = op->run(op);
    lock_acquire(lock);

    runner->busy = false;
    queue->running--;
    queue->background -= background;
    queue->disk->reading = queue->disk->queues[QUEUE_READS].running;
    if (runner->timing)
        pace_record(queue->disk, runner);
    if (batched)
        op_finish(op, result);
}

static void run_next(struct runner *runner, enum priority priority)
{
    struct queue *queue = runner->queue;
    struct lock *lock = &queue->disk->set->lock;
    lock_assert_held(lock);
    struct queued_op *op = queue->waiting[priority].head;
    struct batch *batch = op->batch;
    queue->waiting[priority].head = op->next;
    queue->urgent -= priority == PRIORITY_USER;
    if (next_priority(queue) != PRIORITIES && queue->threads > queue->running + 1)
        pthread_cond_signal(&queue->wake);

    if (!op->finished)
        run_op(runner, op);
    if (batch && --batch->references == 0) {
        lock_release(lock);
        batch_destroy(batch);
        lock_acquire(lock);
    }
}

static bool backlog_above(struct disks *set, uint64_t bytes)
{
    lock_assert_held(&set->lock);
    for (size_t i = 0; i < set->count; i++) {
        struct disk *disk = set->disks[i];
        struct queue *queue = &disk->queues[QUEUE_CHANGES];
        if (queue->urgent && disk->queued > disk->written + bytes && !queue_hangs(queue))
            return true;
    }
    return false;
}

void disks_throttle(struct disks *set, uint64_t bytes)
{
    lock_acquire(&set->lock);
    while (backlog_above(set, bytes)) {
        set->throttle_at = bytes / 2;
        lock_wait_until(&set->lock, &set->drained, clock_ms() + POLL_MS);
    }
    lock_release(&set->lock);
}

static void *runner_main(void *argument)
{
    struct runner *runner = argument;
    struct queue *queue = runner->queue;
    struct disks *set = queue->disk->set;
    if (queue == &queue->disk->queues[QUEUE_CHANGES])
        thread_give_way();
    lock_acquire(&set->lock);
    for (enum priority next; (next = next_priority(queue)) != PRIORITIES || !set->stopping;) {
        if (next != PRIORITIES)
            run_next(runner, next);
        else
            lock_wait(&set->lock, &queue->wake);
        if (set->throttle_at && !backlog_above(set, set->throttle_at)) {
            set->throttle_at = 0;
            pthread_cond_broadcast(&set->drained);
        }
    }
    runner->started = false;
    queue->threads--;
    const bool last = --set->references == 0;
    pthread_cond_broadcast(&set->idle);
    lock_release(&set->lock);
    if (last)
        disks_free(set);
    return NULL;
}

static int add_runner(struct queue *queue)
{
    struct runner *runner = queue->runners;
    while (runner->started)
        runner++;
    runner->queue = queue;
    pthread_t thread;
    const int error = thread_start(&thread, runner_main, runner);
    if (error)
        return error;
    pthread_detach(thread);
    runner->started = true;
    queue->threads++;
    queue->disk->set->references++;
    return 0;
}

int queue_push(struct queue *queue, struct queued_op *op)
{
    lock_assert_held(&queue->disk->set->lock);
    /* Threads are added as they are needed, and one is enough to get every op done. */
    const unsigned most = op->ordered ? 1 : READ_RUNNERS;
    const unsigned wanted = queue->running + queue->urgent + 1 + (op->priority != PRIORITY_USER);
    const int error = queue->threads < min_u64(wanted, most) ? add_runner(queue) : 0;
    if (!queue->threads)
        return error;

    op->next = NULL;
    op->queued_at = op->priority == PRIORITY_UPKEEP ? clock_ms() : 0;
    queue->urgent += op->priority == PRIORITY_USER;
    if (queue->waiting[op->priority].head)
        queue->waiting[op->priority].tail->next = op;
    else
        queue->waiting[op->priority].head = op;
    queue->waiting[op->priority].tail = op;
    return 0;
}

void queue_detached(struct queued_op *op)
{
    struct disks *set = op->disk->set;
    struct queue *queue = queue_of(op);
    lock_acquire(&set->lock);
    const bool queued = !set->options.synchronous && queue_push(queue, op) == 0;
    if (queued)
        pthread_cond_signal(&queue->wake);
    lock_release(&set->lock);
    if (!queued)
        op->run(op);
}

/* Wakes every thread, and returns whether any is still running in a queue that does not hang. */
static bool queues_live(struct disks *set)
{
    lock_assert_held(&set->lock);
    bool live = false;
    for (size_t i = 0; i < set->count; i++) {
        for (size_t j = 0; j < QUEUES; j++) {
            struct queue *queue = &set->disks[i]->queues[j];
            pthread_cond_broadcast(&queue->wake);
            live |= queue->threads && !queue_hangs(queue);
        }
    }
    return live;
}

void queue_stop(struct disks *set)
{
    lock_acquire(&set->lock);
    set->stopping = true;
    while (queues_live(set))
        lock_wait_until(&set->lock, &set->idle, clock_ms() + POLL_MS);
    /* A thread that hangs may wake after the listener's owner is gone. */
    set->silent = true;
    const bool last = --set->references == 0;
    lock_release(&set->lock);
    if (last)
        disks_free(set);
}
