/*
 * RENAME and LINK. Programs publish a file by giving it another name, often while it is still open.
 * So the kernel is first made to write back the file's cached pages, and no commit has the new name
 * without the data.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/fuse/internal.h"

/* The arguments of a rename or link, copied so that it can wait in the writeback queue. */
struct name_change {
    struct inode moved, other; /* mode 0 if there is none. A link sets only moved.number. */
    uint64_t parent, new_parent;
    unsigned flags;
    char name[NAME_MAX + 1], new_name[NAME_MAX + 1];
};

static int copy_name(char out[NAME_MAX + 1], const char *name)
{
    return snprintf(out, NAME_MAX + 1, "%s", name) > NAME_MAX ? -ENAMETOOLONG : 0;
}

/*
 * Makes the kernel write back the file's pages, which also drops them from its cache. So, unless
 * the file `replaces` another or has holes, this covers only the pages beyond the pool's size, and
 * a file that was written long ago stays cached.
 */
static int flush_cached_writes(struct frontend *frontend, const struct inode *inode, bool replaces)
{
    if (!S_ISREG(inode->mode))
        return 0;
    const uint64_t start = replaces || inode->stored < inode->size ? 0 : inode->size;
    fuse_lowlevel_notify_inval_inode(frontend->session, inode->number, (off_t)start, 0);
    const int error = pending_sizes_store(frontend->pending_sizes, inode->number);
    /* A file that lacks some of what was written to it must not silently replace a sound one. */
    return !replaces ? 0 : error ? error : write_errors_take(frontend->write_errors, inode->number);
}

/* Looks up a name without keeping a reference. The kernel has one on each file that it renames. */
static void peek_entry(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    if (files_lookup(files, parent, name, inode))
        *inode = (struct inode){0};
    else
        files_forget(files, inode->number, 1);
}

/* Drops a moved directory's cached listing, which would go on giving the old parent as "..". */
static void drop_listing(const struct frontend *frontend, const struct inode *inode)
{
    if (S_ISDIR(inode->mode))
        fuse_lowlevel_notify_inval_inode(frontend->session, inode->number, 0, 0);
}

static void answer_rename(fuse_req_t request, const void *arguments)
{
    const struct name_change *change = arguments;
    struct frontend *frontend = frontend_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    const bool exchange = change->flags & RENAME_EXCHANGE;
    int error = flush_cached_writes(frontend, &change->moved, change->other.mode);
    if (!error && exchange)
        error = flush_cached_writes(frontend, &change->other, true);
    if (!error && change->flags & RENAME_WHITEOUT)
        error =
            files_rename_whiteout(frontend->files, change->parent, change->name, change->new_parent,
                                  change->new_name, change->flags, caller->uid, caller->gid);
    else if (!error)
        error = files_rename(frontend->files, change->parent, change->name, change->new_parent,
                             change->new_name, change->flags);
    if (!error && change->parent != change->new_parent) {
        drop_listing(frontend, &change->moved);
        if (exchange)
            drop_listing(frontend, &change->other);
    }
    fuse_reply_err(request, -error);
}

void request_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                    const char *new_name, unsigned flags)
{
    struct name_change change = {.parent = parent, .new_parent = new_parent, .flags = flags};
    if (copy_name(change.name, name) || copy_name(change.new_name, new_name)) {
        fuse_reply_err(request, ENAMETOOLONG);
        return;
    }
    peek_entry(files_of(request), parent, name, &change.moved);
    peek_entry(files_of(request), new_parent, new_name, &change.other);
    const uint64_t exchanged = flags & RENAME_EXCHANGE ? change.other.number : 0;
    writeback_submit(
        frontend_of(request)->writeback,
        &(struct writeback_task){
            request, answer_rename, &change, sizeof change, {change.moved.number, exchanged}});
}

/* A file with no links comes from O_TMPFILE: the kernel never asks to link a deleted one. */
static void answer_link(fuse_req_t request, const void *arguments)
{
    const struct name_change *change = arguments;
    struct frontend *frontend = frontend_of(request);
    struct inode inode;
    int error = files_get(frontend->files, change->moved.number, &inode);
    if (!error)
        error = flush_cached_writes(frontend, &inode, !inode.links);
    if (!error)
        error = (inode.links ? files_link : files_link_unnamed)(
            frontend->files, change->moved.number, change->new_parent, change->new_name, &inode);
    reply_entry(request, error, &inode);
}

void request_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *name)
{
    struct name_change change = {.moved.number = number, .new_parent = parent};
    if (copy_name(change.new_name, name))
        fuse_reply_err(request, ENAMETOOLONG);
    else
        writeback_submit(
            frontend_of(request)->writeback,
            &(struct writeback_task){request, answer_link, &change, sizeof change, {number}});
}
