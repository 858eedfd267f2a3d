/* Appending commits to the logs, and checkpointing them into the database files. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

enum {
    LOG_RESERVED = 256 << 10,
    LOG_MIN = 1 << 20,
    LOG_MAX = 16 << 20
};

/* The copies that take part in one step. */
struct replica_set {
    size_t count;
    struct copy *copies[DISKS_MAX];
    int error; /* why a copy dropped out; a full disk takes precedence */
};

static void note_failure(struct replica_set *replicas, int error)
{
    if (!error_is_full(replicas->error))
        replicas->error = error_is_full(error) || error_is_shortage(error) ? error : -EIO;
}

/* Runs the batch and frees it. Copies with a failed op drop out of the replica set. */
static void run_step(struct pager *pager, struct replica_set *replicas, struct batch *batch)
{
    pager_assert_commit_locked(pager);
    batch_wait(batch);
    size_t kept = 0;
    for (size_t i = 0; i < replicas->count; i++) {
        struct copy *copy = replicas->copies[i];
        const int error = batch_error(batch, copy_disk(copy));
        copy->writable = !error;
        if (!error)
            replicas->copies[kept++] = copy;
        else
            note_failure(replicas, error);
        if (error == -ENOENT)
            copy_drop(pager, copy);
        if (error == -EREMCHG)
            copy->changed = true;
    }
    replicas->count = kept;
    batch_free(batch);
}

/*
 * Opens the page map, or creates it for a copy of format 1. On a full disk the copy goes without.
 */
static int open_map(struct pager *pager, struct disk_handle *handle, struct file **map)
{
    int error = -ENOENT;
    for (unsigned create = 0; create < 2 && error == -ENOENT; create++) {
        file_release(*map);
        *map = file_new(handle, FOLDER_ROOT, CATALOG_MAP);
        struct batch *batch = *map ? batch_new(pager->set, 1, 0) : NULL;
        if (!batch)
            return -ENOMEM;
        (create ? batch_create : batch_open_to_write)(batch, *map);
        error = batch_finish(batch);
    }
    if (!error_is_full(error))
        return error;
    file_release(*map);
    *map = NULL;
    return 0;
}

/*
 * Refuses files with hard links, as `cp -al` makes: they are another pool's too. Only a resync may
 * replace them.
 */
static int check_unshared(struct pager *pager, struct copy *copy)
{
    pager_assert_commit_locked(pager);
    struct batch *batch = batch_new(pager->set, COPY_FILES, COPY_FILES * sizeof(struct peek));
    if (!batch)
        return -ENOMEM;
    struct peek *peeks = (struct peek *)batch_memory(batch);
    for (size_t i = 0; i < COPY_FILES; i++) {
        peeks[i] = (struct peek){.name = copy_file_names[i]};
        batch_peek_stat(batch, copy->files[COPY_DATABASE], &peeks[i]);
    }
    batch_wait(batch);
    bool shared = false;
    for (size_t i = 0; i < COPY_FILES; i++)
        shared |= !batch_op(batch, i)->result && peeks[i].stat.links > 1;
    batch_free(batch);
    lock_acquire(&pager->lock);
    copy->complete &= !shared;
    lock_release(&pager->lock);
    return shared ? -EIO : 0;
}

/*
 * Opens a copy for writing and syncs it, since a killed process may have left it unsynced. After a
 * full or lost disk, the caller repeats the failed step from its first write, so that no sync is
 * merely retried.
 */
static int reopen(struct pager *pager, struct copy *copy)
{
    pager_assert_commit_locked(pager);
    struct disk_handle *handle = file_handle(copy->files[COPY_DATABASE]);
    struct file *db = file_new(handle, FOLDER_ROOT, CATALOG_FILE);
    struct file *log = file_new(handle, FOLDER_ROOT, CATALOG_LOG), *map = NULL;
    int error = db && log ? check_unshared(pager, copy) : -ENOMEM;
    if (!error)
        error = open_map(pager, handle, &map);
    struct batch *batch = error ? NULL : batch_new(pager->set, 6, 0);
    if (batch) {
        batch_open_to_write(batch, db);
        batch_open_to_write(batch, log);
        batch_sync(batch, log);
        if (map)
            batch_sync(batch, map);
        batch_sync(batch, db);
        batch_sync_folder(batch, db);
        error = batch_finish(batch);
    } else if (!error) {
        error = -ENOMEM;
    }
    if (error) {
        file_release(db);
        file_release(log);
        file_release(map);
        return error;
    }
    copy_set_files(pager, copy, (struct file *[COPY_FILES]){db, log, map});
    copy->writable = copy->written = true;
    return 0;
}

/* Whether the copy is complete at exactly this commit, and may be written. */
static bool is_writable_at(const struct copy *copy, const struct stamp *stamp)
{
    const struct file *db = copy->files[COPY_DATABASE];
    return db && copy->complete && copy->in_sync && !copy->changed &&
           stamp_equal(&copy->stamp, stamp) && handle_writable(file_handle(db));
}

/* Collects the copies that are at this commit, opening them for writing where needed. */
static struct replica_set gather_replicas(struct pager *pager, const struct stamp *stamp)
{
    pager_assert_commit_locked(pager);
    struct replica_set replicas = {0};
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        struct copy *copy = &pager->copies[i];
        if (!is_writable_at(copy, stamp))
            continue;
        const int error = copy->writable ? 0 : reopen(pager, copy);
        if (error)
            note_failure(&replicas, error);
        else
            replicas.copies[replicas.count++] = copy;
    }
    return replicas;
}

