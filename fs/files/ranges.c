/* Operations on ranges of files that move no data: seeking holes, fallocate and cloning. */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/files/internal.h"

enum {
    BATCH = 64,
    /* Bounds how long one copy keeps the catalog's lock. */
    MOST_SHARED = 4096
};

static bool is_too_far(uint64_t offset, uint64_t size)
{
    return offset > INT64_MAX || size > INT64_MAX - offset;
}

static int save_modified(struct files *files, struct inode *inode)
{
    inode->mtime = inode->ctime = clock_wall();
    return inode_update(files->catalog, inode);
}

/* ---- Finding holes ---- */

static int64_t next_data(struct files *files, const struct inode *inode, uint64_t offset)
{
    struct extent first;
    const int count =
        extents_of_file(files->catalog, inode->number, offset, inode->size, &first, 1);
    if (count <= 0)
        return count ? count : -ENXIO;
    return (int64_t)max_u64(offset, first.offset);
}

static int64_t next_hole(struct files *files, const struct inode *inode, uint64_t offset)
{
    if (inode->stored == inode->size)
        return (int64_t)inode->size;
    struct extent found[BATCH];
    for (int count = BATCH; count == BATCH && offset < inode->size;) {
        count = extents_of_file(files->catalog, inode->number, offset, inode->size, found, BATCH);
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++) {
            if (found[i].offset > offset)
                return (int64_t)offset;
            offset = found[i].offset + found[i].length;
        }
    }
    return (int64_t)min_u64(offset, inode->size);
}

int64_t files_seek(struct files *files, uint64_t number, uint64_t offset, bool hole)
{
    struct inode inode;
    catalog_lock(files->catalog);
    int64_t result = node_get_regular(files, number, &inode);
    if (!result)
        result = data_is_trusted(files, number) ? 0 : -EIO;
    if (!result && offset >= inode.size)
        result = -ENXIO;
    if (!result)
        result = hole ? next_hole(files, &inode, offset) : next_data(files, &inode, offset);
    catalog_unlock(files->catalog, 0);
    return result;
}

int64_t data_count_holes(struct files *files, uint64_t number, uint64_t offset, uint64_t end)
{
    catalog_assert_locked(files->catalog);
    struct extent found[BATCH];
    uint64_t holes = end - offset;
    for (int count = BATCH; count == BATCH && offset < end;) {
        count = extents_of_file(files->catalog, number, offset, end, found, BATCH);
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++) {
            const struct extent part = extent_clip(&found[i], offset, end);
            holes -= part.length;
            offset = part.offset + part.length;
        }
    }
    return (int64_t)holes;
}

/* ---- Punching holes, and reserving space ---- */

/*
 * What the file must have reserved once a range has so many `holes`. Earlier reservations may be
 * for the same range, so the sum is bounded by all the holes that the file has up to there.
 */
static uint64_t reservation_after(const struct inode *inode, uint64_t end, uint64_t holes,
                                  uint64_t cleared)
{
    const uint64_t all_holes = max_u64(inode->size, end) - inode->stored + cleared;
    return max_u64(inode->reserved, min_u64(inode->reserved + holes + cleared, all_holes));
}

static int allocate(struct files *files, struct inode *inode, unsigned mode, uint64_t offset,
                    uint64_t end)
{
    catalog_assert_locked(files->catalog);
    const int64_t counted = data_count_holes(files, inode->number, offset, end);
    if (counted < 0)
        return (int)counted;
    const uint64_t holes = (uint64_t)counted,
                   cleared = mode & RANGE_CLEAR ? end - offset - holes : 0;
    int error = 0;
    if (mode & RANGE_RESERVE) {
        const uint64_t wanted = reservation_after(inode, end, holes, cleared);
        error = reserve_check_growth(files, wanted - inode->reserved);
        if (!error)
            error = reserve_set(files, inode, wanted);
    } else if (mode & RANGE_CLEAR) {
        error = reserve_use(files, inode, holes);
    }
    if (!error && cleared)
        error = data_clear(files, inode, offset, end);
    if (mode & RANGE_EXTEND)
        inode->size = max_u64(inode->size, end);
    return error ? error : save_modified(files, inode);
}

