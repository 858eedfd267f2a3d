/* Requests on the bytes of files. */
#include <errno.h>
#include <fcntl.h>
#include <linux/falloc.h>
#include <unistd.h>

#include "fs/base/bulk.h"
#include "fs/mount/privileges.h"
#include "fs/mount/requests_internal.h"

void request_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                  struct fuse_file_info *file)
{
    (void)file;
    char *buffer = bulk_alloc(size);
    const ssize_t got =
        buffer ? files_read(files_of(request), number, buffer, size, (uint64_t)offset) : -ENOMEM;
    if (got < 0)
        fuse_reply_err(request, (int)-got);
    else
        fuse_reply_buf(request, buffer, (size_t)got);
    bulk_free(buffer);
}

static void refuse_next_write(struct served *served, fuse_ino_t number, int error)
{
    refusals_note(&served->refusals, number, error);
    /* A negative offset drops the attributes alone, and waits for nothing. */
    fuse_lowlevel_notify_inval_inode(served->session, number, -1, 0);
}

void request_write(fuse_req_t request, fuse_ino_t number, const char *data, size_t size,
                   off_t offset, struct fuse_file_info *file)
{
    const int error = privileges_drop_for_write(request, number);
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    size_t done = 0;
    ssize_t put;
    do {
        put = files_write(files_of(request), number, data + done, size - done,
                          (uint64_t)offset + done, !file->writepage);
        done += put > 0 ? (size_t)put : 0;
    } while (put > 0 && done < size);
    if (put < 0 && file->writepage)
        refuse_next_write(fuse_req_userdata(request), number, (int)put);
    /* The kernel takes a short write of cached pages for a whole one, and a direct one for EIO. */
    if (put < 0 && (file->writepage || file->flags & O_DIRECT || !done))
        fuse_reply_err(request, (int)-put);
    else
        fuse_reply_write(request, done);
}

void request_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset, off_t size,
                       struct fuse_file_info *file)
{
    (void)file;
    const int clearing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
    const unsigned ours = (mode & clearing ? RANGE_CLEAR : 0) |
                          (mode & FALLOC_FL_PUNCH_HOLE ? 0 : RANGE_RESERVE) |
                          (mode & FALLOC_FL_KEEP_SIZE ? 0 : RANGE_EXTEND);
    const int error =
        mode & ~(clearing | FALLOC_FL_KEEP_SIZE)
            ? -EOPNOTSUPP
            : files_allocate(files_of(request), number, ours, (uint64_t)offset, (uint64_t)size);
    fuse_reply_err(request, -error);
}

void request_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
                   struct fuse_file_info *file)
{
    (void)file;
    struct served *served = fuse_req_userdata(request);
    if (whence != SEEK_DATA && whence != SEEK_HOLE) {
        fuse_reply_err(request, EINVAL);
        return;
    }
    seeks_submit(&served->seeks, &(struct seek){.request = request,
                                                .session = served->session,
                                                .files = served->files,
                                                .number = number,
                                                .offset = (uint64_t)offset,
                                                .hole = whence == SEEK_HOLE});
}

void request_copy(fuse_req_t request, fuse_ino_t source, off_t from,
                  struct fuse_file_info *source_file, fuse_ino_t target, off_t to,
                  struct fuse_file_info *target_file, size_t size, int flags)
{
    (void)source_file, (void)target_file, (void)flags;
    const int64_t done =
        files_copy(files_of(request), source, (uint64_t)from, target, (uint64_t)to, size);
    /*
     * The kernel asks only for bytes within its own size of the source, which dirty pages further
     * on may have raised. Nothing copied must not pass for the end, so it is told to copy by
     * itself.
     */
    if (done <= 0)
        fuse_reply_err(request, done ? (int)-done : EOPNOTSUPP);
    else
        fuse_reply_write(request, (size_t)done);
}
