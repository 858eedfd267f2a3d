#include "fs/kernel/write_errors.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/map.h"
#include "fs/os/thread.h"

enum {
    /* The correction may need a lock that the waiting caller has in the kernel. */
    PATIENCE_MS = 2000,
    ANNOUNCE_MS = 200,
    RETRY_MS = 200
};

struct record {
    int error;
    bool unreported;      /* so the next write(2) gets the error */
    bool unheeded;        /* no writer is known to have met it, so a rename gets it */
    uint64_t offset, end; /* pages that are still to be dropped */
    uint64_t claimed;     /* not 0 while the file must not grow past the missing bytes */
    uint64_t first;       /* where the refused bytes began, while `claimed` is set */
    bool zeros;
    bool announced;     /* the kernel has been given attributes that it may not cache */
    bool overstated;    /* the kernel's size is not corrected yet */
    uint64_t due;       /* when the thread is to work on it, or 0 */
    uint64_t notes;     /* tells the thread of those that came while it worked */
    uint64_t patience;  /* until when a GETATTR waits for that; 0 after a try in vain */
    pid_t told, looked; /* who last got the error, and who last saw the corrected size */
};

struct refusals {
    struct mount_place mount;
    pthread_t thread;
    atomic_int thread_id;
    atomic_size_t count; /* of `records`, for a look without the lock */

    pthread_mutex_t lock; /* never held across a call into the pool */
    pthread_cond_t wake, corrected;
    struct map records; /* by inode */
    uint64_t notes;
    bool stopping;
};

static struct record *find(const struct refusals *refusals, uint64_t number)
{
    const struct map_slot *slot = map_find(&refusals->records, number);
    return slot ? slot->pointer : NULL;
}

/* Takes the lock if the file has a record. */
static struct record *acquire(struct refusals *refusals, uint64_t number)
{
    if (!refusals->count)
        return NULL;
    pthread_mutex_lock(&refusals->lock);
    struct record *record = find(refusals, number);
    if (!record)
        pthread_mutex_unlock(&refusals->lock);
    return record;
}

/* Drops the record if nothing is left to do for it, and the lock. */
static void release(struct refusals *refusals, uint64_t number)
{
    struct record *record = find(refusals, number);
    if (record && !record->unreported && !record->unheeded && !record->claimed && !record->due) {
        map_remove(&refusals->records, number);
        free(record);
    }
    refusals->count = refusals->records.count;
    pthread_mutex_unlock(&refusals->lock);
}

static void schedule(struct refusals *refusals, struct record *record)
{
    record->due = clock_ms();
    record->patience = record->due + PATIENCE_MS;
    record->notes = ++refusals->notes;
    pthread_cond_signal(&refusals->wake);
}

void refusals_note(struct refusals *refusals, const struct refusal *refusal)
{
    pthread_mutex_lock(&refusals->lock);
    struct record *record = find(refusals, refusal->number);
    if (!record && !map_reserve(&refusals->records, 1) && (record = calloc(1, sizeof *record)))
        map_insert(&refusals->records, refusal->number)->pointer = record;
    if (record) {
        record->error = refusal->error;
        record->unreported = record->unheeded = true;
        if (refusal->end) {
            record->offset = min_u64(record->end ? record->offset : UINT64_MAX, refusal->offset);
            record->end = max_u64(record->end, refusal->end);
        }
        if (refusal->claimed) {
            if (!record->claimed || refusal->offset < record->first) {
                record->first = refusal->offset;
                record->zeros = refusal->zeros;
            }
            record->claimed = max_u64(record->claimed, refusal->claimed);
            record->overstated = true;
            record->looked = 0;
        }
        schedule(refusals, record);
        /* The kernel would ignore attributes that it had asked for before the notification. */
        record->due += ANNOUNCE_MS;
    }
    release(refusals, refusal->number);
    /* A negative offset drops the attributes alone, and waits for nothing. */
    fuse_lowlevel_notify_inval_inode(refusals->mount.session, refusal->number, -1, 0);
    if ((record = acquire(refusals, refusal->number))) {
        schedule(refusals, record);
        release(refusals, refusal->number);
    }
}

