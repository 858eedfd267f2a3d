/* Copying one inode's data and attributes out of the pool. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/admin/extract.h"
#include "fs/files/acl.h"

enum {
    PIECES = EXTRACT_CHUNK / SECTOR
};

struct copy {
    struct extraction *extraction;
    uint64_t inode;
    int fd;
    bool damaged;
};

static int put(struct copy *copy, const uint8_t *bytes, size_t size, uint64_t offset)
{
    copy->extraction->progress->bytes_written += size;
    return io_posix.write(&io_posix, copy->fd, bytes, size, offset);
}

/* Parts of a file that each lie within one block, and so can be read wholly or not at all. */
struct pieces {
    size_t count;
    struct extent of[PIECES];
    int results[PIECES];
};

/* Locked. Asks for the blocks of the next extent in [*offset, end), and advances *offset. */
static int ask_for_pieces(struct copy *copy, struct reading *reading, uint64_t *offset,
                          uint64_t end, struct pieces *pieces)
{
    struct pool *pool = copy->extraction->pool;
    struct extent extent;
    struct segment segment;
    const int found = extents_of_file(pool_catalog(pool), copy->inode, *offset, end, &extent, 1);
    if (found <= 0) {
        *offset = end;
        return found;
    }
    extent = extent_clip(&extent, *offset, end);
    end = extent.offset + extent.length;
    /* One that is in no commit yet has no row, and any size of piece will do for it. */
    const size_t payload = store_segment(pool_store(pool), extent.segment, &segment)
                               ? SECTOR
                               : segment_payload(&segment);
    int error = 0;
    for (*offset = extent.offset; *offset < end && pieces->count < PIECES && !error;) {
        const uint64_t within = (extent.position + (*offset - extent.offset)) % payload;
        struct extent *piece = &pieces->of[pieces->count];
        int *result = &pieces->results[pieces->count];
        *piece = extent_clip(&extent, *offset, *offset + payload - within);
        error = store_read_add(reading, piece, copy->extraction->chunk + pieces->count++ * SECTOR,
                               result);
        *offset += piece->length;
        if (error == -EIO) {
            *result = error;
            error = 0;
        }
    }
    return error;
}

/* Copies every block that can be had of a range in which some cannot. */
static int salvage(struct copy *copy, uint64_t offset, uint64_t end)
{
    struct pool *pool = copy->extraction->pool;
    int error = 0;
    while (offset < end && !error) {
        struct pieces pieces = {0};
        catalog_lock(pool_catalog(pool));
        struct reading *reading = store_read_begin(pool_store(pool));
        error = reading ? ask_for_pieces(copy, reading, &offset, end, &pieces) : -ENOMEM;
        catalog_unlock(pool_catalog(pool), 0);
        const int finished = reading ? store_read_finish(reading) : 0;
        if (error || finished)
            return error == -EIO ? 0 : error ? error : finished;
        for (size_t i = 0; i < pieces.count && !error; i++) {
            if (!pieces.results[i])
                error = put(copy, copy->extraction->chunk + i * SECTOR, pieces.of[i].length,
                            pieces.of[i].offset);
        }
        if (!error)
            error = progress_report(pool, copy->extraction->progress);
    }
    return error;
}

/* A file that shrank meanwhile just gives less. */
static int copy_range(struct copy *copy, uint64_t offset, size_t size)
{
    struct extraction *extraction = copy->extraction;
    const ssize_t got =
        files_read(pool_files(extraction->pool), copy->inode, extraction->chunk, size, offset);
    if (got != -EIO)
        return got <= 0 ? (int)got : put(copy, extraction->chunk, (size_t)got, offset);
    copy->damaged = true;
    return salvage(copy, offset, offset + size);
}

static int copy_span(struct copy *copy, uint64_t offset, uint64_t end)
{
    struct extraction *extraction = copy->extraction;
    struct progress *progress = extraction->progress;
    int result = 0;
    for (size_t step; offset < end && !result; offset += step) {
        step = min_u64(EXTRACT_CHUNK, end - offset);
        result = copy_range(copy, offset, step);
        progress->done = min_u64(progress->done + step, progress->total);
        if (!result)
            result = progress_report(extraction->pool, progress);
    }
    return result;
}

