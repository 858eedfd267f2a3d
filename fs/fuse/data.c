/* Requests on the data of files: READ, WRITE, FALLOCATE and COPY_FILE_RANGE. */
#include <errno.h>
#include <fcntl.h>
#include <linux/falloc.h>

#include "fs/base/bytes.h"
#include "fs/fuse/internal.h"
#include "fs/fuse/privileges.h"
#include "fs/kernel/reply_batch.h"
#include "fs/os/bulk.h"

/*
 * The most that one copy request does. Its reply has 32 bits for the count, yet older kernels ask
 * for more. The limit is a whole number of pages.
 */
#define COPY_MAX ((size_t)4095 << 20)

void request_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                  struct fuse_file_info *file)
{
    /*
     * The kernel pads a short read with zeros, up to its own size of the file, only in the page
     * cache. A direct read needs the pool to have that size.
     */
    if (file->flags & O_DIRECT)
        pending_sizes_store(frontend_of(request)->pending_sizes, number);
    char *buffer = bulk_alloc(size);
    const int error = buffer ? check_current(request, number) : -ENOMEM;
    const ssize_t got =
        error ? error : files_read(files_of(request), number, buffer, size, (uint64_t)offset);
    if (got < 0)
        fuse_reply_err(request, (int)-got);
    else
        fuse_reply_buf(request, buffer, (size_t)got);
    bulk_free(buffer);
}

static void record_write_error(struct frontend *frontend, fuse_ino_t number, const char *data,
                               size_t size, uint64_t offset, int error)
{
    struct write_error refused = {
        .number = number, .error = error, .offset = offset, .end = offset + size};
    struct inode inode;
    const uint64_t stored = files_get(frontend->files, number, &inode) ? 0 : inode.size;
    if (refused.end > stored) {
        refused.kernel_size =
            max_u64(refused.end, pending_sizes_cancel(frontend->pending_sizes, number));
        refused.zeros = write_errors_are_zeros(data, offset, max_u64(offset, stored), refused.end);
    }
    write_errors_record(frontend->write_errors, &refused);
    write_errors_await_refresh(frontend->write_errors, number);
}

/* The checks that every change of a file's data from `offset` on must pass. */
static int check_write(fuse_req_t request, fuse_ino_t number, off_t offset, const char *data,
                       size_t size)
{
    const int error = check_current(request, number);
    return error ? error
                 : write_errors_check(frontend_of(request)->write_errors, number,
                                      fuse_req_ctx(request)->pid, (uint64_t)offset, data, size);
}

void request_write(fuse_req_t request, fuse_ino_t number, const char *data, size_t size,
                   off_t offset, struct fuse_file_info *file)
{
    int error = check_write(request, number, offset, data, size);
    if (!error)
        error = privileges_drop_for_write(request, number);
    size_t done = 0;
    for (ssize_t put = 1; !error && put && done < size;) {
        put = files_write(files_of(request), number, data + done, size - done,
                          (uint64_t)offset + done, !file->writepage);
        done += put > 0 ? (size_t)put : 0;
        error = put < 0 ? (int)put : 0;
    }
    if (error && error != -ESTALE && file->writepage)
        record_write_error(frontend_of(request), number, data, size, (uint64_t)offset, error);
    /*
     * Only some writes may be answered as short. The kernel would take a short write of cached
     * pages for a complete one, and turn a short direct write into EIO.
     */
    if (error && (file->writepage || file->flags & O_DIRECT || !done))
        fuse_reply_err(request, -error);
    else if (file->writepage && size < REPLY_BATCH_SMALL)
        reply_batch_hold(request, done);
    else
        fuse_reply_write(request, done);
}

void request_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t size,
                       struct fuse_file_info *file)
{
    (void)file;
    const int clearing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
    const int ours = (mode & clearing ? RANGE_CLEAR : 0) |
                     (mode & FALLOC_FL_PUNCH_HOLE ? 0 : RANGE_RESERVE) |
                     (mode & FALLOC_FL_KEEP_SIZE ? 0 : RANGE_EXTEND);
    int error = mode & ~(clearing | FALLOC_FL_KEEP_SIZE) ? -EOPNOTSUPP : 0;
    if (!error)
        error = check_write(request, number, ours & RANGE_EXTEND ? offset + size : 0, NULL, 0);
    if (!error)
        error = files_allocate(files_of(request), number, (unsigned)ours, (uint64_t)offset,
                               (uint64_t)size);
    fuse_reply_err(request, -error);
}

void request_copy(fuse_req_t request, fuse_ino_t source, off_t from,
                  struct fuse_file_info *source_file, fuse_ino_t target, off_t to,
                  struct fuse_file_info *target_file, size_t size, int flags)
{
    (void)source_file, (void)target_file, (void)flags;
    int error = check_current(request, source);
    if (!error)
        error = check_write(request, target, to, NULL, 1);
    const int64_t done = error ? error
                               : files_copy(files_of(request), source, (uint64_t)from, target,
                                            (uint64_t)to, min_u64(size, COPY_MAX));
    /*
     * The kernel asks only for bytes within its own size of the source, which dirty pages further
     * on may have raised beyond the pool's. A count of 0 would pass for the end of the file.
     * EOPNOTSUPP makes the kernel do the copy itself.
     */
    if (done <= 0)
        fuse_reply_err(request, done ? (int)-done : EOPNOTSUPP);
    else
        fuse_reply_write(request, (size_t)done);
}
