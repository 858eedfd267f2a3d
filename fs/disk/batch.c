/* Each disk's queues and their threads, the timeout, and the batches that wait for ops. */
#include <assert.h>
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"
#include "fs/os/bulk.h"
#include "fs/os/thread.h"

/* How often a waiter looks for a disk that hangs. */
enum {
    POLL_MS = 100,
    GAP_MAX_MS = 3 * POLL_MS
};

struct batch {
    struct disks *set;
    uint8_t *memory;
    size_t capacity, count, started;

    /* Under the set's lock. */
    pthread_cond_t done;
    size_t unfinished;
    size_t references; /* the owner's, and one for each op that is in a queue */

    struct queued_op ops[];
};

struct batch *batch_new(struct disks *set, size_t ops, size_t memory)
{
    const size_t head = round_up(sizeof(struct batch) + ops * sizeof(struct queued_op), 64);
    struct batch *batch = bulk_alloc(head + memory);
    if (!batch)
        return NULL;
    *batch = (struct batch){
        .set = set, .capacity = ops, .done = PTHREAD_COND_INITIALIZER, .references = 1};
    batch->memory = (uint8_t *)batch + head;
    return batch;
}

uint8_t *batch_memory(const struct batch *batch)
{
    return batch->memory;
}

size_t batch_count(const struct batch *batch)
{
    return batch->count;
}

const struct op *batch_op(const struct batch *batch, size_t index)
{
    return &batch->ops[index].outcome;
}

static const struct queued_op *queued_op_of(const struct op *outcome)
{
    _Static_assert(offsetof(struct queued_op, outcome) == 0, "an op starts with its outcome");
    return (const struct queued_op *)outcome;
}

struct disk *op_disk(const struct op *op)
{
    return queued_op_of(op)->disk;
}

struct file *op_file(const struct op *op)
{
    return queued_op_of(op)->file;
}

const void *op_buffer(const struct op *op)
{
    return queued_op_of(op)->buffer;
}

struct queued_op *batch_add(struct batch *batch, struct disk *disk, struct file *file,
                            ssize_t (*run)(struct queued_op *))
{
    assert(batch->count < batch->capacity);
    struct queued_op *op = &batch->ops[batch->count++];
    *op = (struct queued_op){.run = run, .batch = batch, .disk = disk};
    op->file = file ? file_hold(file) : NULL;
    return op;
}

int batch_error(const struct batch *batch, const struct disk *disk)
{
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->ops[i].outcome.result < 0 && (!disk || batch->ops[i].disk == disk))
            return (int)batch->ops[i].outcome.result;
    }
    return 0;
}

static void batch_destroy(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        file_release(batch->ops[i].file);
    pthread_cond_destroy(&batch->done);
    bulk_free(batch);
}

void batch_free(struct batch *batch)
{
    if (!batch)
        return;
    lock_acquire(&batch->set->lock);
    const bool last = --batch->references == 0;
    lock_release(&batch->set->lock);
    if (last)
        batch_destroy(batch);
}

/* An op that timed out keeps that result when its call returns at last. */
static void finish(struct queued_op *op, ssize_t result)
{
    lock_assert_held(&op->disk->set->lock);
    if (op->finished)
        return;
    op->finished = true;
    op->outcome.result = result;
    if (result >= 0)
        op->outcome.size = op->size_seen;
    if (--op->batch->unfinished == 0)
        pthread_cond_broadcast(&op->batch->done);
}

static struct queue *queue_of(const struct queued_op *op)
{
    return &op->disk->queues[op->ordered ? QUEUE_CHANGES : QUEUE_READS];
}

/*
 * Fails the disk if its current call has run too long. Waiters poll this often, so a long gap
 * between polls means that this process was paused, and is not counted against the disk.
 */
static bool queue_hangs(struct queue *queue)
{
    lock_assert_held(&queue->disk->set->lock);
    struct disk *disk = queue->disk;
    if (!queue->running)
        return false;
    const uint64_t now = clock_ms();
    queue->running_for += min_u64(now - queue->polled_at, GAP_MAX_MS);
    queue->polled_at = now;
    if (queue->running_for < disk->set->options.timeout_ms)
        return false;
    if (disk->handle)
        handle_break_locked(disk->handle, true, -ETIMEDOUT);
    return true;
}

