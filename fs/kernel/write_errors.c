#include "fs/kernel/write_errors.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/os/thread.h"

enum {
    /*
     * Bounds a GETATTR's wait: the correction may need a kernel lock that the GETATTR's caller
     * holds.
     */
    WAIT_MS = 2000,
    REFRESH_MS = 200,
    RETRY_MS = 200
};

/* The state of one file with refused writes. */
struct record {
    /* Reporting the error. */
    int error;
    bool unreported;     /* the next write(2) is to get the error */
    bool unacknowledged; /* no writer is known to have seen it, so a rename is to get it */

    /* Keeping the file from growing past the missing bytes, while `kernel_size` is not 0. */
    uint64_t kernel_size; /* the largest size that the kernel was known to have */
    uint64_t gap_start;   /* where the refused bytes began */
    bool zeros;           /* as in struct write_error, of the write at `gap_start` */
    pid_t failed_pid;     /* who last got the error */
    pid_t stat_pid;       /* who last saw the corrected size, or 0 */

    /* Correcting the kernel. */
    uint64_t offset, end; /* the pages that are still to be dropped */
    bool refreshed;       /* the kernel has been given attributes that it may not cache */
    bool overstated;      /* the kernel's size is not corrected yet */
    uint64_t due;         /* when the corrector is to work on the file, or 0 */
    uint64_t sequence;    /* shows the corrector whether it was scheduled again meanwhile */
    uint64_t wait_limit;  /* until when a GETATTR waits for the corrector; 0 once that has tried */
};

struct write_errors {
    struct mount_info mount;
    pthread_t thread;
    atomic_int thread_id;
    atomic_size_t count; /* of `records`; read without the lock */

    struct lock lock; /* never held across a call into the pool */
    pthread_cond_t wake, corrected;
    struct map records; /* inode number to struct record */
    uint64_t sequence;
    bool stopping;
};

static struct record *find(const struct write_errors *write_errors, uint64_t number)
{
    lock_assert_held(&write_errors->lock);
    const struct map_slot *slot = map_find(&write_errors->records, number);
    return slot ? slot->pointer : NULL;
}

/* Returns the file's record with the lock held, or NULL without it. */
static struct record *lock_record(struct write_errors *write_errors, uint64_t number)
{
    if (!write_errors->count)
        return NULL;
    lock_acquire(&write_errors->lock);
    struct record *record = find(write_errors, number);
    if (!record)
        lock_release(&write_errors->lock);
    return record;
}

/* Releases the lock. Before that, frees the file's record if nothing is left to do for it. */
static void unlock_record(struct write_errors *write_errors, uint64_t number)
{
    lock_assert_held(&write_errors->lock);
    struct record *record = find(write_errors, number);
    if (record && !record->unreported && !record->unacknowledged && !record->kernel_size &&
        !record->due) {
        map_remove(&write_errors->records, number);
        free(record);
    }
    write_errors->count = write_errors->records.count;
    lock_release(&write_errors->lock);
}

/* Makes the correction due now, and makes GETATTRs wait for it. */
static void schedule(struct write_errors *write_errors, struct record *record)
{
    lock_assert_held(&write_errors->lock);
    record->due = clock_ms();
    record->wait_limit = record->due + WAIT_MS;
    record->sequence = ++write_errors->sequence;
    pthread_cond_signal(&write_errors->wake);
}

void write_errors_record(struct write_errors *write_errors, const struct write_error *refused)
{
    lock_acquire(&write_errors->lock);
    struct record *record = find(write_errors, refused->number);
    if (!record && !map_reserve(&write_errors->records, 1) && (record = calloc(1, sizeof *record)))
        map_insert(&write_errors->records, refused->number)->pointer = record;
    if (record) {
        record->error = refused->error;
        record->unreported = record->unacknowledged = true;
        if (refused->end) {
            record->offset = min_u64(record->end ? record->offset : UINT64_MAX, refused->offset);
            record->end = max_u64(record->end, refused->end);
        }
        if (refused->kernel_size) {
            if (!record->kernel_size || refused->offset < record->gap_start) {
                record->gap_start = refused->offset;
                record->zeros = refused->zeros;
            }
            record->kernel_size = max_u64(record->kernel_size, refused->kernel_size);
            record->overstated = true;
            record->stat_pid = 0;
        }
        schedule(write_errors, record);
        /*
         * Hold the corrector back until the invalidation below is sent. The kernel would ignore
         * attributes that it had asked for before then.
         */
        record->due += REFRESH_MS;
    }
    unlock_record(write_errors, refused->number);
    /* A negative offset invalidates only the attributes, and so waits for no other request. */
    fuse_lowlevel_notify_inval_inode(write_errors->mount.session, refused->number, -1, 0);
    if ((record = lock_record(write_errors, refused->number))) {
        schedule(write_errors, record);
        unlock_record(write_errors, refused->number);
    }
}

