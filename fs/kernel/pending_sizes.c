#include "fs/kernel/pending_sizes.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/kernel/loop.h"
#include "fs/os/thread.h"

/*
 * The thread waits this long before it flushes. A close usually follows the truncate, and writes
 * the pages back much faster than an invalidation does.
 */
enum {
    GRACE_MS = 50
};

struct pending_sizes {
    struct fuse_session *session;
    struct files *files;
    struct write_errors *write_errors;
    pthread_t thread;
    atomic_size_t count; /* of `sizes`; read without the lock */

    /* Also held while a size is stored in the pool, so that it cannot undo a later truncate. */
    struct lock lock;
    pthread_cond_t wake;
    struct map sizes; /* inode number to pending size */
    bool stopping;
};

/* Returns the size that was pending, or 0. */
static uint64_t remove_size(struct pending_sizes *pending, uint64_t number)
{
    lock_assert_held(&pending->lock);
    const struct map_slot *slot = map_find(&pending->sizes, number);
    const uint64_t size = slot ? slot->number : 0;
    if (slot)
        map_remove(&pending->sizes, number);
    return size;
}

static void unlock_sizes(struct pending_sizes *pending)
{
    lock_assert_held(&pending->lock);
    pending->count = pending->sizes.count;
    lock_release(&pending->lock);
}

static uint64_t get_size(struct pending_sizes *pending, uint64_t number)
{
    if (!pending->count)
        return 0;
    lock_acquire(&pending->lock);
    const struct map_slot *slot = map_find(&pending->sizes, number);
    const uint64_t size = slot ? slot->number : 0;
    unlock_sizes(pending);
    return size;
}

int pending_sizes_truncate(struct pending_sizes *pending, uint64_t number, unsigned fields,
                           bool defer, struct inode *inode)
{
    const uint64_t size = inode->size;
    /*
     * The kernel sends one truncate of a file at a time, so no size can become pending meanwhile.
     */
    if (!defer && !get_size(pending, number))
        return files_set(pending->files, number, fields, inode);
    lock_acquire(&pending->lock);
    defer = defer && !pending->stopping && !map_reserve(&pending->sizes, 1);
    const int error =
        files_set(pending->files, number, defer ? fields & ~(unsigned)SET_SIZE : fields, inode);
    if (!error && defer) {
        map_insert(&pending->sizes, number)->number = inode->size = size;
        pthread_cond_signal(&pending->wake);
    } else if (!error) {
        remove_size(pending, number);
    }
    unlock_sizes(pending);
    return error;
}

void pending_sizes_apply(struct pending_sizes *pending, struct inode *inode)
{
    inode->size = max_u64(inode->size, get_size(pending, inode->number));
}

uint64_t pending_sizes_cancel(struct pending_sizes *pending, uint64_t number)
{
    lock_acquire(&pending->lock);
    const uint64_t size = remove_size(pending, number);
    unlock_sizes(pending);
    return size;
}

/* Stores the pending size, unless it is above `flushed`, up to which the pages have arrived. */
static int store_size(struct pending_sizes *pending, uint64_t number, uint64_t flushed)
{
    lock_acquire(&pending->lock);
    const struct map_slot *slot = map_find(&pending->sizes, number);
    const uint64_t size = slot && slot->number <= flushed ? remove_size(pending, number) : 0;
    const int error = size ? files_extend(pending->files, number, size) : 0;
    if (error && error != -ESTALE)
        write_errors_record(
            pending->write_errors,
            &(struct write_error){.number = number, .kernel_size = size, .error = error});
    unlock_sizes(pending);
    return error;
}

int pending_sizes_store(struct pending_sizes *pending, uint64_t number)
{
    return pending->count ? store_size(pending, number, UINT64_MAX) : 0;
}

int pending_sizes_flush(struct pending_sizes *pending, uint64_t number)
{
    const uint64_t size = get_size(pending, number);
    struct inode inode;
    if (size && !files_get(pending->files, number, &inode) && inode.size < size) {
        fuse_lowlevel_notify_inval_inode(pending->session, number, (off_t)inode.size,
                                         (off_t)(size - inode.size));
        loop_await_writes();
    }
    return size ? store_size(pending, number, size) : 0;
}

bool pending_sizes_any(const struct pending_sizes *pending)
{
    return pending->count;
}

/* Goes by falling inode number, not by a cursor, because the map changes while it is unlocked. */
void pending_sizes_flush_all(struct pending_sizes *pending)
{
    for (uint64_t done = UINT64_MAX;;) {
        uint64_t next = 0;
        size_t cursor = 0;
        lock_acquire(&pending->lock);
        for (const struct map_slot *slot; (slot = map_next(&pending->sizes, &cursor));)
            next = slot->key < done ? max_u64(next, slot->key) : next;
        unlock_sizes(pending);
        if (!next)
            return;
        pending_sizes_flush(pending, next);
        done = next;
    }
}

static void *flusher_main(void *argument)
{
    struct pending_sizes *pending = argument;
    lock_acquire(&pending->lock);
    while (!pending->stopping || pending->sizes.count) {
        if (!pending->sizes.count) {
            lock_wait(&pending->lock, &pending->wake);
            continue;
        }
        for (const uint64_t due = clock_ms() + GRACE_MS; !pending->stopping && clock_ms() < due;)
            lock_wait_until(&pending->lock, &pending->wake, due);
        unlock_sizes(pending);
        pending_sizes_flush_all(pending);
        lock_acquire(&pending->lock);
    }
    unlock_sizes(pending);
    return NULL;
}

int pending_sizes_start(struct fuse_session *session, struct files *files,
                        struct write_errors *write_errors, struct pending_sizes **out)
{
    struct pending_sizes *pending = malloc(sizeof *pending);
    if (!pending)
        return -ENOMEM;
    *pending = (struct pending_sizes){.session = session,
                                      .files = files,
                                      .write_errors = write_errors,
                                      .lock = LOCK_INITIALIZER(LOCK_PENDING_SIZES),
                                      .wake = PTHREAD_COND_INITIALIZER};
    const int error = thread_start(&pending->thread, flusher_main, pending);
    if (error)
        free(pending);
    *out = error ? NULL : pending;
    return error;
}

void pending_sizes_stop(struct pending_sizes *pending)
{
    lock_acquire(&pending->lock);
    const bool running = !pending->stopping;
    pending->stopping = true;
    pthread_cond_signal(&pending->wake);
    unlock_sizes(pending);
    if (running)
        pthread_join(pending->thread, NULL);
}

void pending_sizes_free(struct pending_sizes *pending)
{
    if (!pending)
        return;
    pending_sizes_stop(pending);
    map_clear(&pending->sizes);
    free(pending);
}
