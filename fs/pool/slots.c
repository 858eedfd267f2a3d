/* The listed directories: which filesystem each is on, why one is not in use, and what to do. */
#include <errno.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/internal.h"

static bool shares_mount_with_member(const struct pool *pool, const struct probe_result *probe)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *other = &pool->members[i];
        if (member_is_online(other) && strcmp(other->row.mount, probe->mount) == 0)
            return true;
    }
    return false;
}

/* Format 1 recorded no drive identity, and some filesystems have none. Then the mount decides. */
enum mount_match mount_match_of(const struct pool *pool, const struct member *member,
                                const struct probe_result *probe)
{
    members_assert_locked(pool);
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

/* Rebuilding onto another filesystem might fill the root. A new drive is used only by a command. */
bool member_is_replaceable(const struct pool *pool, const struct member *member)
{
    members_assert_locked(pool);
    if (!member->disk || member->row.leaving || disk_health(member->disk).readable)
        return false;
    const struct probe_result *probe = &pool_slot(pool, member->disk)->probe;
    const enum mount_match match = mount_match_of(pool, member, probe);
    return probe_is_vacant(probe, &pool->id) &&
           (match == MOUNT_SAME ||
            (match == MOUNT_NEW_DRIVE && (pool->forced_jobs || pool->rebuilds)));
}

int slot_ancestry(struct pool *pool, struct disk *disk, enum ancestry *ancestry)
{
    members_assert_locked(pool);
    struct pager *theirs;
    *ancestry = ANCESTRY_ANCESTOR;
    const int error = pager_open(pool->set, &pool->id, &disk, 1, NULL, &theirs);
    pool_slot(pool, disk)->judged = !error;
    if (error)
        return error == -ENOENT ? 0 : error;
    return history_judge_pager(pool->catalog, theirs, ancestry);
}

static const char *complaint(const struct pool *pool, const struct slot *slot)
{
    static const char *const reasons[] = {
        [REJECT_CLONE] =
            "is a copy of another of the pool's disks. It is only read; `xorfs disk remove` "
            "takes from it what the pool lacks, and then only stops listing it",
        [REJECT_NON_MEMBER] =
            "has the pool's label, but is not one of its disks. It is only read; run `xorfs disk "
            "add` to use it, or `xorfs disk remove` to stop listing it",
        [REJECT_FORK] = "was written apart from the mounted disks. It is only read; unmount, and "
                        "run `xorfs status` to see how to choose",
        [REJECT_APART] = "was written apart from the pool's disks, and may hold files that they "
                         "lack. It is only read; "
                         "to see those, list only the disks of its side and mount with -o ro",
        [REJECT_BUSY] = "is in use by another xorfs process. End that process",
    };
    const struct probe_result *probe = &slot->probe;
    if (probe_is_vacant(probe, &pool->id))
        return NULL;
    if (probe->remains)
        return "has shards of another pool in it, and is left alone. Correct the config";
    if (probe->kind == PROBE_FOREIGN)
        return "has someone else's files in it, and is left alone. Move them away, or correct the "
               "config";
    if (probe->kind == PROBE_NEWER)
        return "is a disk of a newer xorfs, and is left alone. Correct the config";
    if (probe->kind != PROBE_LABELLED)
        return NULL;
    if (!id_equal(&probe->label.pool, &pool->id))
        return "is a disk of another pool, and is left alone. Correct the config";
    return reasons[slot->rejected];
}

bool slot_explain(const struct pool *pool, const struct disk *disk, struct problem *problem)
{
    members_assert_locked(pool);
    const struct slot *slot = pool_slot(pool, disk);
    const struct probe_result *probe = &slot->probe;
    const struct member *member = members_at(pool, disk);
    const char *path = disk_path(disk), *text = complaint(pool, slot);
    const bool leaving = member && member->row.leaving;
    const enum mount_match match = member ? mount_match_of(pool, member, probe) : MOUNT_SAME;
    if (slot->retired || (member && member_is_online(member) && !leaving))
        return false;
    if (leaving)
        problem_describe(problem, false,
                         "%s is being removed, and takes no new data. If that was stopped, run "
                         "the command again to finish, or `xorfs disk add` to keep the disk.",
                         path);
    else if (text)
        problem_describe(problem, false, "%s %s.", path, text);
    else if (probe->kind == PROBE_ERROR)
        problem_describe(problem, false, "%s cannot be used: %s. Check its drive.", path,
                         strerror(-probe->error));
    else if (!probe_is_vacant(probe, &pool->id) || (member && match == MOUNT_SAME))
        return false;
    else if (member)
        mount_match_explain(match, member, path, problem);
    else
        problem_describe(
            problem, false,
            "%s is not in the pool. Add it with `xorfs disk add`, or take it out of the config.",
            path);
    return true;
}
