/*
 * SEEK_DATA and SEEK_HOLE. The kernel asks without writing back its dirty pages, so what is a hole
 * in the pool may be data in the page cache. Before a hole is reported or skipped, the kernel is
 * made to write back that range.
 */
#include <errno.h>
#include <unistd.h>

#include "fs/fuse/internal.h"

struct seek {
    uint64_t number, offset;
    bool hole;
};

/* Writes back from `start` up to the next data that the pool has, or else to the end. */
static int flush_hole(const struct frontend *frontend, uint64_t number, uint64_t start)
{
    const int64_t end = files_seek(frontend->files, number, start, false);
    if (end == (int64_t)start || (end < 0 && end != -ENXIO))
        return end < 0 ? (int)end : 0;
    const off_t length = end < 0 ? 0 : end - (int64_t)start;
    return fuse_lowlevel_notify_inval_inode(frontend->session, number, (off_t)start, length);
}

/* Writeback may fill the hole that was found, so a search for one repeats until it stays put. */
static int64_t find(struct frontend *frontend, const struct seek *seek)
{
    int error = pending_sizes_flush(frontend->pending_sizes, seek->number);
    for (uint64_t at = seek->offset;;) {
        error = error ? error : flush_hole(frontend, seek->number, at);
        const int64_t found =
            error ? error : files_seek(frontend->files, seek->number, at, seek->hole);
        if (found == -ENXIO && at > seek->offset)
            return (int64_t)at;
        if (found < 0 || !seek->hole || (uint64_t)found == at)
            return found;
        at = (uint64_t)found;
    }
}

static void answer(fuse_req_t request, const void *arguments)
{
    const struct seek *seek = arguments;
    const int64_t found = seek->offset > INT64_MAX ? -ENXIO : find(frontend_of(request), seek);
    if (found < 0)
        fuse_reply_err(request, (int)-found);
    else
        fuse_reply_lseek(request, found);
}

void request_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
                   struct fuse_file_info *file)
{
    (void)file;
    const struct seek seek = {number, (uint64_t)offset, whence == SEEK_HOLE};
    if (whence == SEEK_DATA || whence == SEEK_HOLE)
        writeback_submit(frontend_of(request)->writeback,
                         &(struct writeback_task){request, answer, &seek, sizeof seek, {number}});
    else
        fuse_reply_err(request, EINVAL);
}
