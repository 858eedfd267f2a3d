#include "fs/pool/mount_match.h"

#include <string.h>

#include "fs/base/path.h"

static bool shares_mount_with_member(const struct pool *pool, const struct probe_result *probe)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *other = &pool->members[i];
        if (member_is_online(other) && strcmp(other->row.mount, probe->mount) == 0)
            return true;
    }
    return false;
}

/* Format 1 recorded no drive, and some filesystems have no name. Then only the mount can tell. */
enum mount_match mount_match_of(const struct pool *pool, const struct member *member,
                                const struct probe_result *probe)
{
    const struct member_row *row = &member->row;
    const bool known = row->drive && probe->drive, same = known && row->drive == probe->drive;
    if (strcmp(probe->mount, row->mount) != 0)
        return !same && path_within(probe->real, row->mount) &&
                       path_within(row->mount, probe->mount)
                   ? MOUNT_MISSING
                   : MOUNT_MOVED;
    if (same || shares_mount_with_member(pool, probe))
        return MOUNT_SAME;
    return probe->bound ? MOUNT_BOUND : known ? MOUNT_NEW_DRIVE : MOUNT_SAME;
}

void mount_match_explain(enum mount_match match, const struct member *member, const char *path,
                         struct problem *problem)
{
    const char *mount = member->row.mount;
    if (match == MOUNT_NEW_DRIVE)
        problem_describe(problem, false,
                         "%s is now on another filesystem than it was. If that is a new drive, run "
                         "`xorfs rebuild`. If not, mount the right one at %s.",
                         path, mount);
    else if (match == MOUNT_BOUND)
        problem_describe(problem, false,
                         "%s is behind a bind mount that may show the filesystem below its drive, "
                         "so nothing is written to it. Mount the drive, and bind it again. If the "
                         "right drive is there, run `xorfs disk replace POOL %s %s`.",
                         path, path, path);
    else if (match == MOUNT_MOVED)
        problem_describe(
            problem, false,
            "%s was on the filesystem at %s, which is not mounted there now, or is covered "
            "by another, so nothing is written to it. Check the mounts. If they are right, run "
            "`xorfs disk replace POOL %s %s`.",
            path, mount, path, path);
    else
        problem_describe(
            problem, false,
            "%s was on the filesystem at %s, which is not mounted there now, so nothing "
            "is written to it. Mount the drive, or name a directory on another drive to "
            "`xorfs disk replace`.",
            path, mount);
}
