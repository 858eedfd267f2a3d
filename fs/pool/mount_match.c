#include "fs/pool/mount_match.h"

#include <string.h>

#include "fs/base/path.h"

static bool shares_mount_with_member(const struct pool *pool, const struct finding *finding)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *other = &pool->members[i];
        if (roster_online(other) && strcmp(other->row.mount, finding->mount) == 0)
            return true;
    }
    return false;
}

/* Format 1 recorded no drive, and some filesystems have no name. Then only the mount can tell. */
enum ground ground_judge(const struct pool *pool, const struct member *member,
                         const struct finding *finding)
{
    const struct member_row *row = &member->row;
    const bool known = row->drive && finding->drive, same = known && row->drive == finding->drive;
    if (strcmp(finding->mount, row->mount) != 0)
        return !same && path_within(finding->real, row->mount) &&
                       path_within(row->mount, finding->mount)
                   ? GROUND_BELOW
                   : GROUND_MOVED;
    if (same || shares_mount_with_member(pool, finding))
        return GROUND_OWN;
    return finding->bound ? GROUND_BOUND : known ? GROUND_NEW : GROUND_OWN;
}

void ground_describe(enum ground ground, const struct member *member, const char *path,
                     struct problem *problem)
{
    const char *mount = member->row.mount;
    if (ground == GROUND_NEW)
        problem_describe(problem, false,
                         "%s is now on another filesystem than it was. If that is a new drive, run "
                         "`xorfs rebuild`. If not, mount the right one at %s.",
                         path, mount);
    else if (ground == GROUND_BOUND)
        problem_describe(problem, false,
                         "%s is behind a bind mount that may show the filesystem below its drive, "
                         "so nothing is written to it. Mount the drive, and bind it again. If the "
                         "right drive is there, run `xorfs disk replace POOL %s %s`.",
                         path, path, path);
    else if (ground == GROUND_MOVED)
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
