/*
 * Appending frames to the logs. A commit waits for its quorum, and briefly for the other copies.
 * One that is not done by then "lags": the frames that it is owed stay in the backlog, and go to it
 * in one write when it is free again. Its stamp moves only once that write is synced.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/pager/internal.h"

enum {
    /* After the quorum, the rest get as long again as that took, and at least this. */
    GRACE_MS = 25,
    POLL_MS = 2,
    /* A slow disk is spared the seeks until it is owed so many frames. */
    DEFERRED_FRAMES = 32,
    /* See size_ahead. */
    SMALL_APPEND = 256 << 10,
    GROWTH = 1 << 20,
    GROWTH_NEEDS_FREE = 32 * GROWTH
};

/* One call's work on the logs. */
struct delivery {
    struct pager *pager;
    unsigned quorum; /* slow disks are spared while the others can make it; 0 spares none */
    int error;       /* why a copy dropped out; a full disk takes precedence */
};

static void set_owed(struct pager *pager, struct copy *copy, size_t frames)
{
    pager_assert_commit_locked(pager);
    lock_acquire(&pager->lock);
    copy->owed = frames;
    lock_release(&pager->lock);
}

static void drop_out(struct delivery *delivery, struct copy *copy, int error)
{
    set_owed(delivery->pager, copy, 0);
    if (!error_is_full(delivery->error))
        delivery->error = error_is_full(error) || error_is_shortage(error) ? error : -EIO;
}

/* ---- The backlog ---- */

size_t pager_most_owed(const struct pager *pager)
{
    size_t most = 0;
    for (size_t i = 0; i < disks_count(pager->set); i++)
        most = max_u64(most, pager->copies[i].owed);
    return most;
}

static void backlog_trim(struct pager *pager)
{
    struct backlog *backlog = &pager->backlog;
    const size_t owed = pager_most_owed(pager);
    /* A copy that is one behind may yet join in the last commit. */
    const size_t kept = min_u64(max_u64(owed, pager->stamp.frames), backlog->count);
    if (!owed) {
        free(backlog->frames);
        *backlog = (struct backlog){0};
    } else if (kept < backlog->count) {
        memmove(backlog->frames, backlog->frames + (backlog->count - kept) * PAGE, kept * PAGE);
        backlog->count = kept;
    }
}

/* Adds the last commit's frames, which all copies that lag are then owed too. */
static int backlog_extend(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    struct backlog *backlog = &pager->backlog;
    size_t count;
    struct map_slot *pages = pager_list_logged(pager, pager->stamp.sequence, &count);
    uint8_t *frames = pages ? realloc(backlog->frames, (backlog->count + count + 1) * PAGE) : NULL;
    if (frames) {
        for (size_t i = 0; i < count; i++)
            memcpy(frames + (backlog->count + i) * PAGE, pages[i].pointer, PAGE);
        *backlog = (struct backlog){frames, backlog->count + count, pager->stamp};
        for (size_t i = 0; i < disks_count(pager->set); i++) {
            if (pager->copies[i].owed)
                set_owed(pager, &pager->copies[i], pager->copies[i].owed + count);
        }
    }
    free(pages);
    return frames ? 0 : -ENOMEM;
}

/* ---- Starting appends ---- */

/*
 * The size to give the log, with zeros, in an append that ends at `end`. Syncing a file that has
 * grown costs the filesystem a journal commit, which would double the time of a small append.
 */
static uint64_t size_ahead(const struct pager *pager, const struct copy *copy, uint64_t end)
{
    if (end <= copy->log_size || end - copy->log_end > SMALL_APPEND ||
        disk_health(copy_disk(copy)).free < GROWTH_NEEDS_FREE)
        return end;
    const uint64_t most = log_size_for(log_limit(pager));
    return end <= most ? min_u64(end + GROWTH, most) : end + GROWTH;
}

