#include "fs/fuse/privileges.h"

#include <errno.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/fuse/internal.h"
#include "fs/kernel/compat.h"

static bool is_outside_group(fuse_req_t request, gid_t group)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || caller->gid == group)
        return false;
    gid_t groups[256];
    const int count = fuse_req_getgroups(request, COUNT(groups), groups);
    for (int i = 0; i < count && i < (int)COUNT(groups); i++) {
        if (groups[i] == group)
            return false;
    }
    return true;
}

/*
 * Returns the SET_NO_ flags for the bits that this caller's change clears, or an error. Unless the
 * group may execute the file, its setgid bit grants nothing, and so survives a change by a member.
 */
static int bits_to_drop(fuse_req_t request, fuse_ino_t number, struct inode *inode)
{
    const int error = files_get(files_of(request), number, inode);
    if (error || S_ISDIR(inode->mode))
        return error;
    const bool setgid =
        inode->mode & S_ISGID && (inode->mode & S_IXGRP || is_outside_group(request, inode->gid));
    return (inode->mode & S_ISUID ? SET_NO_SETUID : 0) | (setgid ? SET_NO_SETGID : 0);
}

/*
 * Two kinds of SETATTR must clear the bits although the kernel does not flag them. They are
 * recognised by setting next to nothing. One sets no field at all, and precedes a write, fallocate
 * or copy that clears the bits. The other is chown(-1, -1), which sets at most a regular file's
 * ctime. The kernel lets anyone send that one, so the permission is checked here.
 */
int privileges_lost_by_setattr(fuse_req_t request, fuse_ino_t number, unsigned fields)
{
    const bool empty = !(fields & ~(unsigned)SET_CTIME);
    if (!empty && !compat_drops_privileges())
        return 0;
    struct inode inode;
    const int lost = bits_to_drop(request, number, &inode);
    if (lost <= 0 || !empty || (!fields && S_ISREG(inode.mode)))
        return lost;
    const uid_t caller = fuse_req_ctx(request)->uid;
    return caller == 0 || caller == inode.uid ? lost : -EPERM;
}

int privileges_drop_for_write(fuse_req_t request, fuse_ino_t number)
{
    struct inode inode;
    const int lost = compat_drops_privileges() ? bits_to_drop(request, number, &inode) : 0;
    return lost <= 0 ? lost : files_set(files_of(request), number, (unsigned)lost, &inode);
}

bool privileges_lost_by_acl(fuse_req_t request, fuse_ino_t number)
{
    if (compat_flags_setxattr())
        return compat_drops_privileges();
    struct inode inode;
    return !files_get(files_of(request), number, &inode) && inode.mode & S_ISGID &&
           is_outside_group(request, inode.gid);
}