void refusals_await_announcement(struct refusals *refusals, uint64_t number)
{
    struct record *record = acquire(refusals, number);
    if (!record)
        return;
    for (const uint64_t deadline = clock_ms() + ANNOUNCE_MS;
         record && record->overstated && !record->announced && !refusals->stopping &&
         clock_ms() < deadline;
         record = find(refusals, number))
        clock_wait(&refusals->corrected, &refusals->lock, deadline);
    if (record)
        record->announced |= record->overstated;
    release(refusals, number);
}

bool refusals_concern(struct refusals *refusals, uint64_t number)
{
    const bool found = acquire(refusals, number);
    if (found)
        release(refusals, number);
    return found;
}

int refusals_take(struct refusals *refusals, uint64_t number)
{
    struct record *record = acquire(refusals, number);
    if (!record)
        return 0;
    const int error = record->unheeded ? record->error : 0;
    record->unreported = record->unheeded = false;
    release(refusals, number);
    return error;
}

/*
 * No request names an open, but each is preceded by a GETATTR. Whoever was given the error is taken
 * to write on at its old position until it has looked itself.
 */
static void trust_if_informed(struct record *record, pid_t caller)
{
    if (record->looked && (caller == record->looked || caller != record->told))
        record->claimed = 0;
}

static int answer_open_file(struct record *record, pid_t caller)
{
    /* The correction drops dirty pages. No write may succeed before it, for it would be lost. */
    if (record->unreported || (record->due && record->overstated)) {
        record->unreported = record->unheeded = false;
        record->told = caller;
        return record->error;
    }
    trust_if_informed(record, caller);
    return 0;
}

/* stat(2) and open(2) never fail for another's write. */
static void answer_path(struct refusals *refusals, struct record *record, pid_t caller)
{
    record->unreported = false;
    /* A caller in another namespace of processes has no id here. */
    if (!record->overstated)
        record->looked = caller ? caller : -1;
    else if (!record->due)
        schedule(refusals, record);
}

int refusals_on_getattr(struct refusals *refusals, uint64_t number, pid_t caller, bool open)
{
    struct record *record =
        refusals_is_corrector(refusals, caller) ? NULL : acquire(refusals, number);
    if (!record)
        return 0;
    /* The disks may be back by now. */
    if (record->due && !record->patience)
        schedule(refusals, record);
    const uint64_t deadline = record->patience;
    while (record && record->patience && !refusals->stopping && clock_ms() < deadline) {
        clock_wait(&refusals->corrected, &refusals->lock, deadline);
        record = find(refusals, number);
    }
    const int error = record && open ? answer_open_file(record, caller) : 0;
    if (record && !open)
        answer_path(refusals, record, caller);
    release(refusals, number);
    return error;
}

bool refusals_are_zeros(const char *data, uint64_t offset, uint64_t from, uint64_t to)
{
    const uint64_t end = min_u64(to, round_up(from + 1, (uint64_t)sysconf(_SC_PAGESIZE)));
    for (uint64_t at = from; at < end; at++) {
        if (data[at - offset])
            return false;
    }
    return true;
}

/* A writer that goes on within the last page sends the gap before its position as zeros. */
static bool leaves_gap(const struct record *record, uint64_t stored, uint64_t offset,
                       const char *data, size_t size)
{
    /* What lies before the first refused page is a hole of the writer's own. */
    stored = max_u64(stored, record->first);
    if (offset > stored)
        return true;
    return data && offset + size > stored && !record->zeros &&
           refusals_are_zeros(data, offset, stored, min_u64(offset + size, record->claimed));
}

int refusals_check(struct refusals *refusals, uint64_t number, pid_t caller, uint64_t offset,
                   const char *data, size_t size)
{
    if (!refusals_concern(refusals, number))
        return 0;
    struct inode inode;
    int error = files_get(refusals->mount.files, number, &inode);
    struct record *record = error ? NULL : acquire(refusals, number);
    if (!record)
        return error;
    if (caller)
        trust_if_informed(record, caller);
    if (record->claimed > inode.size && leaves_gap(record, inode.size, offset, data, size))
        error = record->error;
    else if (!record->overstated && offset + size > inode.size)
        record->claimed = 0;
    record->unheeded &= error || record->claimed || record->due;
    release(refusals, number);
    return error;
}

void refusals_on_truncate(struct refusals *refusals, uint64_t number)
{
    struct record *record = acquire(refusals, number);
    if (!record)
        return;
    record->claimed = 0;
    record->overstated = record->unreported = record->unheeded = false;
    release(refusals, number);
}