/* Releases the set's lock while the op runs. */
static void queue_run_next(struct queue *queue)
{
    lock_assert_held(&queue->disk->set->lock);
    struct lock *lock = &queue->disk->set->lock;
    struct queued_op *op = queue->head;
    struct batch *batch = op->batch;
    queue->head = op->next;
    if (!op->finished) {
        queue->running = op;
        queue->polled_at = clock_ms();
        queue->running_for = 0;
        lock_release(lock);
        const ssize_t result = op->run(op);
        lock_acquire(lock);
        queue->running = NULL;
        if (batch)
            finish(op, result);
    }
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
        if (queue->head && disk->queued > disk->written + bytes && !queue_hangs(queue))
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

static void *queue_main(void *argument)
{
    struct queue *queue = argument;
    struct disks *set = queue->disk->set;
    if (queue == &queue->disk->queues[QUEUE_CHANGES])
        thread_give_way();
    lock_acquire(&set->lock);
    while (queue->head || !set->stopping) {
        if (queue->head)
            queue_run_next(queue);
        else
            lock_wait(&set->lock, &queue->wake);
        if (set->throttle_at && !backlog_above(set, set->throttle_at)) {
            set->throttle_at = 0;
            pthread_cond_broadcast(&set->drained);
        }
    }
    queue->started = false;
    const bool last = --set->references == 0;
    pthread_cond_broadcast(&set->idle);
    lock_release(&set->lock);
    if (last)
        disks_free(set);
    return NULL;
}

static int queue_push(struct queue *queue, struct queued_op *op)
{
    lock_assert_held(&queue->disk->set->lock);
    if (!queue->started) {
        pthread_t thread;
        const int error = thread_start(&thread, queue_main, queue);
        if (error)
            return error;
        pthread_detach(thread);
        queue->started = true;
        queue->disk->set->references++;
    }
    op->next = NULL;
    if (queue->head)
        queue->tail->next = op;
    else
        queue->head = op;
    queue->tail = op;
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

/* Runs the op here if that cannot wait for a device, which saves two thread switches. */
static bool run_at_once(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct file *file = op->ordered ? NULL : op->file;
    if (op->disk->set->options.synchronous || (file && file->handle->in_memory)) {
        op->outcome.result = op->run(op);
        op->outcome.size = op->size_seen;
        return true;
    }
    if (file && op->cacheable && io->read_cached && handle_readable(file->handle) &&
        io->read_cached(io, file->fd, op->buffer, op->length, op->offset)) {
        op->outcome.result = (ssize_t)op->length;
        return true;
    }
    return false;
}

void batch_start(struct batch *batch)
{
    const size_t first = batch->started;
    bool waiting = false;
    batch->started = batch->count;
    for (size_t i = first; i < batch->count; i++) {
        batch->ops[i].finished = run_at_once(&batch->ops[i]);
        waiting |= !batch->ops[i].finished;
    }
    if (!waiting)
        return;

    lock_acquire(&batch->set->lock);
    for (size_t i = first; i < batch->count; i++) {
        struct queued_op *op = &batch->ops[i];
        if (op->finished)
            continue;
        batch->unfinished++;
        const int error = queue_hangs(queue_of(op)) ? -ETIMEDOUT : queue_push(queue_of(op), op);
        if (error)
            finish(op, error);
        else
            batch->references++;
    }
    lock_release(&batch->set->lock);
    /* Outside the lock, so that a woken thread does not go straight back to sleep on it. */
    for (size_t i = first; i < batch->count; i++)
        pthread_cond_signal(&queue_of(&batch->ops[i])->wake);
}

bool batch_wait_until(struct batch *batch, uint64_t deadline)
{
    struct disks *set = batch->set;
    batch_start(batch);
    lock_acquire(&set->lock);
    while (batch->unfinished) {
        for (size_t i = 0; i < batch->count; i++) {
            if (!batch->ops[i].finished && queue_hangs(queue_of(&batch->ops[i])))
                finish(&batch->ops[i], -ETIMEDOUT);
        }
        const uint64_t now = clock_ms();
        if (!batch->unfinished || now >= deadline)
            break;
        lock_wait_until(&set->lock, &batch->done, min_u64(deadline, now + POLL_MS));
    }
    const bool done = !batch->unfinished;
    lock_release(&set->lock);
    return done;
}

void batch_wait(struct batch *batch)
{
    batch_wait_until(batch, UINT64_MAX);
}

int batch_finish(struct batch *batch)
{
    batch_wait(batch);
    const int error = batch_error(batch, NULL);
    batch_free(batch);
    return error;
}

/* Wakes every thread, and returns whether any is still running and not hung. */
static bool queues_live(struct disks *set)
{
    lock_assert_held(&set->lock);
    bool live = false;
    for (size_t i = 0; i < set->count; i++) {
        for (size_t j = 0; j < QUEUES; j++) {
            struct queue *queue = &set->disks[i]->queues[j];
            pthread_cond_signal(&queue->wake);
            live |= queue->started && !queue_hangs(queue);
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