static int compare_pages(const void *a, const void *b)
{
    const uint64_t left = ((const struct map_slot *)a)->key;
    const uint64_t right = ((const struct map_slot *)b)->key;
    return (left > right) - (left < right);
}

/* The logged pages that commits from `since` on wrote, in page order. The caller frees them. */
static struct map_slot *list_logged(const struct pager *pager, uint64_t since, size_t *count)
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

/* Makes a batch whose memory holds copies of the pages, followed by `guards` struct guards. */
static struct batch *batch_of_pages(const struct pager *pager, size_t ops,
                                    const struct map_slot *pages, size_t count, size_t guards)
{
    struct batch *batch =
        pages ? batch_new(pager->set, ops, count * PAGE + guards * sizeof(struct guard)) : NULL;
    for (size_t i = 0; batch && i < count; i++)
        memcpy(batch_memory(batch) + i * PAGE, pages[i].pointer, PAGE);
    return batch;
}

/* ---- Checkpoints ---- */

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
    struct map_slot *pages = list_logged(pager, 0, &count);
    struct batch *batch = batch_of_pages(pager, replicas->count * (count + 2), pages, count, 0);
    struct batch *last = batch_of_pages(pager, replicas->count * 3, pages, count ? 1 : 0, 0);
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
        const uint64_t log_size = sizes[disk_index(copy_disk(replicas->copies[i]))];
        if (log_size > keep + (wipe ? 0 : keep / 4))
            batch_truncate(batch, log, keep);
        batch_write(batch, log, batch_memory(batch), max_u64(min_u64(size, log_size), PAGE), 0);
        batch_sync(batch, log);
    }
    run_step(pager, replicas, batch);
    for (size_t i = 0; i < replicas->count; i++)
        copy_reserve_log(pager, replicas->copies[i],
                         sizes[disk_index(copy_disk(replicas->copies[i]))]);
    return 0;
}

/*
 * Moves the logged pages into the databases. They leave memory only if `quorum` copies took them,
 * and then the other copies are no longer in sync.
 */
static int checkpoint(struct pager *pager, unsigned quorum, uint64_t keep, bool wipe)
{
    pager_assert_commit_locked(pager);
    struct replica_set replicas = gather_replicas(pager, &pager->stamp);
    int error = guard_copies(pager, &replicas);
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

void copy_reserve_log(struct pager *pager, const struct copy *copy, uint64_t size)
{
    pager_assert_commit_locked(pager);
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
    return checkpoint(pager, quorum, LOG_RESERVED, true);
}

void pager_finish(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    if (!pager->unsettled)
        checkpoint(pager, 1, LOG_RESERVED, true);
}

/* ---- Commits ---- */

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
        holders += is_writable_at(&pager->copies[i], &pager->stamp);
    return holders;
}

int pager_retry(struct pager *pager, unsigned quorum)
{
    pager_assert_commit_locked(pager);
    if (!pager->unsettled)
        return 0;
    struct replica_set replicas = gather_replicas(pager, &pager->before);
    size_t count;
    struct map_slot *pages = list_logged(pager, pager->stamp.sequence, &count);
    struct batch *batch =
        batch_of_pages(pager, replicas.count * (GUARD_OPS + 3), pages, count, replicas.count);
    free(pages);
    if (!batch)
        return -ENOMEM;
    struct guard *guards = (struct guard *)(batch_memory(batch) + count * PAGE);
    for (size_t i = 0; i < replicas.count; i++) {
        const struct copy *copy = replicas.copies[i];
        struct file *log = copy->files[COPY_LOG];
        copy_guard(pager, copy, batch, log, &guards[i]);
        batch_write(batch, log, batch_memory(batch), count * PAGE, copy->log_end);
        batch_sync(batch, log);

        /* Whoever claimed the disk meanwhile may have read the log without this commit. */
        owner_guard(batch, log, &pager->claim, &guards[i].owner_after);
    }
    run_step(pager, &replicas, batch);

    lock_acquire(&pager->lock);
    for (size_t i = 0; i < replicas.count; i++) {
        replicas.copies[i]->stamp = pager->stamp;
        replicas.copies[i]->log_end += count * PAGE;
        replicas.copies[i]->end_known = true;
    }
    const unsigned holders = pager_count_holders(pager);
    pager->unsettled = holders < quorum;
    lock_release(&pager->lock);
    return holders >= quorum ? 0 : replicas.error ? replicas.error : -EIO;
}

int pager_persist(struct pager *pager, unsigned quorum)
{
    pager_assert_commit_locked(pager);
    int error = pager_retry(pager, quorum);
    if (!error && pager->sealed.count)
        error = stamp_sealed(pager);
    if (!error)
        error = pager_retry(pager, quorum);
    if (error)
        return error;

    const uint64_t quarter = (uint64_t)pager->stamp.page_count / 4 * PAGE;
    const uint64_t limit = min_u64(max_u64(quarter, LOG_MIN), LOG_MAX);
    bool due = false;
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        const struct copy *copy = &pager->copies[i];
        /* On a full disk the log must stay within its preallocated space. */
        due |= is_writable_at(copy, &pager->stamp) && copy->log_end > LOG_RESERVED / 2 &&
               (copy->log_end > limit || disk_health(copy_disk(copy)).free < LOG_RESERVED);
    }
    /* The commit is durable whether or not this succeeds. */
    if (due)
        checkpoint(pager, quorum, limit, false);
    return 0;
}
