/*
 * SETATTR, which also truncates. A truncate that extends a file may have overtaken cached writes,
 * and its size must then wait for them: see fs/kernel/pending_sizes.h. The kernel's cache is probed
 * to tell, so such a truncate is answered from the probe's callback.
 */
#include <errno.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/fuse/internal.h"
#include "fs/fuse/privileges.h"
#include "fs/kernel/cache_probe.h"

struct truncation {
    struct cache_probe probe;
    fuse_req_t request;
    uint64_t number;
    unsigned fields;
    struct inode wanted;
    uint64_t pool_size; /* before the truncate */
};

static void finish(struct truncation *truncation, bool defer)
{
    struct frontend *frontend = frontend_of(truncation->request);
    const int error = pending_sizes_truncate(frontend->pending_sizes, truncation->number,
                                             truncation->fields, defer, &truncation->wanted);
    if (!error)
        write_errors_on_truncate(frontend->write_errors, truncation->number);
    reply_attributes(truncation->request, error, &truncation->wanted);
}

static void on_first_byte(struct cache_probe *probe, bool cached)
{
    finish((struct truncation *)probe, cached);
    free(probe);
}

/* The truncate has overtaken writes if the kernel has the last or the first added byte cached. */
static void on_last_byte(struct cache_probe *probe, bool cached)
{
    const struct truncation *truncation = (struct truncation *)probe;
    probe->answered = on_first_byte;
    if (cached)
        on_first_byte(probe, true);
    else
        cache_probe_send(frontend_of(truncation->request)->session, probe, truncation->number,
                         truncation->pool_size);
}

static void truncate_file(struct truncation *truncation)
{
    struct frontend *frontend = frontend_of(truncation->request);
    const pid_t caller = fuse_req_ctx(truncation->request)->pid;
    const uint64_t size = truncation->wanted.size;
    struct inode inode;
    int error = files_get(frontend->files, truncation->number, &inode);
    /* The server's own truncate only brings the kernel's size down to the pool's. */
    if (write_errors_is_corrector(frontend->write_errors, caller)) {
        if (!error && !write_errors_wants_correction(frontend->write_errors, truncation->number))
            error = -ECANCELED;
        reply_attributes(truncation->request, error, &inode);
        return;
    }
    if (!error)
        error =
            write_errors_check(frontend->write_errors, truncation->number, caller, size, NULL, 0);
    if (error) {
        fuse_reply_err(truncation->request, -error);
        return;
    }
    truncation->pool_size = inode.size;
    struct truncation *copy = size > inode.size ? malloc(sizeof *copy) : NULL;
    if (copy) {
        *copy = *truncation;
        cache_probe_send(frontend->session, &copy->probe, truncation->number, size - 1);
    } else {
        finish(truncation, false);
    }
}

static unsigned fields_of(int asked)
{
    static const struct {
        int theirs;
        unsigned ours;
    } flags[] = {
        {FUSE_SET_ATTR_MODE, SET_MODE},
        {FUSE_SET_ATTR_UID, SET_UID},
        {FUSE_SET_ATTR_GID, SET_GID},
        {FUSE_SET_ATTR_SIZE, SET_SIZE},
        {FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW, SET_ATIME},
        {FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW, SET_MTIME},
        {FUSE_SET_ATTR_CTIME, SET_CTIME},
    };
    unsigned fields = 0;
    for (size_t i = 0; i < COUNT(flags); i++)
        fields |= asked & flags[i].theirs ? flags[i].ours : 0;
    return fields;
}

void request_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int asked,
                     struct fuse_file_info *file)
{
    (void)file;
    unsigned fields = fields_of(asked);
    const int lost = check_current(request, number)
                         ? -ESTALE
                         : privileges_lost_by_setattr(request, number, fields);
    if (lost < 0) {
        fuse_reply_err(request, -lost);
        return;
    }
    fields |= (unsigned)lost;
    struct inode inode = {
        .mode = wanted->st_mode,
        .uid = wanted->st_uid,
        .gid = wanted->st_gid,
        .size = (uint64_t)wanted->st_size,
        .atime = asked & FUSE_SET_ATTR_ATIME_NOW ? clock_wall() : wanted->st_atim,
        .mtime = asked & FUSE_SET_ATTR_MTIME_NOW ? clock_wall() : wanted->st_mtim,
        .ctime = wanted->st_ctim,
    };
    if (fields & SET_SIZE)
        truncate_file(&(struct truncation){{on_last_byte}, request, number, fields, inode, 0});
    else
        reply_attributes(request, files_set(files_of(request), number, fields, &inode), &inode);
}
