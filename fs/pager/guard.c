/* Noticing copies that are gone, or that something else has changed. */
#include <errno.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/pager/internal.h"

/* Page 1 must be of a commit from `base` to `stamp`: a failed checkpoint may have updated it. */
static bool accept_database(const struct peek *peek)
{
    const struct guard *guard = peek->context;
    struct stamp head;
    return peek->got == PAGE && page_check(peek->bytes, guard->seed, &head) == 1 &&
           (stamp_equal(&head, &guard->stamp) ||
            (head.sequence >= guard->base && head.sequence < guard->stamp.sequence));
}

/* The last log frame must be ours. What follows it may be old, or from a failed write of ours. */
static bool accept_log(const struct peek *peek)
{
    const struct guard *guard = peek->context;
    struct stamp frame;
    if (guard->has_frames && (peek->got < PAGE || !page_check(peek->bytes, guard->seed, &frame) ||
                              !stamp_equal(&frame, &guard->stamp)))
        return false;
    return peek->got < 2 * PAGE || !page_check(peek->bytes + PAGE, guard->seed, &frame) ||
           frame.sequence <= guard->stamp.sequence || frame.epoch == guard->epoch ||
           frame.epoch == guard->stamp.epoch;
}

void copy_guard(const struct pager *pager, const struct copy *copy, struct batch *batch,
                struct file *file, struct guard *guard)
{
    pager_assert_commit_locked(pager);
    guard->seed = pager->seed;
    guard->stamp = copy->stamp;
    guard->base = copy->base;
    guard->epoch = pager->stamp.epoch;
    guard->has_frames = copy->end_known && copy->log_end > PAGE;
    guard->database = (struct peek){.name = CATALOG_FILE,
                                    .size = PAGE,
                                    .bytes = guard->head,
                                    .accept = accept_database,
                                    .context = guard};
    guard->log = (struct peek){.name = CATALOG_LOG,
                               .offset = copy->log_end - PAGE,
                               .size = 2 * PAGE,
                               .bytes = guard->frames,
                               .accept = accept_log,
                               .context = guard};
    owner_guard(batch, file, &pager->claim, &guard->owner);
    batch_guard(batch, file, &guard->database);
    batch_guard(batch, file, &guard->log);
}

/* ---- Between commits ---- */

enum {
    /* The files to stat: a copy's own, and then the owner record. */
    STATS = COPY_FILES + 1
};

static void add_stats(struct batch *batch, struct file *file, struct peek peeks[STATS])
{
    for (size_t i = 0; i < STATS; i++) {
        peeks[i] = (struct peek){.name = i < COPY_FILES ? copy_file_names[i] : OWNER_FILE};
        batch_peek_stat(batch, file, &peeks[i]);
    }
}

/*
 * A hash that changes whenever one of the files does. It needs only cached inodes, so drives sleep.
 */
static uint64_t signature_of(const struct peek *peeks, size_t count)
{
    uint64_t signature = 0;
    for (size_t i = 0; i < count; i++)
        signature = (signature * 31 + peeks[i].stat.size) * 31 + (uint64_t)peeks[i].stat.changed_ns;
    return signature;
}

int copy_take_signature(struct pager *pager, struct copy *copy, struct file *file)
{
    struct batch *batch = batch_new(pager->set, STATS, STATS * sizeof(struct peek));
    if (!batch)
        return -ENOMEM;
    struct peek *peeks = (struct peek *)batch_memory(batch);
    add_stats(batch, file, peeks);
    batch_wait(batch);
    if (batch_error(batch, NULL) != -ETIMEDOUT)
        copy->signature = signature_of(peeks, COPY_MAP);
    batch_free(batch);
    return 0;
}

/* An append that is under way has a guard of its own, and a second would only wait behind it. */
static bool is_watched(const struct copy *copy)
{
    return copy_is_readable(copy) && copy->complete && !copy->changed && !copy->append.batch;
}

/* Acts on the stats of a copy's files. Returns whether its contents must be read and checked. */
static bool check_stats(struct pager *pager, struct copy *copy, const struct batch *batch,
                        size_t first_op, const struct peek peeks[STATS])
{
    for (size_t i = 0; i < COPY_FILES; i++) {
        const ssize_t result = batch_op(batch, first_op + i)->result;
        if (!result || (result == -ENOENT && !copy->files[i]))
            continue;
        /* An open file that lost its name is still read from, until a new copy replaces it. */
        lock_acquire(&pager->lock);
        copy->complete = result != -ENOENT;
        lock_release(&pager->lock);
        return false;
    }
    if (copy->written)
        return signature_of(peeks, STATS) != copy->signature;
    copy->changed = signature_of(peeks, COPY_MAP) != copy->signature;
    return false;
}

/* Our own writes change a copy's signature too, so its contents decide. */
static void check_contents(struct pager *pager, struct copy *const *copies,
                           const uint64_t *signatures, size_t count, uint64_t deadline)
{
    struct batch *batch =
        count ? batch_new(pager->set, count * GUARD_OPS, count * sizeof(struct guard)) : NULL;
    if (!batch)
        return;
    for (size_t i = 0; i < count; i++)
        copy_guard(pager, copies[i], batch, copies[i]->files[COPY_LOG],
                   (struct guard *)batch_memory(batch) + i);
    const bool done = batch_wait_until(batch, deadline);
    for (size_t i = 0; i < count && done; i++) {
        copies[i]->changed = batch_error(batch, copy_disk(copies[i])) == -EREMCHG;
        copies[i]->signature = signatures[i];
    }
    batch_free(batch);
}

void pager_check(struct pager *pager, unsigned wait_ms)
{
    pager_assert_commit_locked(pager);
    const size_t disks = disks_count(pager->set);
    struct copy *copies[DISKS_MAX];
    uint64_t signatures[DISKS_MAX];
    size_t count = 0, suspects = 0;
    pager_collect(pager);
    for (size_t i = 0; i < disks; i++) {
        struct copy *copy = &pager->copies[i];
        /* What is known of it stays, for pager_adopt. */
        if (!copy_is_readable(copy))
            copy_set_files(pager, copy, (struct file *[COPY_FILES]){NULL});
        if (is_watched(copy))
            copies[count++] = copy;
    }
    struct batch *batch = batch_new(pager->set, count * STATS, count * STATS * sizeof(struct peek));
    if (!batch)
        return;
    struct peek *peeks = (struct peek *)batch_memory(batch);
    for (size_t i = 0; i < count; i++)
        add_stats(batch, copies[i]->files[COPY_DATABASE], peeks + i * STATS);
    const bool done = batch_wait_until(batch, clock_ms() + wait_ms);
    for (size_t i = 0; i < count && done; i++) {
        if (!check_stats(pager, copies[i], batch, i * STATS, peeks + i * STATS))
            continue;
        signatures[suspects] = signature_of(peeks + i * STATS, STATS);
        copies[suspects++] = copies[i];
    }
    batch_free(batch);
    check_contents(pager, copies, signatures, suspects, clock_ms() + wait_ms);
}
