/* Checkpoints: moving the logged pages into the database files, and emptying the logs. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

/* The copies that take part in one step. */
struct replica_set {
    size_t count;
    struct copy *copies[DISKS_MAX];
};

/* Runs the batch and frees it. Copies with a failed op drop out of the replica set. */
static void run_step(struct pager *pager, struct replica_set *replicas, struct batch *batch)
{
    pager_assert_commit_locked(pager);
    batch_wait(batch);
    size_t kept = 0;
    for (size_t i = 0; i < replicas->count; i++) {
        struct copy *copy = replicas->copies[i];
        const int error = batch_error(batch, copy_disk(copy));
        if (error)
            copy_note_failure(pager, copy, error);
        else
            replicas->copies[kept++] = copy;
    }
    replicas->count = kept;
    batch_free(batch);
}

/* Collects the copies that are at the last commit, opening them for writing where needed. */
static struct replica_set gather_replicas(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    struct replica_set replicas = {0};
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        struct copy *copy = &pager->copies[i];
        if (copy_is_writable_at(copy, &pager->stamp) &&
            (copy->writable || !copy_reopen(pager, copy)))
            replicas.copies[replicas.count++] = copy;
    }
    return replicas;
}

/* Makes a batch whose memory holds copies of the pages. */
static struct batch *batch_of_pages(const struct pager *pager, size_t ops,
                                    const struct map_slot *pages, size_t count)
{
    struct batch *batch = pages ? batch_new(pager->set, ops, count * PAGE) : NULL;
    for (size_t i = 0; batch && i < count; i++)
        memcpy(batch_memory(batch) + i * PAGE, pages[i].pointer, PAGE);
    return batch;
}

/*
 * Adds the writes of logged pages to one database. A page that it already has is skipped: that came
 * from another copy's log, so nothing on this disk could repair a torn write. Page 1 is left for
 * the caller to write last, because its stamp says that the whole file has reached that commit.
 */
static void update_database(struct batch *batch, const struct copy *copy,
                            const struct map_slot *pages, size_t count)
{
    for (size_t from = 1, to; from < count; from = to + (to == from)) {
        const uint32_t first = (uint32_t)pages[from].key;
        for (to = from; to < count && pages[to].key == first + (to - from) &&
                        page_sequence(pages[to].pointer) > copy->base;)
            to++;
        if (to > from && copy->files[page_file(first)])
            batch_write(batch, copy->files[page_file(first)], batch_memory(batch) + from * PAGE,
                        (to - from) * PAGE, page_index(first) * PAGE);
    }
    if (copy->files[COPY_MAP])
        batch_sync(batch, copy->files[COPY_MAP]);
    batch_sync(batch, copy->files[COPY_DATABASE]);
}

static int guard_copies(struct pager *pager, struct replica_set *replicas)
{
    struct batch *batch =
        batch_new(pager->set, replicas->count * GUARD_OPS, replicas->count * sizeof(struct guard));
    if (!batch)
        return -ENOMEM;
    for (size_t i = 0; i < replicas->count; i++)
        copy_guard(pager, replicas->copies[i], batch, replicas->copies[i]->files[COPY_LOG],
                   (struct guard *)batch_memory(batch) + i);
    run_step(pager, replicas, batch);
    return 0;
}

static int write_databases(struct pager *pager, struct replica_set *replicas)
{
    pager_assert_commit_locked(pager);
    size_t count;
    struct map_slot *pages = pager_list_logged(pager, 0, &count);
    struct batch *batch = batch_of_pages(pager, replicas->count * (count + 2), pages, count);
    struct batch *last = batch_of_pages(pager, replicas->count * 3, pages, count ? 1 : 0);
    for (size_t i = 0; batch && last && i < replicas->count; i++) {
        if (replicas->copies[i]->base != pager->stamp.sequence)
            update_database(batch, replicas->copies[i], pages, count);
    }
    free(pages);
    if (!batch || !last) {
        batch_free(batch);
        batch_free(last);
        return -ENOMEM;
    }
    run_step(pager, replicas, batch);

    for (size_t i = 0; i < replicas->count; i++) {
        struct file *db = replicas->copies[i]->files[COPY_DATABASE];
        if (replicas->copies[i]->base == pager->stamp.sequence)
            continue;
        batch_write(last, db, batch_memory(last), PAGE, 0);
        batch_sync(last, db);
        batch_truncate(last, db, (uint64_t)pager->stamp.page_count * PAGE);
    }
    run_step(pager, replicas, last);

    /* The database now has all that the log holds, even if restarting the log fails. */
    for (size_t i = 0; i < replicas->count; i++) {
        replicas->copies[i]->base = pager->stamp.sequence;
        replicas->copies[i]->log_end = PAGE;
        replicas->copies[i]->end_known = true;
    }
    return 0;
}

