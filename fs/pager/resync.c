/* Resync: writing a whole new catalog copy to a disk, under temporary names, and installing it. */
#include <errno.h>
#include <stdio.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

struct resync {
    struct pager *pager;
    struct disk_handle *handle;
    struct file *files[COPY_FILES];
    uint32_t holes; /* database pages that no copy has */
};

/* Writes `count` pages from `first` on as a new file, durably. */
static int write_file(struct resync *resync, struct file *file, uint32_t first, uint32_t count)
{
    struct pager *pager = resync->pager;
    int error = 0;
    uint32_t done = 0;
    do {
        const uint32_t pages = (uint32_t)min_u64(CHUNK_PAGES, count - done);
        struct batch *batch = batch_new(pager->set, 3, (size_t)pages * PAGE);
        const int missing =
            batch ? pager_load(pager, first + done, pages, EFFORT_NEWEST, batch_memory(batch))
                  : -ENOMEM;
        if (missing < 0) {
            batch_free(batch);
            return missing;
        }
        resync->holes += first < MAP_FIRST ? (uint32_t)missing : 0;
        if (!done)
            batch_create(batch, file);
        if (pages)
            batch_write(batch, file, batch_memory(batch), (size_t)pages * PAGE,
                        (uint64_t)done * PAGE);
        done += pages;
        if (done == count)
            batch_sync(batch, file);
        error = batch_finish(batch);
    } while (done < count && !error);
    return error;
}

static bool has_other_in_sync(const struct pager *pager, const struct copy *target)
{
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        const struct copy *copy = &pager->copies[i];
        if (copy_is_readable(copy) && copy->in_sync && !copy->changed &&
            (copy != target || stamp_equal(&copy->stamp, &pager->stamp)))
            return true;
    }
    return false;
}

/*
 * Renames the old copy to *.old: complete but old, it may be worth more than a new one with holes.
 */
static int set_old_copy_aside(const struct resync *resync)
{
    struct batch *batch = batch_new(resync->pager->set, COPY_FILES, 0);
    int error = batch ? 0 : -ENOMEM;
    for (size_t i = 0; i < COPY_FILES && !error; i++) {
        struct file *file = file_new(resync->handle, FOLDER_ROOT, copy_file_names[i]);
        if (file)
            batch_set_aside(batch, file);
        error = file ? 0 : -ENOMEM;
        file_release(file);
    }
    if (error) {
        batch_free(batch);
        return error;
    }
    return batch_finish(batch);
}

/*
 * Renames the new files into place. The log goes last: a new log beside the old database would lose
 * the old copy's last commits.
 */
static int install(const struct resync *resync)
{
    static const enum copy_file order[] = {COPY_DATABASE, COPY_MAP, COPY_LOG};
    int error = 0;
    for (size_t i = 0; i < COUNT(order) && !error; i++) {
        struct file *file = resync->files[order[i]];
        struct batch *batch = batch_new(resync->pager->set, 3, sizeof(struct owner_guard));
        if (!batch)
            return -ENOMEM;
        owner_guard(batch, file, &resync->pager->claim, (struct owner_guard *)batch_memory(batch));
        batch_install(batch, file);
        batch_sync_folder(batch, file);
        error = batch_finish(batch);
    }
    return error;
}

static int write_copy(struct resync *resync, struct copy *copy)
{
    struct pager *pager = resync->pager;
    const uint64_t generation = disks_generation(pager->set);
    const uint32_t count = pager->stamp.page_count;
    int error = write_file(resync, resync->files[COPY_LOG], 1, 1);
    if (!error && resync->holes)
        return -EIO;
    if (!error)
        error = write_file(resync, resync->files[COPY_DATABASE], 1, count);
    if (!error)
        error = write_file(resync, resync->files[COPY_MAP], MAP_FIRST,
                           pager->mapped ? map_page_count(count) : 0);
    if (error)
        return error;

    /*
     * Accept holes only if a copy that is in sync was readable throughout, so that they are real
     * losses.
     */
    if (resync->holes &&
        (generation != disks_generation(pager->set) || !has_other_in_sync(pager, copy)))
        return -EIO;

    /* From here on the copy's open files may lose their names. */
    lock_acquire(&pager->lock);
    copy->complete = copy->writable = false;
    lock_release(&pager->lock);
    if (resync->holes && copy->stamp.sequence && !stamp_equal(&copy->stamp, &pager->stamp))
        error = set_old_copy_aside(resync);
    return error ? error : install(resync);
}

static void abort_resync(const struct resync *resync)
{
    struct batch *batch = batch_new(resync->pager->set, COPY_FILES, 0);
    for (size_t i = 0; i < COPY_FILES; i++) {
        if (batch && resync->files[i])
            batch_unlink(batch, resync->files[i]);
        file_release(resync->files[i]);
    }
    if (batch)
        batch_finish(batch);
}

int pager_resync(struct pager *pager, struct disk *disk, uint64_t *written)
{
    pager_assert_commit_locked(pager);
    struct copy *copy = &pager->copies[disk_index(disk)];
    const bool lagged = copy->owed;
    int error = lagged ? pager_catch_up(pager) : 0;
    if (error || (lagged && copy_is_writable_at(copy, &pager->stamp) && !copy->damaged))
        return error;
    if (copy->changed && copy_is_readable(copy))
        return -EIO;
    struct resync resync = {.pager = pager, .handle = disk_get_handle(disk)};
    error = resync.handle ? 0 : -ENODEV;
    for (size_t i = 0; i < COPY_FILES && !error; i++) {
        char name[FILE_NAME_MAX];
        snprintf(name, sizeof name, "%s" NEW_SUFFIX, copy_file_names[i]);
        resync.files[i] = file_new(resync.handle, FOLDER_ROOT, name);
        error = resync.files[i] ? 0 : -ENOMEM;
    }
    if (!error)
        error = write_copy(&resync, copy);
    handle_release(resync.handle);
    if (error) {
        abort_resync(&resync);
        copy->changed = error == -EREMCHG;
        return copy->changed ? -EIO : error;
    }

    copy_set_files(pager, copy, resync.files);
    lock_acquire(&pager->lock);
    copy->stamp = pager->stamp;
    copy->base = pager->stamp.sequence;
    copy->log_end = PAGE;
    copy->in_sync = copy->complete = copy->writable = copy->written = copy->end_known = true;
    copy->unread = false;
    copy->damaged = copy->changed = false;
    lock_release(&pager->lock);
    copy_reserve_log(pager, copy, PAGE);
    *written += (pager->stamp.page_count + UINT64_C(1)) * PAGE;
    return 0;
}