/* The frames end at `zeros`, in the batch's memory. */
static void add_append(const struct pager *pager, const struct copy *copy, uint8_t *zeros,
                       struct guard *guard)
{
    const struct append *append = &copy->append;
    const size_t size = append->frames * PAGE;
    const uint64_t end = copy->log_end + size;
    struct file *log = copy->files[COPY_LOG];
    copy_guard(pager, copy, append->batch, log, guard);
    batch_write(append->batch, log, zeros - size, size + (append->log_size - end), copy->log_end);
    batch_sync(append->batch, log);

    /* Whoever claimed the disk meanwhile may have read the log without these commits. */
    owner_guard(append->batch, log, &pager->claim, &guard->owner_after);
}

/* Starts writing all that they are owed to the copies, in one batch. */
static int start_appends(struct pager *pager, struct copy *const *copies, size_t count)
{
    pager_assert_commit_locked(pager);
    const struct backlog *backlog = &pager->backlog;
    size_t size = 0, padding = 0;
    for (size_t i = 0; i < count; i++) {
        struct copy *copy = copies[i];
        const uint64_t end = copy->log_end + copy->owed * PAGE;
        copy->append = (struct append){.stamp = backlog->stamp,
                                       .frames = copy->owed,
                                       .log_size = size_ahead(pager, copy, end)};
        size = max_u64(size, copy->owed * PAGE);
        padding = max_u64(padding, copy->append.log_size - end);
    }
    struct batch *batch = batch_new(pager->set, count * (GUARD_OPS + 3),
                                    size + padding + count * sizeof(struct guard));
    if (!batch)
        return -ENOMEM;
    memcpy(batch_memory(batch), backlog->frames + (backlog->count * PAGE - size), size);
    uint8_t *zeros = memset(batch_memory(batch) + size, 0, padding);
    for (size_t i = 0; i < count; i++) {
        copies[i]->append.batch = batch;
        add_append(pager, copies[i], zeros, (struct guard *)(zeros + padding) + i);
    }
    batch_start(batch);
    return 0;
}

static bool is_slow(const struct pager *pager, size_t index)
{
    return disk_is_slow(disks_at(pager->set, index));
}

static bool may_spare_slow_disks(const struct delivery *delivery)
{
    const struct pager *pager = delivery->pager;
    unsigned others = pager_count_holders(pager);
    for (size_t i = 0; i < disks_count(pager->set); i++)
        others += copy_is_lagging(&pager->copies[i]) && !is_slow(pager, i);
    return delivery->quorum && others >= delivery->quorum;
}

/* Starts an append on each copy that is owed frames and has none under way. */
static int send_owed(struct delivery *delivery)
{
    struct pager *pager = delivery->pager;
    const bool sparing = may_spare_slow_disks(delivery);
    struct copy *copies[DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        struct copy *copy = &pager->copies[i];
        if (!copy->owed || copy->append.batch ||
            (sparing && copy->owed < DEFERRED_FRAMES && is_slow(pager, i)))
            continue;
        const int error = !copy_is_lagging(copy) ? -ENODEV
                          : copy->writable       ? 0
                                                 : copy_reopen(pager, copy);
        if (error)
            drop_out(delivery, copy, error);
        else
            copies[count++] = copy;
    }
    return count ? start_appends(pager, copies, count) : 0;
}

/* ---- Ending them ---- */

void copy_forget_append(struct pager *pager, struct copy *copy)
{
    struct batch *batch = copy->append.batch;
    copy->append.batch = NULL;
    for (size_t i = 0; i < DISKS_MAX && batch; i++) {
        if (pager->copies[i].append.batch == batch)
            return;
    }
    batch_free(batch);
}