void refusals_forget(struct refusals *refusals, uint64_t number)
{
    struct record *record = acquire(refusals, number);
    if (!record)
        return;
    *record = (struct record){0};
    pthread_cond_broadcast(&refusals->corrected);
    release(refusals, number);
}

/* ---- Correcting the kernel ---- */

bool refusals_is_corrector(const struct refusals *refusals, pid_t caller)
{
    return caller && caller == refusals->thread_id;
}

bool refusals_wants_correction(struct refusals *refusals, uint64_t number)
{
    const struct record *record = acquire(refusals, number);
    const bool wanted = record && record->overstated;
    if (record)
        release(refusals, number);
    return wanted;
}

/* With the lock held, which it drops. */
static void announce(struct refusals *refusals, uint64_t number)
{
    pthread_mutex_unlock(&refusals->lock);
    shrink_announce(&refusals->mount, number);
    pthread_mutex_lock(&refusals->lock);
    struct record *record = find(refusals, number);
    if (record)
        record->announced = true;
    pthread_cond_broadcast(&refusals->corrected);
    release(refusals, number);
}

/* Likewise. The size goes first: that spares writing the pages back. */
static void correct(struct refusals *refusals, uint64_t number)
{
    const struct record old = *find(refusals, number);
    pthread_mutex_unlock(&refusals->lock);
    const int error = old.overstated ? shrink_in_kernel(&refusals->mount, number) : 0;
    if (old.end)
        fuse_lowlevel_notify_inval_inode(refusals->mount.session, number, (off_t)old.offset,
                                         (off_t)(old.end - old.offset));
    pthread_mutex_lock(&refusals->lock);
    struct record *record = find(refusals, number);
    if (record && record->notes == old.notes) {
        record->offset = record->end = record->patience = 0;
        record->overstated &= error != 0;
        record->due = record->overstated && error == -EAGAIN ? clock_ms() + RETRY_MS : 0;
        pthread_cond_broadcast(&refusals->corrected);
    }
    release(refusals, number);
}

static void *refusals_main(void *argument)
{
    struct refusals *refusals = argument;
    refusals->thread_id = gettid();
    pthread_mutex_lock(&refusals->lock);
    while (!refusals->stopping) {
        uint64_t number = 0, due = UINT64_MAX;
        size_t cursor = 0;
        for (const struct map_slot *slot; (slot = map_next(&refusals->records, &cursor));) {
            const struct record *record = slot->pointer;
            if (record->due && record->due < due) {
                due = record->due;
                number = slot->key;
            }
        }
        if (!number) {
            pthread_cond_wait(&refusals->wake, &refusals->lock);
        } else if (due > clock_ms()) {
            clock_wait(&refusals->wake, &refusals->lock, due);
        } else {
            const struct record *record = find(refusals, number);
            (record->overstated && !record->announced ? announce : correct)(refusals, number);
            pthread_mutex_lock(&refusals->lock);
        }
    }
    pthread_mutex_unlock(&refusals->lock);
    refusals->thread_id = 0;
    return NULL;
}

int refusals_start(const struct mount_place *mount, struct refusals **out)
{
    struct refusals *refusals = malloc(sizeof *refusals);
    if (!refusals)
        return -ENOMEM;
    *refusals = (struct refusals){.mount = *mount,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .wake = PTHREAD_COND_INITIALIZER,
                                  .corrected = PTHREAD_COND_INITIALIZER};
    const int error = thread_start(&refusals->thread, refusals_main, refusals);
    if (error)
        free(refusals);
    *out = error ? NULL : refusals;
    return error;
}

void refusals_stop(struct refusals *refusals)
{
    pthread_mutex_lock(&refusals->lock);
    const bool running = !refusals->stopping;
    refusals->stopping = true;
    pthread_cond_signal(&refusals->wake);
    pthread_cond_broadcast(&refusals->corrected);
    pthread_mutex_unlock(&refusals->lock);
    if (running)
        pthread_join(refusals->thread, NULL);
}

void refusals_free(struct refusals *refusals)
{
    if (!refusals)
        return;
    refusals_stop(refusals);
    map_clear_pointers(&refusals->records);
    free(refusals);
}
