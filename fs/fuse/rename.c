/*
 * Requests that give a file another name. That is how programs publish one, often while it is still
 * open. So its cached writes are taken first: no commit then has the name without the bytes.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/fuse/internal.h"

struct naming {
    struct inode moved, other; /* a mode of 0 means none. Of a link, only the number is known. */
    uint64_t parent, new_parent;
    unsigned flags;
    char name[NAME_MAX + 1], new_name[NAME_MAX + 1];
};

static int copy_name(char out[NAME_MAX + 1], const char *name)
{
    return snprintf(out, NAME_MAX + 1, "%s", name) > NAME_MAX ? -ENAMETOOLONG : 0;
}

/*
 * Writing pages back also drops them. So unless the file `replaces` another, this starts where the
 * pool's bytes first give out, and a file that was written long ago stays cached.
 */
static int take_cached_writes(struct served *served, const struct inode *inode, bool replaces)
{
    if (!S_ISREG(inode->mode))
        return 0;
    const uint64_t start = replaces || inode->stored < inode->size ? 0 : inode->size;
    fuse_lowlevel_notify_inval_inode(served->session, inode->number, (off_t)start, 0);
    const int error = growth_settle(served->growth, inode->number);
    /* A file that is short of what was written must not take a sound one's place unnoticed. */
    return !replaces ? 0 : error ? error : write_errors_take(served->write_errors, inode->number);
}

/* The kernel holds what it renames. */
static void find(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    if (files_lookup(files, parent, name, inode))
        *inode = (struct inode){0};
    else
        files_forget(files, inode->number, 1);
}

/* The kernel's copy of a moved directory's listing would go on naming the old parent as "..". */
static void drop_listing(const struct served *served, const struct inode *inode)
{
    if (S_ISDIR(inode->mode))
        fuse_lowlevel_notify_inval_inode(served->session, inode->number, 0, 0);
}

static void answer_rename(fuse_req_t request, const void *arguments)
{
    const struct naming *job = arguments;
    struct served *served = served_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    const bool exchange = job->flags & RENAME_EXCHANGE;
    int error = take_cached_writes(served, &job->moved, job->other.mode);
    if (!error && exchange)
        error = take_cached_writes(served, &job->other, true);
    if (!error && job->flags & RENAME_WHITEOUT)
        error = files_rename_whiteout(served->files, job->parent, job->name, job->new_parent,
                                      job->new_name, job->flags, caller->uid, caller->gid);
    else if (!error)
        error = files_rename(served->files, job->parent, job->name, job->new_parent, job->new_name,
                             job->flags);
    if (!error && job->parent != job->new_parent) {
        drop_listing(served, &job->moved);
        if (exchange)
            drop_listing(served, &job->other);
    }
    fuse_reply_err(request, -error);
}

void request_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                    const char *new_name, unsigned flags)
{
    struct naming job = {.parent = parent, .new_parent = new_parent, .flags = flags};
    if (copy_name(job.name, name) || copy_name(job.new_name, new_name)) {
        fuse_reply_err(request, ENAMETOOLONG);
        return;
    }
    find(files_of(request), parent, name, &job.moved);
    find(files_of(request), new_parent, new_name, &job.other);
    const uint64_t exchanged = flags & RENAME_EXCHANGE ? job.other.number : 0;
    writeback_submit(&served_of(request)->writeback,
                     &(struct writeback_task){
                         request, answer_rename, &job, sizeof job, {job.moved.number, exchanged}});
}

/* The kernel asks to link a file that has no name only if O_TMPFILE made it. */
static void answer_link(fuse_req_t request, const void *arguments)
{
    const struct naming *job = arguments;
    struct served *served = served_of(request);
    struct inode inode;
    int error = files_get(served->files, job->moved.number, &inode);
    if (!error)
        error = take_cached_writes(served, &inode, !inode.links);
    if (!error)
        error = (inode.links ? files_link : files_link_unnamed)(
            served->files, job->moved.number, job->new_parent, job->new_name, &inode);
    reply_entry(request, error, &inode);
}

void request_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name)
{
    struct naming job = {.moved.number = number, .new_parent = parent};
    if (copy_name(job.new_name, name))
        fuse_reply_err(request, ENAMETOOLONG);
    else
        writeback_submit(
            &served_of(request)->writeback,
            &(struct writeback_task){request, answer_link, &job, sizeof job, {number}});
}