static void end_append(struct delivery *delivery, size_t index)
{
    struct pager *pager = delivery->pager;
    struct copy *copy = &pager->copies[index];
    const struct append *append = &copy->append;
    const int error = batch_error(append->batch, disks_at(pager->set, index));
    copy_forget_append(pager, copy);
    if (error) {
        drop_out(delivery, copy, error);
        copy_note_failure(pager, copy, error);
        return;
    }
    lock_acquire(&pager->lock);
    copy->stamp = append->stamp;
    copy->owed -= append->frames;
    copy->log_end += append->frames * PAGE;
    copy->log_size = max_u64(copy->log_size, append->log_size);
    copy->end_known = true;
    lock_release(&pager->lock);
}

/* Takes the results of the appends that have finished or timed out. */
static void collect(struct delivery *delivery)
{
    struct pager *pager = delivery->pager;
    pager_assert_commit_locked(pager);
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        struct copy *copy = &pager->copies[i];
        struct batch *batch = copy->append.batch;
        if (batch && (batch_wait_until(batch, 0) || batch_is_done(batch, disks_at(pager->set, i))))
            end_append(delivery, i);
        if (copy->owed && !copy->append.batch && !copy_is_lagging(copy))
            set_owed(pager, copy, 0);
    }
}

/* Returns at once when the newest append's batch ends, and polls, as an older one may end first. */
static int advance(struct delivery *delivery)
{
    const struct pager *pager = delivery->pager;
    const int error = send_owed(delivery);
    const struct append *newest = NULL;
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        const struct append *append = &pager->copies[i].append;
        if (append->batch && (!newest || append->stamp.sequence > newest->stamp.sequence))
            newest = append;
    }
    if (newest)
        batch_wait_until(newest->batch, clock_ms() + POLL_MS);
    collect(delivery);
    return error;
}

/* Whether a copy that had all earlier commits is still taking the last, at a disk's usual speed. */
static bool awaits_any(const struct pager *pager, const bool level[DISKS_MAX])
{
    bool any = false;
    for (size_t i = 0; i < disks_count(pager->set); i++)
        any |= level[i] && pager->copies[i].append.batch && !is_slow(pager, i);
    return any;
}

int pager_append(struct pager *pager, unsigned quorum)
{
    struct delivery delivery = {.pager = pager, .quorum = quorum};
    const uint64_t start = clock_ms();
    bool level[DISKS_MAX] = {false};
    collect(&delivery);
    int error = stamp_equal(&pager->backlog.stamp, &pager->stamp) ? 0 : backlog_extend(pager);
    for (size_t i = 0; i < disks_count(pager->set) && !error; i++) {
        struct copy *copy = &pager->copies[i];
        level[i] = !copy->owed && copy_is_writable_at(copy, &pager->before);
        if (level[i])
            set_owed(pager, copy, pager->stamp.frames);
    }
    if (!error)
        error = send_owed(&delivery);
    while (!error && pager_count_holders(pager) < quorum && pager_most_owed(pager))
        error = advance(&delivery);
    const uint64_t now = clock_ms(), deadline = now + max_u64(now - start, GRACE_MS);
    while (!error && awaits_any(pager, level) && clock_ms() < deadline)
        error = advance(&delivery);
    backlog_trim(pager);
    if (pager_count_holders(pager) >= quorum)
        return 0;
    return error ? error : delivery.error ? delivery.error : -EIO;
}

void pager_collect(struct pager *pager)
{
    collect(&(struct delivery){.pager = pager});
    if (!pager_most_owed(pager))
        backlog_trim(pager);
}

void pager_push(struct pager *pager)
{
    pager_collect(pager);
    send_owed(&(struct delivery){.pager = pager});
    pager_collect(pager);
}

int pager_catch_up(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    struct delivery delivery = {.pager = pager};
    int error = 0;
    while (!error && pager_most_owed(pager))
        error = advance(&delivery);
    pager_collect(pager);
    return error;
}

void copy_await_append(struct pager *pager, const struct copy *copy)
{
    for (pager_collect(pager); copy->append.batch; pager_collect(pager))
        batch_wait_until(copy->append.batch, clock_ms() + POLL_MS);
}