/* Where the extents cannot be listed, it looks further on in ever longer steps. */
static int copy_spans(struct copy *copy, uint64_t size)
{
    struct files *files = pool_files(copy->extraction->pool);
    int error = 0;
    for (uint64_t offset = 0, step = SECTOR; offset < size && !error;) {
        const int64_t start = files_seek(files, copy->inode, offset, false);
        int64_t end = start < 0 ? start : files_seek(files, copy->inode, (uint64_t)start, true);
        if (end == -EIO && start < 0) {
            copy->damaged = true;
            offset += step;
            step += step / 8;
            continue;
        }
        if (end == -EIO)
            end = start + SECTOR;
        if (end < 0)
            return end == -ENXIO ? 0 : (int)end;
        error = copy_span(copy, (uint64_t)start, min_u64((uint64_t)end, size));
        offset = (uint64_t)end;
        step = SECTOR;
    }
    return error;
}

bool extract_has_data(struct extraction *extraction, uint64_t number)
{
    struct catalog *catalog = pool_catalog(extraction->pool);
    struct extent extent;
    catalog_lock(catalog);
    return catalog_unlock(catalog, extents_of_file(catalog, number, 0, INT64_MAX, &extent, 1)) > 0;
}

int extract_data(struct extraction *extraction, const struct inode *inode, int fd, bool *damaged)
{
    struct copy copy = {extraction, inode->number, fd, false};
    if (inode->lost)
        return salvage(&copy, 0, INT64_MAX);
    const int error = copy_spans(&copy, inode->size);
    *damaged |= copy.damaged;
    return error ? error : ftruncate(fd, (off_t)inode->size) ? -errno : 0;
}

/* ---- Attributes ---- */

static int put_xattr(const struct spot *spot, const char *name, const void *value, size_t size)
{
    if (spot->fd >= 0)
        return fsetxattr(spot->fd, name, value, size, 0);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", spot->directory, spot->name);
    return lsetxattr(path, name, value, size, 0);
}

/* The access ACL goes last, because it may take away the right to set the others. */
static int copy_xattrs(struct extraction *extraction, uint64_t number, const struct spot *spot)
{
    struct files *files = pool_files(extraction->pool);
    const int size = files_xattr_list(files, number, true, extraction->names);
    for (int last = 0; last < 2; last++) {
        for (int at = 0; at < size; at += (int)strlen(extraction->names + at) + 1) {
            const char *name = extraction->names + at;
            if ((strcmp(name, ACL_ACCESS_NAME) == 0) != last)
                continue;
            const int length =
                files_xattr_get(files, number, name, extraction->chunk, EXTRACT_CHUNK);
            if (length >= 0 && put_xattr(spot, name, extraction->chunk, (size_t)length))
                extraction->refused[REFUSED_XATTR]++;
            if (length < 0 && length != -ENODATA)
                return length;
        }
    }
    return size < 0 ? size : 0;
}

/* A change of owner clears setuid bits and capabilities, so it comes first. */
void extract_attributes(struct extraction *extraction, const struct inode *inode,
                        const struct spot *spot)
{
    /* The copy of a lost inode stays its maker's, and private. */
    if (inode->lost)
        return;
    const struct timespec times[2] = {inode->atime, inode->mtime};
    const bool open = spot->fd >= 0;
    mode_t mode = inode->mode & ALLPERMS;
    if (open ? fchown(spot->fd, inode->uid, inode->gid)
             : fchownat(spot->directory, spot->name, inode->uid, inode->gid, AT_SYMLINK_NOFOLLOW)) {
        extraction->refused[REFUSED_OWNER]++;
        mode &= ~(mode_t)(S_ISDIR(inode->mode) ? 0 : S_ISUID | S_ISGID);
    }
    extraction->unread_attributes += copy_xattrs(extraction, inode->number, spot) != 0;
    if (!S_ISLNK(inode->mode) &&
        (open ? fchmod(spot->fd, mode)
              : fchmodat(spot->directory, spot->name, mode, AT_SYMLINK_NOFOLLOW)))
        extraction->refused[REFUSED_MODE]++;
    if (open ? futimens(spot->fd, times)
             : utimensat(spot->directory, spot->name, times, AT_SYMLINK_NOFOLLOW))
        extraction->refused[REFUSED_TIMES]++;
}
