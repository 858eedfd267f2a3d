/*
 * Opening a pager: finds the commit that each copy is at, and picks the newest. The frames (logged
 * pages) of all logs are merged first, so a commit survives if each of its pages is in some log.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

struct commit {
    struct stamp stamp;
    struct map pages;
    uint32_t frames_in[DISKS_MAX];
    struct commit *next; /* with the same sequence number, in another epoch */
};

struct recovery {
    struct pager *pager;
    struct map commits; /* by sequence number */
    struct stamp bases[DISKS_MAX];
    uint64_t db_sizes[DISKS_MAX];
    uint64_t last_sequence;
};

static int add_frame(struct recovery *recovery, size_t disk, const uint8_t *page)
{
    struct stamp stamp;
    const uint32_t number = page_check(page, recovery->pager->seed, &stamp);
    if (!number)
        return 0;
    struct map_slot *slot = map_insert(&recovery->commits, stamp.sequence);
    if (!slot)
        return -ENOMEM;
    struct commit *commit = slot->pointer;
    while (commit && commit->stamp.epoch != stamp.epoch)
        commit = commit->next;
    if (!commit) {
        commit = malloc(sizeof *commit);
        if (!commit)
            return -ENOMEM;
        *commit = (struct commit){.stamp = stamp, .next = slot->pointer};
        slot->pointer = commit;
    }
    commit->frames_in[disk]++;
    recovery->last_sequence = max_u64(recovery->last_sequence, stamp.sequence);
    slot = map_insert(&commit->pages, number);
    if (slot && !slot->pointer && (slot->pointer = malloc(PAGE)))
        memcpy(slot->pointer, page, PAGE);
    return slot && slot->pointer ? 0 : -ENOMEM;
}

/* The stamp of the page 1 that a file starts with; sequence 0 if it has none. */
static int read_head(struct pager *pager, struct copy *copy, enum copy_file which,
                     struct stamp *stamp)
{
    struct file *file = copy->files[which];
    struct batch *batch = NULL;
    const int error = file ? copy_read_pages(pager->set, file, 0, 1, &batch) : 0;
    if (error || !batch || page_check(batch_memory(batch), pager->seed, stamp) != 1)
        *stamp = (struct stamp){0};
    copy->unread |= batch && batch_error(batch, NULL);
    batch_free(batch);
    return error;
}

static int read_copy(struct recovery *recovery, size_t disk, uint64_t log_size)
{
    struct pager *pager = recovery->pager;
    struct copy *copy = &pager->copies[disk];
    struct stamp in_db, in_log;
    int error = read_head(pager, copy, COPY_DATABASE, &in_db);
    if (!error)
        error = read_head(pager, copy, COPY_LOG, &in_log);
    if (error)
        return error;
    recovery->bases[disk] = in_db.sequence ? in_db : in_log;
    copy->base = recovery->bases[disk].sequence;
    copy->complete = in_db.sequence && in_log.sequence &&
                     recovery->db_sizes[disk] >= (uint64_t)in_db.page_count * PAGE;
    copy->log_end = round_up(max_u64(log_size, PAGE), PAGE);
    for (uint64_t at = 1; at < log_size / PAGE && !error; at += CHUNK_PAGES) {
        const size_t count = min_u64(CHUNK_PAGES, log_size / PAGE - at);
        struct batch *batch = NULL;
        error = copy_read_pages(pager->set, copy->files[COPY_LOG], at, count, &batch);
        copy->unread |= batch && batch_error(batch, NULL);
        for (size_t i = 0; i < count && !error; i++)
            error = add_frame(recovery, disk, batch_memory(batch) + i * PAGE);
        batch_free(batch);
    }
    return error;
}

static int open_file(struct copy *copy, struct disk_handle *handle, enum copy_file which,
                     uint64_t *size)
{
    struct file **file = &copy->files[which];
    struct batch *batch = batch_new(disk_set(handle_disk(handle)), 1, 0);
    *file = batch ? file_new(handle, FOLDER_ROOT, copy_file_names[which]) : NULL;
    int error = -ENOMEM;
    if (*file) {
        const struct op *op = batch_open(batch, *file);
        batch_wait(batch);
        error = (int)op->result;
        *size = op->size;
    }
    batch_free(batch);
    if (error) {
        file_release(*file);
        *file = NULL;
        copy->unread |= error != -ENOENT && which != COPY_MAP;
    }
    return error_is_shortage(error) ? error : 0;
}

