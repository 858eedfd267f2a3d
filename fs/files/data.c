/* Reading and writing file data. */
#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/files/internal.h"
#include "fs/files/move.h"

static uint64_t *rewritten_word(struct files *files, uint64_t number)
{
    return &files->rewritten[number % REWRITTEN_BITS / 64];
}

int data_clear(struct files *files, struct inode *inode, uint64_t offset, uint64_t end)
{
    *rewritten_word(files, inode->number) |= UINT64_C(1) << inode->number % 64;
    if (!inode->stored || offset >= inode->size)
        return 0;
    uint64_t freed = 0;
    const int error = extents_clear(files->catalog, inode->number, offset, end, &freed);
    inode->stored -= freed;
    return error;
}

bool data_is_trusted(struct files *files, uint64_t number)
{
    return !catalog_failed(files->catalog) || !(*rewritten_word(files, number) >> number % 64 & 1);
}

/* Asks for every extent of [offset, end), and fills the holes between them with zeros. */
static int plan_read(struct files *files, struct reading *reading, uint64_t number, uint8_t *out,
                     uint64_t offset, uint64_t end)
{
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
    catalog_lock(files->catalog);
    int error = node_get_regular(files, number, &inode);
    if (!data_is_trusted(files, number))
        error = -EIO;
    size = error || offset >= inode.size ? 0 : min_u64(size, inode.size - offset);
    if (size) {
        reading = store_read_begin(files->store);
        error = reading ? plan_read(files, reading, number, out, offset, offset + size) : -ENOMEM;
    }
    catalog_unlock(files->catalog, 0);
    const int finished = reading ? store_read_finish(reading) : 0;
    return error ? error : finished ? finished : (ssize_t)size;
}

static int record_extent(struct files *files, struct inode *inode, const struct extent *extent)
{
    if (!extent->length)
        return 0;
    const uint64_t end = extent->offset + extent->length;
    const uint64_t stored = inode->stored;
    int error = data_clear(files, inode, extent->offset, end);
    inode->stored += extent->length;
    if (!error)
        error = reserve_use(files, inode, inode->stored - stored);
    inode->size = max_u64(inode->size, end);
    return error ? error : extents_add(files->catalog, extent);
}

/* Returns the catalog's errors. The store's go to *refused, with what came before them recorded. */
static int append(struct files *files, struct inode *inode, const uint8_t *data, size_t size,
                  uint64_t offset, size_t *done, int *refused)
{
    struct extent run = {0};
    int error = 0;
    while (*done < size && !error) {
        struct extent piece = {.inode = inode->number, .offset = offset + *done};
        *refused = store_append(files->store, data + *done, size - *done, false, &piece);
        if (*refused)
            break;
        *done += piece.length;
        if (piece.segment == run.segment && piece.position == run.position + run.length &&
            run.length + piece.length <= EXTENT_MAX) {
            run.length += piece.length;
        } else {
            error = record_extent(files, inode, &run);
            run = piece;
        }
    }
    return error ? error : record_extent(files, inode, &run);
}

static int write_some(struct files *files, uint64_t number, const uint8_t *data, size_t size,
                      uint64_t offset, bool touch, size_t *done)
{
    struct inode inode = {0};
    const size_t before = *done;
    int refused = 0;
    store_throttle(files->store);
    int error = change_begin(files, true);
    if (!error)
        error = node_get_regular(files, number, &inode);
    if (!error)
        error = reserve_check_write(files, &inode, offset + before, size - before);
    const struct inode old = inode;
    if (!error)
        error = append(files, &inode, data, size, offset, done, &refused);
    /* Cached pages that only replace older data leave the inode as it was. */
    if (!error && *done > before &&
        (touch || inode.size != old.size || inode.stored != old.stored)) {
        if (touch)
            inode.mtime = inode.ctime = clock_wall();
        error = inode_update(files->catalog, &inode);
    }
    if (error)
        *done = before;
    change_end(files, error);
    return error ? error : refused;
}

ssize_t files_write(struct files *files, uint64_t number, const void *data, size_t size,
                    uint64_t offset, bool touch)
{
    if (offset > INT64_MAX || size > INT64_MAX - offset)
        return -EFBIG;
    size_t done = 0;
    int error = write_some(files, number, data, size, offset, touch, &done);
    /* Deleted data is freed only by a commit, and the disks may have more room than last seen. */
    if (error_is_full(error) && !files_commit(files)) {
        disks_check(files->set, 1000);
        error = write_some(files, number, data, size, offset, touch, &done);
    }
    /* Dead space is room too. The last try is for what others freed meanwhile. */
    for (bool hope = true; hope && error_is_full(error);) {
        hope = files_make_room(files);
        error = write_some(files, number, data, size, offset, touch, &done);
    }
    return done && !catalog_failed(files->catalog) ? (ssize_t)done : error;
}
