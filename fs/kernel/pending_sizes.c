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

/* A close usually follows, and writes the pages much faster than a notification does. */
enum {
    GRACE_MS = 50
};

struct growth {
    struct fuse_session *session;
    struct files *files;
    struct write_errors *write_errors;
    pthread_t thread;
    atomic_size_t count; /* of `sizes`, for a look without the lock */

    /* Held while a size is stored, so that it cannot undo a later truncate. Before refusals'. */
    struct lock lock;
    pthread_cond_t wake;
    struct map sizes; /* by inode */
    bool stopping;
};

/* With the lock held. */
static uint64_t take(struct growth *growth, uint64_t number)
{
    const struct map_slot *slot = map_find(&growth->sizes, number);
    const uint64_t size = slot ? slot->number : 0;
    if (slot)
        map_remove(&growth->sizes, number);
    return size;
}

static void unlock(struct growth *growth)
{
    growth->count = growth->sizes.count;
    lock_release(&growth->lock);
}

static uint64_t peek(struct growth *growth, uint64_t number)
{
    if (!growth->count)
        return 0;
    lock_acquire(&growth->lock);
    const struct map_slot *slot = map_find(&growth->sizes, number);
    const uint64_t size = slot ? slot->number : 0;
    unlock(growth);
    return size;
}

int growth_truncate(struct growth *growth, uint64_t number, unsigned fields, bool defer,
                    struct inode *inode)
{
    const uint64_t size = inode->size;
    /* The kernel sends one truncate of a file at a time. */
    if (!defer && !peek(growth, number))
        return files_set(growth->files, number, fields, inode);
    lock_acquire(&growth->lock);
    defer = defer && !growth->stopping && !map_reserve(&growth->sizes, 1);
    const int error =
        files_set(growth->files, number, defer ? fields & ~(unsigned)SET_SIZE : fields, inode);
    if (!error && defer) {
        map_insert(&growth->sizes, number)->number = inode->size = size;
        pthread_cond_signal(&growth->wake);
    } else if (!error) {
        take(growth, number);
    }
    unlock(growth);
    return error;
}

void growth_show(struct growth *growth, struct inode *inode)
{
    inode->size = max_u64(inode->size, peek(growth, inode->number));
}

uint64_t growth_cancel(struct growth *growth, uint64_t number)
{
    lock_acquire(&growth->lock);
    const uint64_t size = take(growth, number);
    unlock(growth);
    return size;
}

/* Stores the size that waits, if it is at most `flushed`. */
static int store(struct growth *growth, uint64_t number, uint64_t flushed)
{
    lock_acquire(&growth->lock);
    const struct map_slot *slot = map_find(&growth->sizes, number);
    const uint64_t size = slot && slot->number <= flushed ? take(growth, number) : 0;
    const int error = size ? files_extend(growth->files, number, size) : 0;
    if (error && error != -ESTALE)
        write_errors_note(growth->write_errors,
                          &(struct write_error){.number = number, .claimed = size, .error = error});
    unlock(growth);
    return error;
}

int growth_settle(struct growth *growth, uint64_t number)
{
    return growth->count ? store(growth, number, UINT64_MAX) : 0;
}

int growth_flush(struct growth *growth, uint64_t number)
{
    const uint64_t size = peek(growth, number);
    struct inode inode;
    if (size && !files_get(growth->files, number, &inode) && inode.size < size) {
        fuse_lowlevel_notify_inval_inode(growth->session, number, (off_t)inode.size,
                                         (off_t)(size - inode.size));
        loop_await_writes();
    }
    return size ? store(growth, number, size) : 0;
}

bool growth_any(const struct growth *growth)
{
    return growth->count;
}

/* The map changes while the lock is dropped, so each turn looks for the next lower number. */
void growth_flush_all(struct growth *growth)
{
    for (uint64_t done = UINT64_MAX;;) {
        uint64_t next = 0;
        size_t cursor = 0;
        lock_acquire(&growth->lock);
        for (const struct map_slot *slot; (slot = map_next(&growth->sizes, &cursor));)
            next = slot->key < done ? max_u64(next, slot->key) : next;
        unlock(growth);
        if (!next)
            return;
        growth_flush(growth, next);
        done = next;
    }
}

static void *growth_main(void *argument)
{
    struct growth *growth = argument;
    lock_acquire(&growth->lock);
    while (!growth->stopping || growth->sizes.count) {
        if (!growth->sizes.count) {
            lock_wait(&growth->lock, &growth->wake);
            continue;
        }
        for (const uint64_t due = clock_ms() + GRACE_MS; !growth->stopping && clock_ms() < due;)
            lock_wait_until(&growth->lock, &growth->wake, due);
        unlock(growth);
        growth_flush_all(growth);
        lock_acquire(&growth->lock);
    }
    unlock(growth);
    return NULL;
}

int growth_start(struct fuse_session *session, struct files *files,
                 struct write_errors *write_errors, struct growth **out)
{
    struct growth *growth = malloc(sizeof *growth);
    if (!growth)
        return -ENOMEM;
    *growth = (struct growth){.session = session,
                              .files = files,
                              .write_errors = write_errors,
                              .lock = LOCK_INITIALIZER(LOCK_GROWTH),
                              .wake = PTHREAD_COND_INITIALIZER};
    const int error = thread_start(&growth->thread, growth_main, growth);
    if (error)
        free(growth);
    *out = error ? NULL : growth;
    return error;
}

void growth_stop(struct growth *growth)
{
    lock_acquire(&growth->lock);
    const bool running = !growth->stopping;
    growth->stopping = true;
    pthread_cond_signal(&growth->wake);
    unlock(growth);
    if (running)
        pthread_join(growth->thread, NULL);
}

void growth_free(struct growth *growth)
{
    if (!growth)
        return;
    growth_stop(growth);
    map_clear(&growth->sizes);
    free(growth);
}