static int try_allocate(struct files *files, uint64_t number, unsigned mode, uint64_t offset,
                        uint64_t end)
{
    struct inode inode;
    int error = change_begin(files, mode & RANGE_RESERVE);
    if (!error)
        error = node_get_regular(files, number, &inode);
    if (!error)
        error = allocate(files, &inode, mode, offset, end);
    return change_end(files, error);
}

int files_allocate(struct files *files, uint64_t number, unsigned mode, uint64_t offset,
                   uint64_t size)
{
    if (!size || is_too_far(offset, size))
        return size ? -EFBIG : -EINVAL;
    int error = mode & RANGE_CLEAR ? discard_prepare(files, number, offset) : 0;
    if (!error && mode & (RANGE_RESERVE | RANGE_EXTEND))
        error = lost_check_write(files, number, offset, size);
    if (!error)
        error = try_allocate(files, number, mode, offset, offset + size);
    if (!error_is_full(error) || files_commit(files))
        return error;
    /* The commit has freed what was deleted. */
    disks_check(files->set, 1000);
    return try_allocate(files, number, mode, offset, offset + size);
}

/* ---- Sharing ---- */

struct sharing {
    struct inode target;
    uint64_t source, at, end; /* what is left of the source */
    uint64_t shift;           /* from there to the target's offsets, modulo 2^64 */
};

static int share_batch(struct files *files, struct sharing *job)
{
    struct extent found[BATCH];
    const int count = extents_of_file(files->catalog, job->source, job->at, job->end, found, BATCH);
    if (count < 0)
        return count;
    const uint64_t stop =
        count < BATCH ? job->end
                      : min_u64(job->end, found[BATCH - 1].offset + found[BATCH - 1].length);
    int error = data_clear(files, &job->target, job->at + job->shift, stop + job->shift);
    for (int i = 0; i < count && !error; i++) {
        struct extent part = extent_clip(&found[i], job->at, stop);
        part.inode = job->target.number;
        part.offset += job->shift;
        job->target.stored += part.length;
        error = extents_add(files->catalog, &part);
    }
    job->target.size = max_u64(job->target.size, stop + job->shift);
    job->at = stop;
    return error;
}

static int share(struct files *files, struct sharing *job, uint64_t target, uint64_t size)
{
    catalog_assert_locked(files->catalog);
    struct inode source;
    int error = node_get_regular(files, job->source, &source);
    if (!error)
        error = node_get_regular(files, target, &job->target);
    if (error || !size || job->at >= source.size)
        return error;
    size = min_u64(size, source.size - job->at);
    job->end = job->at + size;
    const uint64_t to = job->at + job->shift;
    if (is_too_far(to, size))
        return -EFBIG;
    if (target == job->source && to < job->end && job->at < to + size)
        return -EINVAL;
    const uint64_t stored = job->target.stored;
    files->replacing |= stored && to < job->target.size;
    error = lost_note_copy(files, job->source, target);
    for (unsigned shared = 0; !error && job->at < job->end && shared < MOST_SHARED; shared += BATCH)
        error = share_batch(files, job);
    if (!error && job->target.stored > stored)
        error = reserve_use(files, &job->target, job->target.stored - stored);
    return error ? error : save_modified(files, &job->target);
}

/* As for a write. Callers ask for more than the source has, so only what it has counts. */
static int check_target(struct files *files, const struct sharing *job, uint64_t target,
                        uint64_t size)
{
    if (!lost_check(files, target))
        return 0;
    struct inode source;
    const int error = files_get(files, job->source, &source);
    if (error || job->at >= source.size)
        return error;
    const uint64_t to = job->at + job->shift, length = min_u64(size, source.size - job->at);
    return is_too_far(to, length) ? -EFBIG : lost_check_write(files, target, to, length);
}

int64_t files_copy(struct files *files, uint64_t source, uint64_t from, uint64_t target,
                   uint64_t to, uint64_t size)
{
    struct sharing job = {.source = source, .at = from, .shift = to - from};
    int error = discard_prepare(files, target, to);
    if (!error)
        error = lost_check(files, source);
    if (!error)
        error = check_target(files, &job, target, size);
    if (error)
        return error;
    error = change_begin(files, true);
    if (!error)
        error = share(files, &job, target, size);
    change_end(files, error);
    return error ? error : (int64_t)(job.at - from);
}