void write_errors_await_refresh(struct write_errors *write_errors, uint64_t number)
{
    struct record *record = lock_record(write_errors, number);
    if (!record)
        return;
    for (const uint64_t deadline = clock_ms() + REFRESH_MS;
         record && record->overstated && !record->refreshed && !write_errors->stopping &&
         clock_ms() < deadline;
         record = find(write_errors, number))
        lock_wait_until(&write_errors->lock, &write_errors->corrected, deadline);
    if (record)
        record->refreshed |= record->overstated;
    unlock_record(write_errors, number);
}

bool write_errors_exist(struct write_errors *write_errors, uint64_t number)
{
    const bool found = lock_record(write_errors, number);
    if (found)
        unlock_record(write_errors, number);
    return found;
}

int write_errors_take(struct write_errors *write_errors, uint64_t number)
{
    struct record *record = lock_record(write_errors, number);
    if (!record)
        return 0;
    const int error = record->unacknowledged ? record->error : 0;
    record->unreported = record->unacknowledged = false;
    unlock_record(write_errors, number);
    return error;
}

/*
 * Lets the file grow again if this caller must know its true size. Requests do not say which open
 * file they belong to, but a GETATTR by path precedes each open. So after one of those has shown
 * the corrected size, every process is trusted but the one that was given the error. That one is
 * assumed to write on at its old position, until it has made such a GETATTR itself.
 */
static void allow_growth_if_informed(struct record *record, pid_t caller)
{
    if (record->stat_pid && (caller == record->stat_pid || caller != record->failed_pid))
        record->kernel_size = 0;
}

static int getattr_of_open_file(struct record *record, pid_t caller)
{
    /* The correction drops dirty pages, so no write(2) may succeed before it: it would be lost. */
    if (record->unreported || (record->due && record->overstated)) {
        record->unreported = record->unacknowledged = false;
        record->failed_pid = caller;
        return record->error;
    }
    allow_growth_if_informed(record, caller);
    return 0;
}

/* A GETATTR by path, as for stat(2) and open(2), never fails because of another's write. */
static void getattr_of_path(struct write_errors *write_errors, struct record *record, pid_t caller)
{
    lock_assert_held(&write_errors->lock);
    record->unreported = false;
    /* A caller in another pid namespace appears as 0. */
    if (!record->overstated)
        record->stat_pid = caller ? caller : -1;
    else if (!record->due)
        schedule(write_errors, record);
}

int write_errors_on_getattr(struct write_errors *write_errors, uint64_t number, pid_t caller,
                            bool open)
{
    struct record *record =
        write_errors_is_corrector(write_errors, caller) ? NULL : lock_record(write_errors, number);
    if (!record)
        return 0;
    /* The last correction failed. Retry it now, for the disks may be back. */
    if (record->due && !record->wait_limit)
        schedule(write_errors, record);
    const uint64_t deadline = record->wait_limit;
    while (record && record->wait_limit && !write_errors->stopping && clock_ms() < deadline) {
        lock_wait_until(&write_errors->lock, &write_errors->corrected, deadline);
        record = find(write_errors, number);
    }
    const int error = record && open ? getattr_of_open_file(record, caller) : 0;
    if (record && !open)
        getattr_of_path(write_errors, record, caller);
    unlock_record(write_errors, number);
    return error;
}

bool write_errors_are_zeros(const char *data, uint64_t offset, uint64_t from, uint64_t to)
{
    const uint64_t end = min_u64(to, round_up(from + 1, (uint64_t)sysconf(_SC_PAGESIZE)));
    for (uint64_t at = from; at < end; at++) {
        if (data[at - offset])
            return false;
    }
    return true;
}

/*
 * Whether a change would leave a hole where the refused bytes belong. A writer that goes on within
 * the file's last page shows no gap in its offset: the kernel sends the whole page, with zeros
 * before the writer's position.
 */
static bool leaves_gap(const struct record *record, uint64_t stored, uint64_t offset,
                       const char *data, size_t size)
{
    /* Anything missing before the first refused page is a hole that the writer made on purpose. */
    stored = max_u64(stored, record->gap_start);
    if (offset > stored)
        return true;
    return data && offset + size > stored && !record->zeros &&
           write_errors_are_zeros(data, offset, stored,
                                  min_u64(offset + size, record->kernel_size));
}

int write_errors_check(struct write_errors *write_errors, uint64_t number, pid_t caller,
                       uint64_t offset, const char *data, size_t size)
{
    if (!write_errors_exist(write_errors, number))
        return 0;
    struct inode inode;
    int error = files_get(write_errors->mount.files, number, &inode);
    struct record *record = error ? NULL : lock_record(write_errors, number);
    if (!record)
        return error;
    if (caller)
        allow_growth_if_informed(record, caller);
    if (record->kernel_size > inode.size && leaves_gap(record, inode.size, offset, data, size))
        error = record->error;
    else if (!record->overstated && offset + size > inode.size)
        record->kernel_size = 0;
    record->unacknowledged &= error || record->kernel_size || record->due;
    unlock_record(write_errors, number);
    return error;
}

