/* Reading and writing file data. */
#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/files/internal.h"
#include "fs/files/move.h"

void files_observe(struct files *files, const struct files_observer *observer)
{
    catalog_lock(files->catalog);
    files->observer = observer ? *observer : (struct files_observer){0};
    catalog_unlock(files->catalog, 0);
}

bool data_is_rewritten(const struct files *files, uint64_t number)
{
    return files->rewritten[number % REWRITTEN_BITS / 64] >> number % 64 & 1;
}

static void mark_rewritten(struct files *files, uint64_t number)
{
    if (!data_is_rewritten(files, number))
        files->rewritten[number % REWRITTEN_BITS / 64] |= UINT64_C(1) << number % 64;
}

static int clear_extents(struct files *files, struct inode *inode, uint64_t offset, uint64_t end)
{
    mark_rewritten(files, inode->number);
    if (!inode->stored || offset >= inode->size)
        return 0;
    uint64_t freed = 0;
    const int error = extents_clear(files->catalog, inode->number, offset, end, &freed);
    inode->stored -= freed;
    return error;
}

int data_clear(struct files *files, struct inode *inode, uint64_t offset, uint64_t end)
{
    catalog_assert_locked(files->catalog);
    const uint64_t stored = inode->stored;
    const int error = clear_extents(files, inode, offset, end);
    /* A file with no name was discarded when it lost the last. */
    if (inode->links && inode->stored < stored)
        discard_note(files, inode->number);
    return error;
}

bool data_is_trusted(struct files *files, uint64_t number)
{
    catalog_assert_locked(files->catalog);
    return !catalog_failed(files->catalog) || !data_is_rewritten(files, number);
}

/* Asks for every extent of [offset, end), and fills the holes between them with zeros. */
static int plan_read(struct files *files, struct reading *reading, uint64_t number, uint8_t *out,
                     uint64_t offset, uint64_t end)
{
    catalog_assert_locked(files->catalog);
    struct extent found[64];
    uint64_t at = offset;
    for (int count = COUNT(found); at < end && count == COUNT(found);) {
        count = extents_of_file(files->catalog, number, at, end, found, COUNT(found));
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++) {
            if (i && found[i].offset < at)
                return -EIO;
            const struct extent part = extent_clip(&found[i], at, end);
            memset(out + (at - offset), 0, part.offset - at);
            const int error = store_read_add(reading, &part, out + (part.offset - offset), NULL);
            if (error)
                return error;
            at = part.offset + part.length;
        }
    }
    memset(out + (at - offset), 0, end - at);
    return 0;
}

ssize_t files_read(struct files *files, uint64_t number, void *out, size_t size, uint64_t offset)
{
    struct inode inode;
    struct reading *reading = NULL;
    readahead_before_read(files->readahead, number, offset, size);
    catalog_lock(files->catalog);
    int error = node_get_regular(files, number, &inode);
    if (!data_is_trusted(files, number))
        error = -EIO;
    size = error || offset >= inode.size ? 0 : min_u64(size, inode.size - offset);
    if (size && files->observer.read)
        files->observer.read(files->observer.context, &inode, offset, offset + size);
    if (size) {
        reading = store_read_begin(files->store);
        error = reading ? plan_read(files, reading, number, out, offset, offset + size) : -ENOMEM;
    }
    catalog_unlock(files->catalog, 0);
    const int finished = reading ? store_read_finish(reading) : 0;
    return error ? error : finished ? finished : (ssize_t)size;
}

static int apply_pending(struct files *files, struct inode *inode,
                         const struct pending_extent *pending)
{
    const struct extent *extent = &pending->extent;
    const uint64_t end = extent->offset + extent->length;
    const uint64_t stored = inode->stored;
    int error = clear_extents(files, inode, extent->offset, end);
    const uint64_t replaced = stored - inode->stored;
    inode->stored += extent->length;
    if (!error)
        error = reserve_use(files, inode, inode->stored - stored);
    inode->size = max_u64(inode->size, end);
    if (pending->touch)
        inode->mtime = inode->ctime = pending->time;
    if (!error && files->observer.wrote)
        files->observer.wrote(files->observer.context, inode, extent, replaced);
    return error ? error : extents_add(files->catalog, extent);
}

/* Applies the consecutive pending extents of one file, and advances *at past them. */
static int apply_to_file(struct files *files, const struct pending_extent **at,
                         const struct pending_extent *end)
{
    struct inode inode = {0};
    int error = node_get(files, (*at)->extent.inode, &inode);
    const struct inode old = inode;
    bool touched = false;
    for (; !error && *at < end && (*at)->extent.inode == inode.number; ++*at) {
        error = apply_pending(files, &inode, *at);
        touched |= (*at)->touch;
    }
    /* Cached pages that only replace older data leave the inode as it was. */
    if (error || (!touched && inode.size == old.size && inode.stored == old.stored))
        return error;
    return inode_update(files->catalog, &inode);
}