/* Leaves the size of each log in `sizes`, by the index of its disk. */
static int measure_logs(struct pager *pager, struct replica_set *replicas,
                        uint64_t sizes[DISKS_MAX])
{
    struct batch *batch =
        batch_new(pager->set, replicas->count, replicas->count * sizeof(struct peek));
    if (!batch)
        return -ENOMEM;
    struct peek *peeks = (struct peek *)batch_memory(batch);
    for (size_t i = 0; i < replicas->count; i++) {
        peeks[i] = (struct peek){.name = CATALOG_LOG};
        batch_peek_stat(batch, replicas->copies[i]->files[COPY_LOG], &peeks[i]);
    }
    batch_wait(batch);
    for (size_t i = 0; i < replicas->count; i++)
        sizes[disk_index(copy_disk(replicas->copies[i]))] =
            batch_op(batch, i)->result ? 0 : peeks[i].stat.size;
    run_step(pager, replicas, batch);
    return 0;
}

/*
 * Empties the logs, which keep up to `keep` bytes allocated. `wipe` also zeroes their old frames,
 * which may belong to a history that was dropped.
 */
static int restart_logs(struct pager *pager, struct replica_set *replicas, uint64_t keep, bool wipe)
{
    pager_assert_commit_locked(pager);
    uint64_t sizes[DISKS_MAX];
    const size_t size = wipe ? keep : PAGE;
    struct batch *batch = batch_new(pager->set, replicas->count * 3, size);
    int error = batch ? measure_logs(pager, replicas, sizes) : -ENOMEM;
    if (!error)
        error = pager_fetch(pager, 1, false, memset(batch_memory(batch), 0, size));
    if (error) {
        batch_free(batch);
        return error;
    }
    for (size_t i = 0; i < replicas->count; i++) {
        struct file *log = replicas->copies[i]->files[COPY_LOG];
        uint64_t *log_size = &sizes[disk_index(copy_disk(replicas->copies[i]))];
        if (*log_size > (wipe ? keep : log_size_for(keep))) {
            *log_size = keep;
            batch_truncate(batch, log, keep);
        }
        batch_write(batch, log, batch_memory(batch), max_u64(min_u64(size, *log_size), PAGE), 0);
        batch_sync(batch, log);
    }
    run_step(pager, replicas, batch);
    for (size_t i = 0; i < replicas->count; i++)
        copy_reserve_log(pager, replicas->copies[i],
                         sizes[disk_index(copy_disk(replicas->copies[i]))]);
    return 0;
}

int pager_checkpoint(struct pager *pager, unsigned quorum, uint64_t keep, bool wipe)
{
    pager_assert_commit_locked(pager);
    int error = pager_catch_up(pager);
    if (error)
        return error;
    struct replica_set replicas = gather_replicas(pager);
    error = guard_copies(pager, &replicas);
    if (!error)
        error = write_databases(pager, &replicas);
    if (!error)
        error = restart_logs(pager, &replicas, keep, wipe);
    if (error || !replicas.count || replicas.count < quorum)
        return error;
    lock_acquire(&pager->lock);
    for (size_t i = 0; i < DISKS_MAX; i++)
        pager->copies[i].in_sync = false;
    for (size_t i = 0; i < replicas.count; i++)
        replicas.copies[i]->in_sync = true;
    for (size_t i = 0; i < DISKS_MAX; i++)
        pager->copies[i].complete &= pager->copies[i].in_sync;
    map_clear_pointers(&pager->logged);
    pager->base = pager->stamp.sequence;
    lock_release(&pager->lock);
    return 0;
}

void copy_reserve_log(struct pager *pager, struct copy *copy, uint64_t size)
{
    pager_assert_commit_locked(pager);
    copy->log_size = max_u64(size, LOG_RESERVED);
    size = max_u64(size, PAGE);
    if (size >= LOG_RESERVED)
        return;
    /* Through a separate struct file, so that ENOSPC here does not fail the log's next write. */
    struct file *log = file_new(file_handle(copy->files[COPY_LOG]), FOLDER_ROOT, CATALOG_LOG);
    struct batch *batch = log ? batch_new(pager->set, 2, LOG_RESERVED) : NULL;
    if (batch) {
        batch_open_to_write(batch, log);
        batch_write(batch, log, memset(batch_memory(batch), 0, LOG_RESERVED), LOG_RESERVED - size,
                    size);
        batch_start(batch);
    }
    batch_free(batch);
    file_release(log);
}

int pager_start_writing(struct pager *pager, unsigned quorum)
{
    pager_assert_commit_locked(pager);
    return pager_checkpoint(pager, quorum, LOG_RESERVED, true);
}

void pager_finish(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    if (!pager->unsettled)
        pager_checkpoint(pager, 1, LOG_RESERVED, true);
}
