/* Which directory stands for which member. Invariant 4: a disk is its label, not its path. */
#include <errno.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/mount_match.h"

int members_load(struct pool *pool)
{
    struct member_row row = {0};
    int error;
    pool->member_count = 0;
    catalog_lock(pool->catalog);
    while (!(error = member_next(pool->catalog, row.number, &row))) {
        if (pool->member_count == DISKS_MAX_MEMBERS)
            return catalog_unlock(pool->catalog, -EIO);
        struct member *member = &pool->members[pool->member_count++];
        *member = (struct member){.row = row};
        path_copy(member->recorded, row.path);
    }
    return catalog_unlock(pool->catalog, error == -ENOENT ? 0 : error);
}

struct member *members_find(const struct pool *pool, const struct id *id)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (id_equal(&pool->members[i].row.id, id))
            return &pool->members[i];
    }
    return NULL;
}

struct member *members_at(const struct pool *pool, const struct disk *disk)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (pool->members[i].disk == disk)
            return &pool->members[i];
    }
    return NULL;
}

bool member_is_online(const struct member *member)
{
    const struct disk_health health =
        member->disk ? disk_health(member->disk) : (struct disk_health){0};
    return health.writable && health.member == member->row.number;
}

void members_assign(struct pool *pool, struct member *member, struct disk *disk)
{
    struct slot *slot = pool_slot(pool, disk);
    /* An absent member whose path this was takes over the one that is being vacated. */
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *other = &pool->members[i];
        if (other != member && strcmp(other->row.path, disk_path(disk)) == 0) {
            path_copy(other->row.path, member->row.path);
            path_copy(other->row.mount, member->row.mount);
            other->unsaved = true;
        }
        if (other != member && other->disk == disk)
            other->disk = member->disk;
    }
    member->unsaved |= strcmp(member->row.path, disk_path(disk)) != 0 ||
                       strcmp(member->row.mount, slot->probe.mount) != 0 ||
                       member->row.drive != slot->probe.drive ||
                       member->row.inode != slot->probe.inode;
    member->row.drive = slot->probe.drive;
    member->row.inode = slot->probe.inode;
    path_copy(member->row.path, disk_path(disk));
    path_copy(member->row.mount, slot->probe.mount);
    member->disk = disk;
    slot->rejected = REJECT_NONE;
    slot->swept = false;
    slot->resync_at = 0;
    disk_assign(disk, member->row.number);
}

/* Of two disks with one label, the one at the member's last path is the member. */
static void assign_present(struct pool *pool, bool at_recorded_path)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        for (size_t j = 0; j < disks_count(pool->set) && !member->disk; j++) {
            struct disk *disk = disks_at(pool->set, j);
            if (disk_health(disk).readable &&
                id_equal(&pool->slots[j].probe.label.disk, &member->row.id) &&
                (!at_recorded_path || strcmp(member->recorded, disk_path(disk)) == 0))
                members_assign(pool, member, disk);
        }
    }
}

/* An absent member is looked for at its last path, or else at a listed path that is vacant. */
static void assign_absent(struct pool *pool, bool at_recorded_path)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        for (size_t j = 0; j < disks_count(pool->set) && !member->disk; j++) {
            struct disk *disk = disks_at(pool->set, j);
            if (!members_at(pool, disk) &&
                (at_recorded_path ? strcmp(member->row.path, disk_path(disk)) == 0
                                  : !disk_health(disk).readable))
                member->disk = disk;
        }
    }
}

void members_match(struct pool *pool)
{
    for (size_t i = 0; i < disks_count(pool->set); i++)
        disk_assign(disks_at(pool->set, i), 0);
    assign_present(pool, true);
    assign_present(pool, false);
    assign_absent(pool, true);
    assign_absent(pool, false);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct disk_health health = disk_health(disks_at(pool->set, i));
        struct slot *slot = &pool->slots[i];
        if (health.readable && !health.member)
            slot->rejected =
                members_find(pool, &slot->probe.label.disk) ? REJECT_CLONE : REJECT_STRANGER;
    }
}

int pool_disk_ancestry(struct pool *pool, struct disk *disk, enum ancestry *ancestry)
{
    struct pager *theirs;
    *ancestry = ANCESTRY_ANCESTOR;
    const int error = pager_open(pool->set, &pool->id, &disk, 1, NULL, &theirs);
    pool_slot(pool, disk)->judged = !error;
    if (error)
        return error == -ENOENT ? 0 : error;
    return history_judge_pager(pool->catalog, theirs, ancestry);
}

int members_save(struct pool *pool)
{
    int error = 0;
    for (size_t i = 0; i < pool->member_count && !error; i++) {
        struct member *member = &pool->members[i];
        for (size_t kind = 0; member->disk && kind < DISK_ERROR_KINDS; kind++) {
            uint64_t *saved = &pool_slot(pool, member->disk)->errors_saved[kind];
            const uint64_t count = disk_health(member->disk).errors[kind];
            member->row.errors[kind] += count - *saved;
            member->unsaved |= count != *saved;
            *saved = count;
        }
        if (!member->unsaved)
            continue;
        catalog_lock(pool->catalog);
        error = catalog_unlock(pool->catalog, member_put(pool->catalog, &member->row));
        member->unsaved = error;
    }
    return error;
}

/* Healing on any other ground might fill the root filesystem. A new drive needs a command. */
bool member_is_replaceable(const struct pool *pool, const struct member *member)
{
    if (!member->disk || member->row.leaving || disk_health(member->disk).readable)
        return false;
    const struct probe_result *probe = &pool_slot(pool, member->disk)->probe;
    const enum mount_match match = mount_match_of(pool, member, probe);
    return probe_is_vacant(probe, &pool->id) &&
           (match == MOUNT_SAME ||
            (match == MOUNT_NEW_DRIVE && (pool->forced_jobs || pool->rebuilds)));
}

static const char *complaint(const struct pool *pool, const struct slot *slot)
{
    static const char *const reasons[] = {
        [REJECT_CLONE] =
            "is a copy of another of the pool's disks. It is only read; `xorfs disk remove` "
            "takes from it what the pool lacks, and then only stops listing it",
        [REJECT_STRANGER] =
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

bool pool_explain_slot(const struct pool *pool, const struct disk *disk, struct problem *problem)
{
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