void write_errors_on_truncate(struct write_errors *write_errors, uint64_t number)
{
    struct record *record = lock_record(write_errors, number);
    if (!record)
        return;
    record->kernel_size = 0;
    record->overstated = record->unreported = record->unacknowledged = false;
    unlock_record(write_errors, number);
}

void write_errors_forget(struct write_errors *write_errors, uint64_t number)
{
    struct record *record = lock_record(write_errors, number);
    if (!record)
        return;
    *record = (struct record){0};
    pthread_cond_broadcast(&write_errors->corrected);
    unlock_record(write_errors, number);
}

/* ---- Correcting the kernel ---- */

bool write_errors_is_corrector(const struct write_errors *write_errors, pid_t caller)
{
    return caller && caller == write_errors->thread_id;
}

bool write_errors_wants_correction(struct write_errors *write_errors, uint64_t number)
{
    const struct record *record = lock_record(write_errors, number);
    const bool wanted = record && record->overstated;
    if (record)
        unlock_record(write_errors, number);
    return wanted;
}

/* Makes the kernel fetch the file's attributes. Releases the lock. */
static void refresh(struct write_errors *write_errors, uint64_t number)
{
    lock_assert_held(&write_errors->lock);
    lock_release(&write_errors->lock);
    shrink_refresh_attributes(&write_errors->mount, number);
    lock_acquire(&write_errors->lock);
    struct record *record = find(write_errors, number);
    if (record)
        record->refreshed = true;
    pthread_cond_broadcast(&write_errors->corrected);
    unlock_record(write_errors, number);
}

/*
 * Lowers the kernel's size, drops the refused pages, and releases the lock. The size goes first,
 * because the kernel then need not write back the pages beyond it.
 */
static void correct(struct write_errors *write_errors, uint64_t number)
{
    lock_assert_held(&write_errors->lock);
    const struct record old = *find(write_errors, number);
    lock_release(&write_errors->lock);
    const int error = old.overstated ? shrink_in_kernel(&write_errors->mount, number) : 0;
    if (old.end)
        fuse_lowlevel_notify_inval_inode(write_errors->mount.session, number, (off_t)old.offset,
                                         (off_t)(old.end - old.offset));
    lock_acquire(&write_errors->lock);
    struct record *record = find(write_errors, number);
    if (record && record->sequence == old.sequence) {
        record->offset = record->end = record->wait_limit = 0;
        record->overstated &= error != 0;
        record->due = record->overstated && error == -EAGAIN ? clock_ms() + RETRY_MS : 0;
        pthread_cond_broadcast(&write_errors->corrected);
    }
    unlock_record(write_errors, number);
}

static void *corrector_main(void *argument)
{
    struct write_errors *write_errors = argument;
    write_errors->thread_id = gettid();
    lock_acquire(&write_errors->lock);
    while (!write_errors->stopping) {
        uint64_t number = 0, due = UINT64_MAX;
        size_t cursor = 0;
        for (const struct map_slot *slot; (slot = map_next(&write_errors->records, &cursor));) {
            const struct record *record = slot->pointer;
            if (record->due && record->due < due) {
                due = record->due;
                number = slot->key;
            }
        }
        if (!number) {
            lock_wait(&write_errors->lock, &write_errors->wake);
        } else if (due > clock_ms()) {
            lock_wait_until(&write_errors->lock, &write_errors->wake, due);
        } else {
            const struct record *record = find(write_errors, number);
            (record->overstated && !record->refreshed ? refresh : correct)(write_errors, number);
            lock_acquire(&write_errors->lock);
        }
    }
    lock_release(&write_errors->lock);
    write_errors->thread_id = 0;
    return NULL;
}

int write_errors_start(const struct mount_info *mount, struct write_errors **out)
{
    struct write_errors *write_errors = malloc(sizeof *write_errors);
    if (!write_errors)
        return -ENOMEM;
    *write_errors = (struct write_errors){.mount = *mount,
                                          .lock = LOCK_INITIALIZER(LOCK_WRITE_ERRORS),
                                          .wake = PTHREAD_COND_INITIALIZER,
                                          .corrected = PTHREAD_COND_INITIALIZER};
    const int error = thread_start(&write_errors->thread, corrector_main, write_errors);
    if (error)
        free(write_errors);
    *out = error ? NULL : write_errors;
    return error;
}

void write_errors_stop(struct write_errors *write_errors)
{
    lock_acquire(&write_errors->lock);
    const bool running = !write_errors->stopping;
    write_errors->stopping = true;
    pthread_cond_signal(&write_errors->wake);
    pthread_cond_broadcast(&write_errors->corrected);
    lock_release(&write_errors->lock);
    if (running)
        pthread_join(write_errors->thread, NULL);
}

void write_errors_free(struct write_errors *write_errors)
{
    if (!write_errors)
        return;
    write_errors_stop(write_errors);
    map_clear_pointers(&write_errors->records);
    free(write_errors);
}
