/* Opening a copy's files for writing. */
#include <errno.h>

#include "fs/pager/internal.h"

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
 * After a full or lost disk, the caller repeats the failed step from its first write, so that no
 * sync is merely retried.
 */
int copy_reopen(struct pager *pager, struct copy *copy)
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