int data_apply_pending(void *context, const struct pending_extent *list, size_t count)
{
    struct files *files = context;
    catalog_assert_locked(files->catalog);
    int error = 0;
    for (const struct pending_extent *at = list; !error && at < list + count;)
        error = apply_to_file(files, &at, list + count);
    if (!error)
        change_count_pages(files);
    return error;
}

static uint64_t *data_end_slot(struct files *files, uint64_t number)
{
    return &files->data_end[number % COUNT(files->data_end)];
}

static int find_data_end(struct files *files, const struct inode *inode)
{
    uint64_t end = inode->stored;
    const int error =
        end && end < inode->size ? extents_end(files->catalog, inode->number, &end) : 0;
    if (!error)
        *data_end_slot(files, inode->number) = end;
    return error;
}

/* A file that was written lately needs no catalog query, unless space is short. */
static int check_write(struct files *files, uint64_t number, uint64_t offset, size_t size)
{
    catalog_assert_locked(files->catalog);
    uint64_t *known = node_writing_slot(files, number);
    if (number && *known == number && reserve_leaves(files, size))
        return 0;
    struct inode inode;
    int error = extent_writer_catch_up(files->catalog);
    if (!error)
        error = node_get_regular(files, number, &inode);
    if (!error && *known != number)
        error = find_data_end(files, &inode);
    if (error)
        return error;
    *known = number;
    return reserve_check_write(files, &inode, offset, size);
}

static bool overwrites(struct files *files, uint64_t number, uint64_t offset)
{
    return offset < *data_end_slot(files, number);
}

/* Takes the catalog's lock even when it fails. */
static int begin_write(struct files *files, uint64_t number, uint64_t offset, size_t size)
{
    int error = change_begin_writing(files);
    if (!error)
        error = check_write(files, number, offset, size);
    if (error || !overwrites(files, number, offset) || !discard_must_wait(files, number))
        return error;
    change_end(files, 0);
    const int refused = discard_wait(files, number);
    error = change_begin_writing(files);
    return refused ? refused : error ? error : check_write(files, number, offset, size);
}

/* What the store takes before it refuses stays written. */
static int append(struct files *files, struct pending_extent *pending, const uint8_t *data,
                  size_t size, uint64_t offset, size_t *done)
{
    catalog_assert_locked(files->catalog);
    while (*done < size) {
        pending->extent.offset = offset + *done;
        const int error =
            store_append(files->store, data + *done, size - *done, false, &pending->extent);
        if (error)
            return error;
        if (overwrites(files, pending->extent.inode, pending->extent.offset)) {
            store_mark_replacing(files->store, &pending->extent);
            discard_note(files, pending->extent.inode);
        }
        *done += pending->extent.length;
        mark_rewritten(files, pending->extent.inode);
        extent_writer_add(files->catalog, pending);
    }
    return 0;
}

static int write_some(struct files *files, uint64_t number, const uint8_t *data, size_t size,
                      uint64_t offset, bool touch, size_t *done)
{
    struct pending_extent pending = {.extent.inode = number, .touch = touch};
    if (files->writable)
        store_throttle(files->store);
    int error = begin_write(files, number, offset + *done, size - *done);
    if (touch)
        pending.time = clock_wall();
    if (!error)
        error = append(files, &pending, data, size, offset, done);
    change_end(files, 0);
    return error;
}

ssize_t files_write(struct files *files, uint64_t number, const void *data, size_t size,
                    uint64_t offset, bool touch)
{
    if (offset > INT64_MAX || size > INT64_MAX - offset)
        return -EFBIG;
    size_t done = 0;
    int error = lost_check_write(files, number, offset, size);
    if (error)
        return error;
    error = write_some(files, number, data, size, offset, touch, &done);
    if (error_is_full(error))
        disks_retry_full(files->set, true);
    /* Deleted data is freed only by a commit, and the disks may have more space than last seen. */
    if (error_is_full(error) && !files_commit(files)) {
        disks_check(files->set, 1000);
        store_make_space(files->store, size - done);
        error = write_some(files, number, data, size, offset, touch, &done);
    }
    /* Compaction frees dead space. The last try is for what others freed meanwhile. */
    struct space_search search = {0};
    for (bool may_help = true; may_help && error_is_full(error);) {
        may_help = files_make_space(files, &search);
        store_make_space(files->store, size - done);
        error = write_some(files, number, data, size, offset, touch, &done);
    }
    if (catalog_failed(files->catalog))
        return -EIO;
    return done ? (ssize_t)done : error;
}
