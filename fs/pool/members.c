/* Which directory stands for which member. Invariant 4: a disk is its label, not its path. */
#include <errno.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/mount_match.h"

int roster_load(struct pool *pool)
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

struct member *roster_find(const struct pool *pool, const struct id *id)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (id_equal(&pool->members[i].row.id, id))
            return &pool->members[i];
    }
    return NULL;
}

struct member *roster_at(const struct pool *pool, const struct disk *disk)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (pool->members[i].disk == disk)
            return &pool->members[i];
    }
    return NULL;
}

bool roster_online(const struct member *member)
{
    const struct disk_health health =
        member->disk ? disk_health(member->disk) : (struct disk_health){0};
    return health.writable && health.member == member->row.number;
}

void roster_seat(struct pool *pool, struct member *member, struct disk *disk)
{
    struct site *site = pool_site(pool, disk);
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
                       strcmp(member->row.mount, site->finding.mount) != 0 ||
                       member->row.drive != site->finding.drive ||
                       member->row.inode != site->finding.inode;
    member->row.drive = site->finding.drive;
    member->row.inode = site->finding.inode;
    path_copy(member->row.path, disk_path(disk));
    path_copy(member->row.mount, site->finding.mount);
    member->disk = disk;
    site->objection = OBJECTION_NONE;
    site->swept = false;
    site->resync_at = 0;
    disk_assign(disk, member->row.number);
}

/* Of two disks with one label, the one at the member's last path is the member. */
static void seat_present(struct pool *pool, bool at_recorded_path)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        for (size_t j = 0; j < disks_count(pool->set) && !member->disk; j++) {
            struct disk *disk = disks_at(pool->set, j);
            if (disk_health(disk).readable &&
                id_equal(&pool->sites[j].finding.label.disk, &member->row.id) &&
                (!at_recorded_path || strcmp(member->recorded, disk_path(disk)) == 0))
                roster_seat(pool, member, disk);
        }
    }
}

/* An absent member is looked for at its last path, or else at a listed path that is vacant. */
static void seat_absent(struct pool *pool, bool at_recorded_path)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        for (size_t j = 0; j < disks_count(pool->set) && !member->disk; j++) {
            struct disk *disk = disks_at(pool->set, j);
            if (!roster_at(pool, disk) &&
                (at_recorded_path ? strcmp(member->row.path, disk_path(disk)) == 0
                                  : !disk_health(disk).readable))
                member->disk = disk;
        }
    }
}

void roster_match(struct pool *pool)
{
    for (size_t i = 0; i < disks_count(pool->set); i++)
        disk_assign(disks_at(pool->set, i), 0);
    seat_present(pool, true);
    seat_present(pool, false);
    seat_absent(pool, true);
    seat_absent(pool, false);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct disk_health health = disk_health(disks_at(pool->set, i));
        struct site *site = &pool->sites[i];
        if (health.readable && !health.member)
            site->objection =
                roster_find(pool, &site->finding.label.disk) ? OBJECTION_CLONE : OBJECTION_STRANGER;
    }
}

int roster_judge(struct pool *pool, struct disk *disk, enum kinship *kinship)
{
    struct mirror *theirs;
    *kinship = KIN_ANCESTOR;
    const int error = mirror_open(pool->set, &pool->id, &disk, 1, NULL, &theirs);
    pool_site(pool, disk)->judged = !error;
    if (error)
        return error == -ENOENT ? 0 : error;
    return history_judge_mirror(pool->catalog, theirs, kinship);
}

int roster_save(struct pool *pool)
{
    int error = 0;
    for (size_t i = 0; i < pool->member_count && !error; i++) {
        struct member *member = &pool->members[i];
        for (size_t kind = 0; member->disk && kind < DISK_ERROR_KINDS; kind++) {
            uint64_t *saved = &pool_site(pool, member->disk)->errors_saved[kind];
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
bool roster_replaceable(const struct pool *pool, const struct member *member)
{
    if (!member->disk || member->row.leaving || disk_health(member->disk).readable)
        return false;
    const struct finding *finding = &pool_site(pool, member->disk)->finding;
    const enum ground ground = ground_judge(pool, member, finding);
    return finding_is_vacant(finding, &pool->id) &&
           (ground == GROUND_OWN || (ground == GROUND_NEW && (pool->insisting || pool->rebuilds)));
}

static const char *complaint(const struct pool *pool, const struct site *site)
{
    static const char *const objections[] = {
        [OBJECTION_CLONE] =
            "is a copy of another of the pool's disks. It is only read; `xorfs disk remove` "
            "takes from it what the pool lacks, and then only stops listing it",
        [OBJECTION_STRANGER] =
            "has the pool's label, but is not one of its disks. It is only read; run `xorfs disk "
            "add` to use it, or `xorfs disk remove` to stop listing it",
        [OBJECTION_FORK] =
            "was written apart from the mounted disks. It is only read; unmount, and "
            "run `xorfs status` to see how to choose",
        [OBJECTION_APART] = "was written apart from the pool's disks, and may hold files that they "
                            "lack. It is only read; "
                            "to see those, list only the disks of its side and mount with -o ro",
        [OBJECTION_BUSY] = "is in use by another xorfs process. End that process",
    };
    const struct finding *finding = &site->finding;
    if (finding_is_vacant(finding, &pool->id))
        return NULL;
    if (finding->remains)
        return "has shards of another pool in it, and is left alone. Correct the config";
    if (finding->kind == FOUND_FOREIGN)
        return "has someone else's files in it, and is left alone. Move them away, or correct the "
               "config";
    if (finding->kind == FOUND_NEWER)
        return "is a disk of a newer xorfs, and is left alone. Correct the config";
    if (finding->kind != FOUND_LABELLED)
        return NULL;
    if (!id_equal(&finding->label.pool, &pool->id))
        return "is a disk of another pool, and is left alone. Correct the config";
    return objections[site->objection];
}

bool roster_objection(const struct pool *pool, const struct disk *disk, struct problem *problem)
{
    const struct site *site = pool_site(pool, disk);
    const struct finding *finding = &site->finding;
    const struct member *member = roster_at(pool, disk);
    const char *path = disk_path(disk), *text = complaint(pool, site);
    const bool leaving = member && member->row.leaving;
    const enum ground ground = member ? ground_judge(pool, member, finding) : GROUND_OWN;
    if (site->retired || (member && roster_online(member) && !leaving))
        return false;
    if (leaving)
        problem_describe(problem, false,
                         "%s is being removed, and takes no new data. If that was stopped, run "
                         "the command again to finish, or `xorfs disk add` to keep the disk.",
                         path);
    else if (text)
        problem_describe(problem, false, "%s %s.", path, text);
    else if (finding->kind == FOUND_ERROR)
        problem_describe(problem, false, "%s cannot be used: %s. Check its drive.", path,
                         strerror(-finding->error));
    else if (!finding_is_vacant(finding, &pool->id) || (member && ground == GROUND_OWN))
        return false;
    else if (member)
        ground_describe(ground, member, path, problem);
    else
        problem_describe(
            problem, false,
            "%s is not in the pool. Add it with `xorfs disk add`, or take it out of the config.",
            path);
    return true;
}
