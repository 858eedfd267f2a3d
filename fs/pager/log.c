/* Commits: stamping the sealed pages, bringing them to a quorum, and deciding on a checkpoint. */
#include <errno.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

enum {
    LOG_MIN = 1 << 20,
    LOG_MAX = 16 << 20,
    LAG_USUAL = 16 << 20,
    LAG_MAX = 64 << 20
};

static int compare_pages(const void *a, const void *b)
{
    const uint64_t left = ((const struct map_slot *)a)->key;
    const uint64_t right = ((const struct map_slot *)b)->key;
    return (left > right) - (left < right);
}

struct map_slot *pager_list_logged(const struct pager *pager, uint64_t since, size_t *count)
{
    pager_assert_commit_locked(pager);
    struct map_slot *pages = malloc((pager->logged.count + 1) * sizeof *pages);
    size_t cursor = 0;
    *count = 0;
    for (const struct map_slot *slot; pages && (slot = map_next(&pager->logged, &cursor));) {
        if (page_exists((uint32_t)slot->key, pager->stamp.page_count) &&
            page_sequence(slot->pointer) >= since)
            pages[(*count)++] = *slot;
    }
    if (pages)
        qsort(pages, *count, sizeof *pages, compare_pages);
    return pages;
}

void pager_set_claim(struct pager *pager, const struct claim *claim)
{
    pager_assert_commit_locked(pager);
    pager->claim = *claim;
}

void pager_set_epoch(struct pager *pager, uint64_t epoch, uint32_t number)
{
    pager_assert_commit_locked(pager);
    pager->epoch = epoch;
    pager->epoch_number = number;
}

/* Stamps the sealed pages as the next commit. From here on they never change. */
static int stamp_sealed(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    struct stamp stamp = {.sequence = pager->stamp.sequence + 1,
                          .epoch = pager->epoch,
                          .previous = pager->stamp.epoch,
                          .epoch_number = pager->epoch_number,
                          .page_count = pager->sealed_count};
    lock_acquire(&pager->lock);
    int error = pager->mapped ? page_map_prepare(&pager->versions, &stamp, &pager->sealed) : 0;
    size_t cursor = 0;
    for (const struct map_slot *page; (page = map_next(&pager->sealed, &cursor));)
        stamp.frames += page_exists((uint32_t)page->key, stamp.page_count);
    if (!error)
        error = map_reserve(&pager->logged, pager->sealed.count);
    cursor = 0;
    for (struct map_slot *page; !error && (page = map_next(&pager->sealed, &cursor));) {
        if (!page_exists((uint32_t)page->key, stamp.page_count))
            continue;
        page_stamp(page->pointer, pager->seed, (uint32_t)page->key, &stamp);
        struct map_slot *slot = map_insert(&pager->logged, page->key);
        free(slot->pointer);
        slot->pointer = page->pointer;
        page->pointer = NULL;
        map_remove(&pager->lost, page->key);
    }
    if (!error) {
        page_map_commit(&pager->versions, &stamp, &pager->logged);
        map_clear_pointers(&pager->sealed);
        pager->before = pager->stamp;
        pager->stamp = stamp;
        pager->unsettled = true;
    }
    lock_release(&pager->lock);
    return error;
}

unsigned pager_count_holders(const struct pager *pager)
{
    pager_assert_commit_locked(pager);
    unsigned holders = 0;
    for (size_t i = 0; i < disks_count(pager->set); i++)
        holders += copy_is_writable_at(&pager->copies[i], &pager->stamp);
    return holders;
}

static int settle(struct pager *pager, unsigned quorum)
{
    pager_assert_commit_locked(pager);
    if (!pager->unsettled)
        return 0;
    const int error = pager_append(pager, quorum);
    lock_acquire(&pager->lock);
    pager->unsettled = error;
    pager->quorum = quorum;
    lock_release(&pager->lock);
    return error;
}

int pager_write_logs(struct pager *pager, unsigned quorum)
{
    const int error = settle(pager, quorum);
    pager_catch_up(pager);
    return error;
}

uint64_t log_limit(const struct pager *pager)
{
    const uint64_t quarter = (uint64_t)pager->stamp.page_count / 4 * PAGE;
    return min_u64(max_u64(quarter, LOG_MIN), LOG_MAX);
}

/*
 * A checkpoint waits for every copy, so the logs may pass their limit by this much while one lags,
 * and by more if it has stalled. That also bounds the backlog.
 */
static uint64_t lag_allowance(const struct pager *pager)
{
    const uint64_t owed = pager_most_owed(pager) * PAGE;
    return owed ? min_u64(LAG_USUAL + owed, LAG_MAX) : 0;
}

static bool is_checkpoint_due(const struct pager *pager, uint64_t limit)
{
    pager_assert_commit_locked(pager);
    const uint64_t allowance = lag_allowance(pager);
    bool due = false;
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        const struct copy *copy = &pager->copies[i];
        const uint64_t end = copy->log_end + copy->owed * PAGE;
        if (end <= LOG_RESERVED / 2 ||
            !(copy_is_lagging(copy) || copy_is_writable_at(copy, &pager->stamp)))
            continue;
        /* On a full disk the log must stay within its preallocated space. */
        const uint64_t free = disk_health(copy_disk(copy)).free;
        due |= free < LOG_RESERVED || end > limit + min_u64(allowance, free / 2);
    }
    return due;
}

int pager_persist(struct pager *pager, unsigned quorum)
{
    pager_assert_commit_locked(pager);
    int error = settle(pager, quorum);
    if (!error && pager->sealed.count)
        error = stamp_sealed(pager);
    if (!error)
        error = settle(pager, quorum);
    if (error)
        return error;

    /* The commit is durable whether or not this succeeds. */
    const uint64_t limit = log_limit(pager);
    if (is_checkpoint_due(pager, limit))
        pager_checkpoint(pager, quorum, limit, false);
    return 0;
}