static int open_copy(struct recovery *recovery, struct disk *disk)
{
    const size_t index = disk_index(disk);
    struct copy *copy = &recovery->pager->copies[index];
    struct disk_handle *handle = disk_get_handle(disk);
    if (!handle)
        return 0;
    uint64_t sizes[COPY_FILES] = {0};
    struct file *root = file_new(handle, FOLDER_ROOT, ".");
    int error = root ? copy_take_signature(recovery->pager, copy, root) : -ENOMEM;
    file_release(root);
    for (enum copy_file i = 0; i < COPY_FILES && !error; i++)
        error = open_file(copy, handle, i, &sizes[i]);
    handle_release(handle);
    recovery->db_sizes[index] = sizes[COPY_DATABASE];
    return error ? error : read_copy(recovery, index, sizes[COPY_LOG]);
}

static const struct commit *commits_at(const struct recovery *recovery, uint64_t sequence)
{
    const struct map_slot *slot = sequence ? map_find(&recovery->commits, sequence) : NULL;
    return slot ? slot->pointer : NULL;
}

static bool is_whole(const struct commit *commit)
{
    return commit->pages.count == commit->stamp.frames;
}

/*
 * Picks a complete commit that follows `at`: one with frames in this disk's log, else the newest.
 */
static const struct commit *successor(const struct recovery *recovery, const struct stamp *at,
                                      size_t disk)
{
    const struct commit *next = NULL;
    for (const struct commit *commit = commits_at(recovery, at->sequence + 1); commit;
         commit = commit->next) {
        if (!is_whole(commit) || !stamp_follows(&commit->stamp, at))
            continue;
        const bool own = commit->frames_in[disk], next_own = next && next->frames_in[disk];
        if (!next || (own == next_own ? stamp_newer(&commit->stamp, &next->stamp) : own))
            next = commit;
    }
    return next;
}

/* Advances a copy's stamp from its database's commit to the last that has frames in its own log. */
static void advance(const struct recovery *recovery, size_t disk)
{
    struct copy *copy = &recovery->pager->copies[disk];
    bool complete = copy->complete;
    copy->stamp = recovery->bases[disk];
    for (const struct commit *next = copy->base ? successor(recovery, &copy->stamp, disk) : NULL;
         next; next = successor(recovery, &next->stamp, disk)) {
        complete &= next->frames_in[disk] >= next->stamp.frames;
        if (next->frames_in[disk]) {
            copy->stamp = next->stamp;
            copy->complete = complete;
        }
    }
}

/*
 * Walks back from the chosen commit, loading each page's last version into `logged`. Marks a copy
 * as in sync if its database is at one of the commits on the way.
 */
static int replay(struct recovery *recovery)
{
    struct pager *pager = recovery->pager;
    for (struct stamp at = pager->stamp;;) {
        for (size_t i = 0; i < DISKS_MAX; i++)
            pager->copies[i].in_sync |= at.sequence && stamp_equal(&recovery->bases[i], &at);
        pager->base = at.sequence;
        const struct commit *commit = commits_at(recovery, at.sequence);
        while (commit && commit->stamp.epoch != at.epoch)
            commit = commit->next;
        if (!commit || !is_whole(commit))
            return 0;
        size_t cursor = 0;
        for (struct map_slot *page; (page = map_next(&commit->pages, &cursor));) {
            struct map_slot *slot = map_insert(&pager->logged, page->key);
            if (!slot)
                return -ENOMEM;
            if (!slot->pointer) {
                slot->pointer = page->pointer;
                page->pointer = NULL;
            }
        }
        at = (struct stamp){.sequence = at.sequence - 1, .epoch = commit->stamp.previous};
    }
}

