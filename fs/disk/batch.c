/* Batches: starting their ops, and waiting for them. */
#include <assert.h>
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"
#include "fs/os/bulk.h"
#include "fs/os/thread.h"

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
        if ((!disk || batch->ops[i].disk == disk) && batch->ops[i].outcome.result < 0)
            return (int)batch->ops[i].outcome.result;
    }
    return 0;
}

void batch_destroy(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        file_release(batch->ops[i].file);
    pthread_cond_destroy(&batch->done);
    bulk_free(batch);
}

struct batch *batch_hold(struct batch *batch)
{
    lock_acquire(&batch->set->lock);
    batch->references++;
    lock_release(&batch->set->lock);
    return batch;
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

void op_finish(struct queued_op *op, ssize_t result)
{
    lock_assert_held(&op->disk->set->lock);
    if (op->finished)
        return;
    op->finished = true;
    op->outcome.result = result;
    if (result >= 0)
        op->outcome.size = op->size_seen;
    if (--op->batch->unfinished == 0 || op->batch->watched)
        pthread_cond_broadcast(&op->batch->done);
}

/* Runs the op here if that cannot wait for a device, which saves two thread switches. */
static bool run_at_once(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct file *file = op->ordered ? NULL : op->file;
    if (op->disk->set->options.synchronous || (file && file->handle->in_memory)) {
        op->finished = true; /* it is not counted, so a prefetch's own op_finish must do nothing */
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
    if (first == batch->count)
        return;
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
            op_finish(op, error);
        else
            batch->references++;
    }
    lock_release(&batch->set->lock);
    /* Outside the lock, so that a woken thread does not go straight back to sleep on it. */
    for (size_t i = first; i < batch->count; i++)
        pthread_cond_signal(&queue_of(&batch->ops[i])->wake);
}

/* ---- Waiting ---- */

/* Waits for all ops, the deadline, or until `enough` says so. Returns whether all are done. */
static bool wait_for(struct batch *batch, uint64_t deadline, unsigned poll_ms,
                     bool (*enough)(const struct batch *batch))
{
    struct disks *set = batch->set;
    batch_start(batch);
    lock_acquire(&set->lock);
    batch->watched |= enough != NULL;
    for (bool announced = false; batch->unfinished;) {
        for (size_t i = 0; i < batch->count; i++) {
            if (!batch->ops[i].finished && queue_hangs(queue_of(&batch->ops[i])))
                op_finish(&batch->ops[i], -ETIMEDOUT);
        }
        const uint64_t now = clock_ms();
        if (!batch->unfinished || now >= deadline || (enough && enough(batch)))
            break;
        if (!announced)
            thread_will_wait();
        announced = true;
        lock_wait_until(&set->lock, &batch->done, min_u64(deadline, now + poll_ms));
    }
    const bool done = !batch->unfinished;
    lock_release(&set->lock);
    return done;
}

bool batch_wait_until(struct batch *batch, uint64_t deadline)
{
    return wait_for(batch, deadline, POLL_MS, NULL);
}

static bool only_laggards_left(const struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        const struct queued_op *op = &batch->ops[i];
        if (!op->finished && !op->disk->slow && !pace_is_late(op->disk))
            return false;
    }
    return true;
}

bool batch_wait_prompt(struct batch *batch)
{
    /* Even a slow disk answers this soon from its cache. */
    enum {
        GRACE_MS = 3,
        LOOK_MS = 20
    };
    return batch_wait_until(batch, clock_ms() + GRACE_MS) ||
           wait_for(batch, UINT64_MAX, LOOK_MS, only_laggards_left);
}

bool batch_is_done(struct batch *batch, const struct disk *disk)
{
    bool done = true;
    lock_acquire(&batch->set->lock);
    for (size_t i = 0; i < batch->count; i++)
        done &= batch->ops[i].disk != disk || batch->ops[i].finished;
    lock_release(&batch->set->lock);
    return done;
}

void batch_cancel(struct batch *batch)
{
    lock_acquire(&batch->set->lock);
    for (size_t i = 0; i < batch->started; i++)
        op_finish(&batch->ops[i], -ECANCELED);
    lock_release(&batch->set->lock);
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
