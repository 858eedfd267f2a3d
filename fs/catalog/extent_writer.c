#include "fs/catalog/extent_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/base/lock.h"
#include "fs/catalog/internal.h"
#include "fs/os/thread.h"

enum {
    /* A batch is handed to an idle thread at this size, which makes the wakeup worth its cost. */
    BATCH_MIN = 256,
    /*
     * It grows up to this size while the thread is busy, so that writes need not wait. The limit
     * keeps the wait in catalog_lock to milliseconds.
     */
    BATCH_MAX = 1024
};

struct extent_batch {
    size_t count;
    struct pending_extent extents[BATCH_MAX];
};

struct extent_writer {
    struct extent_writer_options options;

    /* Under the catalog lock. */
    struct extent_batch batches[2], *filling;
    bool busy; /* a batch was handed to the thread, and has not been waited for */
    bool started;
    pthread_t thread;

    /* Under the writer's own lock. */
    struct lock lock;
    pthread_cond_t changed;
    /* The batch that the thread has, or NULL once it is applied. May be read without the lock. */
    _Atomic(struct extent_batch *) handed;
    bool stopping;
};

int extent_writer_start(struct catalog *catalog, const struct extent_writer_options *options)
{
    struct extent_writer *writer = catalog->writer = calloc(1, sizeof *writer);
    if (!writer)
        return -ENOMEM;
    writer->options = *options;
    writer->filling = writer->batches;
    writer->lock = (struct lock)LOCK_INITIALIZER(LOCK_EXTENT_WRITER);
    pthread_cond_init(&writer->changed, NULL);
    return 0;
}

static void apply_batch(struct catalog *catalog, struct extent_batch *batch)
{
    catalog_assert_locked(catalog);
    const struct extent_writer_options *options = &catalog->writer->options;
    if (!batch->count)
        return;
    sql_reconnect(catalog);
    catalog->must_finish = true;
    if (!catalog->failed && options->apply(options->context, batch->extents, batch->count))
        sql_fail(catalog);
    catalog->must_finish = false;
    batch->count = 0;
}

static void *writer_main(void *argument)
{
    struct catalog *catalog = argument;
    struct extent_writer *writer = catalog->writer;
    thread_give_way();
    lock_acquire(&writer->lock);
    while (!writer->stopping) {
        struct extent_batch *batch = writer->handed;
        if (!batch) {
            lock_wait(&writer->lock, &writer->changed);
            continue;
        }
        lock_release(&writer->lock);
        /* By invariant 2, no holder of the catalog lock queries during this. */
        lock_note_held(&catalog->lock, true);
        apply_batch(catalog, batch);
        lock_note_released(&catalog->lock);
        lock_acquire(&writer->lock);
        writer->handed = NULL;
        pthread_cond_signal(&writer->changed);
    }
    lock_release(&writer->lock);
    return NULL;
}

static void await_batch(struct extent_writer *writer)
{
    if (!writer->busy)
        return;
    lock_acquire(&writer->lock);
    while (writer->handed)
        lock_wait(&writer->lock, &writer->changed);
    lock_release(&writer->lock);
    writer->busy = false;
}

static void hand_over(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    struct extent_writer *writer = catalog->writer;
    if (writer->options.threaded && !writer->started)
        writer->started = !thread_start(&writer->thread, writer_main, catalog);
    if (!writer->started) {
        apply_batch(catalog, writer->filling);
        return;
    }
    await_batch(writer);
    lock_acquire(&writer->lock);
    writer->handed = writer->filling;
    lock_release(&writer->lock);
    pthread_cond_signal(&writer->changed);
    writer->filling = &writer->batches[writer->filling == writer->batches];
    writer->busy = true;
}

void extent_writer_add(struct catalog *catalog, const struct pending_extent *pending)
{
    catalog_assert_locked(catalog);
    struct extent_batch *batch = catalog->writer->filling;
    struct pending_extent *last = batch->count ? &batch->extents[batch->count - 1] : NULL;
    if (last && last->touch == pending->touch && extent_can_join(&last->extent, &pending->extent)) {
        last->extent.length += pending->extent.length;
        last->time = pending->time;
        return;
    }
    batch->extents[batch->count++] = *pending;
    if (batch->count == BATCH_MAX || (batch->count >= BATCH_MIN && !catalog->writer->handed))
        hand_over(catalog);
}

void extent_writer_lock(struct catalog *catalog)
{
    lock_acquire(&catalog->lock);
}

int extent_writer_catch_up(struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    if (catalog->writer) {
        await_batch(catalog->writer);
        apply_batch(catalog, catalog->writer->filling);
    }
    sql_reconnect(catalog);
    catalog_step(catalog);
    return catalog->failed ? -EIO : 0;
}

bool extent_writer_is_busy(const struct catalog *catalog)
{
    catalog_assert_locked(catalog);
    return catalog->writer && catalog->writer->busy;
}

void extent_writer_stop(struct catalog *catalog)
{
    struct extent_writer *writer = catalog->writer;
    if (!writer)
        return;
    lock_acquire_private(&catalog->lock);
    extent_writer_catch_up(catalog);
    lock_release_private(&catalog->lock);
    lock_acquire(&writer->lock);
    writer->stopping = true;
    pthread_cond_signal(&writer->changed);
    lock_release(&writer->lock);
    if (writer->started)
        pthread_join(writer->thread, NULL);
    pthread_cond_destroy(&writer->changed);
    free(writer);
    catalog->writer = NULL;
}
