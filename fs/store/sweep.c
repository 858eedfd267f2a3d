/* Sweeping a member: finding the files that no segment needs, and classifying them as strays. */
#include <errno.h>
#include <string.h>

#include "fs/store/internal.h"

/* Returns 1 and sets the kind to replaced or unknown if the file is not needed, and else 0. */
static int classify_by_catalog(struct store *store, struct stray *stray)
{
    struct segment segment;
    catalog_lock(store->catalog);
    const struct open_segment *open = open_segment_find(store, stray->segment);
    const bool is_open = open && id_equal(&open->segment.row.id, &stray->id);
    const int error = store_segment(store, stray->segment, &segment);
    catalog_unlock(store->catalog, 0);
    if (is_open || (error && error != -ENOENT))
        return is_open ? 0 : error;
    const bool known =
        !error && id_equal(&segment.row.id, &stray->id) && stray->shard < segment.row.shards;
    stray->kind = known ? STRAY_REPLACED : STRAY_UNKNOWN;
    return !known || segment.row.disks[stray->shard] != stray->member;
}

/*
 * Refines the stray's kind by the commit that its header names. A corrupt header leaves it unknown.
 */
static int classify_by_header(struct store *store, struct file *file, struct stray *stray)
{
    struct batch *batch = batch_new(store->set, 2, SHARD_HEADER);
    if (!batch)
        return -ENOMEM;
    const struct op *op = batch_open(batch, file);
    batch_wait(batch);
    if (!op->result)
        op = batch_read(batch, file, batch_memory(batch), SHARD_HEADER, 0);
    batch_wait(batch);
    struct stamp origin;
    int error = error_is_shortage((int)op->result) ? (int)op->result : 0;
    if (op->result == SHARD_HEADER && header_origin(batch_memory(batch), &origin) && origin.epoch &&
        header_is_of_pool(batch_memory(batch), &store->pool)) {
        catalog_lock(store->catalog);
        error = stray_judge_origin(store->catalog, &origin, &stray->kind);
        if (stray->kind == STRAY_DROPPED &&
            stray->segment >= catalog_counters(store->catalog)->next_segment)
            stray->kind = STRAY_UNKNOWN;
        catalog_unlock(store->catalog, 0);
    }
    batch_free(batch);
    return error;
}

/*
 * An earlier classification stands: it may rest on a tail seen then, or on the user's choice of
 * history.
 */
static int quarantine_file(struct store *store, struct file *file, struct stray *stray)
{
    lock_assert_held(&store->quarantine.lock);
    struct stray old = *stray;
    catalog_lock(store->catalog);
    const bool classified = !quarantine_get(store, &old) && old.kind != STRAY_REPLACED;
    catalog_unlock(store->catalog, 0);
    if (classified && stray->kind == STRAY_UNKNOWN && !old.keep && old.bytes)
        return 0;
    int error = quarantine_measure(store, stray, &stray->bytes);
    if (error)
        return error;
    if (stray->kind == STRAY_UNKNOWN && !stray->bytes)
        return quarantine_free(store, stray);
    if (stray->kind == STRAY_UNKNOWN && !classified)
        error = classify_by_header(store, file, stray);
    return error ? error : quarantine_put(store, *stray);
}

static int delete_file(struct store *store, struct file *file)
{
    struct batch *batch = batch_new(store->set, 1, 0);
    if (batch)
        batch_unlink(batch, file);
    return batch ? batch_finish(batch) : -ENOMEM;
}

static int sweep_name(struct store *store, struct disk_handle *handle, const char *text)
{
    catalog_assert_commit_locked(store->catalog);
    struct shard_name name;
    bool temporary;
    if (!shard_name_parse(text, &name, &temporary))
        return 0;
    struct stray stray = {.segment = name.number,
                          .id = name.id,
                          .shard = name.shard,
                          .member = handle_member(handle)};
    int result = temporary ? 1 : classify_by_catalog(store, &stray);
    if (result <= 0)
        return result;
    struct file *file = file_new(handle, FOLDER_SHARDS, text);
    if (!file)
        return -ENOMEM;
    lock_acquire(&store->quarantine.lock);
    result = temporary ? delete_file(store, file) : quarantine_file(store, file, &stray);
    lock_release(&store->quarantine.lock);
    file_release(file);
    return result == -ENOENT ? 0 : result;
}

/* Holds the commit lock, as a segment whose deletion is not yet durable must not look stray. */
static int sweep_names(struct store *store, struct disk_handle *handle, const char *names,
                       size_t size)
{
    catalog_commit_lock(store->catalog);
    int error = store->deferred_frees || catalog_failed(store->catalog) ||
                        pager_unsettled(catalog_pager(store->catalog))
                    ? -EAGAIN
                    : 0;
    for (const char *name = names; name < names + size && !error; name += strlen(name) + 1)
        error = sweep_name(store, handle, name);
    catalog_commit_unlock(store->catalog);
    return error;
}

int store_sweep_disk(struct store *store, struct disk *disk, int (*pause)(void *context),
                     void *context)
{
    enum {
        NAMES = 16384
    };
    struct disk_handle *handle = disk_get_handle(disk);
    struct file *folder = handle_writable(handle) ? file_new(handle, FOLDER_SHARDS, ".") : NULL;
    int error = folder ? 0 : -ENODEV;
    for (ssize_t size = 1, round = 0; !error && size > 0; round++) {
        struct batch *batch = batch_new(store->set, 1, NAMES);
        if (!batch) {
            error = -ENOMEM;
            break;
        }
        char *names = (char *)batch_memory(batch);
        const struct op *op =
            round ? batch_list(batch, folder, names, NAMES) : batch_open(batch, folder);
        batch_wait(batch);
        error = batch_error(batch, NULL);
        size = round ? op->result : 1;
        if (!error && round)
            error = sweep_names(store, handle, names, (size_t)size);
        batch_free(batch);
        if (!error && pause)
            error = pause(context);
    }
    file_release(folder);
    handle_release(handle);
    return error;
}