static int recover(struct recovery *recovery, struct disk *const *disks, size_t count,
                   const struct disk *keep)
{
    struct pager *pager = recovery->pager;
    for (size_t i = 0; i < count; i++) {
        const int error = open_copy(recovery, disks[i]);
        if (error)
            return error;
    }
    for (size_t i = 0; i < count; i++) {
        const struct copy *copy = &pager->copies[disk_index(disks[i])];
        advance(recovery, disk_index(disks[i]));
        if (keep ? disks[i] == keep : stamp_newer(&copy->stamp, &pager->stamp))
            pager->stamp = copy->stamp;
    }
    if (!pager->stamp.sequence)
        return -ENOENT;
    pager->page_count = pager->sealed_count = pager->stamp.page_count;

    /* By invariant P1, a frame two commits on proves that the one between was acknowledged. */
    uint64_t reached = 0;
    for (size_t i = 0; i < DISKS_MAX; i++)
        reached = max_u64(reached, pager->copies[i].stamp.sequence);
    pager->lost_commits = recovery->last_sequence > reached + 1;
    return replay(recovery);
}

static int read_copies(struct pager *pager, struct disk *const *disks, size_t count,
                       const struct disk *keep)
{
    struct recovery recovery = {.pager = pager};
    const int error = recover(&recovery, disks, count, keep);
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(&recovery.commits, &cursor));) {
        for (struct commit *commit = slot->pointer, *next; commit; commit = next) {
            next = commit->next;
            map_clear_pointers(&commit->pages);
            free(commit);
        }
    }
    map_clear(&recovery.commits);
    return error;
}

int pager_open(struct disks *set, const struct id *pool, struct disk *const *disks, size_t count,
               const struct disk *keep, struct pager **pager)
{
    int error = pager_create(set, pool, pager);
    if (!error)
        error = read_copies(*pager, disks, count, keep);
    if (!error)
        error = pager_load_versions(*pager);
    if (error) {
        pager_free(*pager);
        *pager = NULL;
    }
    return error;
}

/*
 * Updates `copy` from what was `found` on its disk. After a failed sync a disk may show more than
 * is durable. So a copy that we wrote resumes from where we know it to be durable, and one that
 * cannot resume must be written anew.
 */
static void take_copy(struct pager *pager, struct copy *copy, const struct copy *found,
                      bool ancestor)
{
    pager_assert_commit_locked(pager);
    const bool resumes = ancestor && copy->written && copy->complete && !copy->changed &&
                         found->complete && found->base >= copy->base &&
                         found->stamp.sequence >= copy->stamp.sequence;
    lock_acquire(&pager->lock);
    if (!resumes) {
        copy->stamp = found->stamp;
        copy->base = found->base;
        copy->log_end = copy->log_size = found->log_end;
        copy->owed = 0;
        copy->signature = found->signature;
        copy->in_sync = ancestor && found->base && found->base >= pager->base;
        copy->complete = found->complete && copy->in_sync && !copy->written && !pager->epoch;
        copy->end_known = false;
        copy->damaged = pager->mapped && !found->files[COPY_MAP];
    }
    copy->unread = found->unread;
    copy->writable = false;
    copy->changed = false;
    lock_release(&pager->lock);
}

int pager_adopt(struct pager *pager, struct disk *disk, bool ancestor)
{
    pager_assert_commit_locked(pager);
    struct pager *scratch;
    int error = pager_create(pager->set, &(struct id){0}, &scratch);
    if (error)
        return error;
    scratch->seed = pager->seed;
    copy_await_append(pager, &pager->copies[disk_index(disk)]);
    error = read_copies(scratch, &disk, 1, NULL);
    struct copy *copy = &pager->copies[disk_index(disk)],
                *found = &scratch->copies[disk_index(disk)];
    if (!error || error == -ENOENT) {
        error = copy->complete && !found->unread && (error ? copy->written : found->complete) &&
                found->stamp.sequence < copy->stamp.sequence;
        copy_set_files(pager, copy, (struct file *[COPY_FILES]){NULL});
        take_copy(pager, copy, found, ancestor);
        copy_set_files(pager, copy, found->files);
        memset(found->files, 0, sizeof found->files);
    }
    pager_free(scratch);
    return error;
}
