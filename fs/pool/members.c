/* Which directory stands for which member. Invariant 4: a disk is its label, not its path. */
#include <errno.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/internal.h"

int members_load(struct pool *pool)
{
    members_assert_locked(pool);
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
    members_assert_locked(pool);
    for (size_t i = 0; i < pool->member_count; i++) {
        if (id_equal(&pool->members[i].row.id, id))
            return &pool->members[i];
    }
    return NULL;
}

struct member *members_at(const struct pool *pool, const struct disk *disk)
{
    members_assert_locked(pool);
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
    members_assert_locked(pool);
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
    members_assert_locked(pool);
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
                members_find(pool, &slot->probe.label.disk) ? REJECT_CLONE : REJECT_NON_MEMBER;
    }
}

int members_save(struct pool *pool)
{
    members_assert_locked(pool);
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

int pool_save_members(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    const int error = members_save(pool);
    lock_release(&pool->members_lock);
    return error;
}

/* ---- For the holder of the reshape lock ---- */

uint32_t member_number(const struct member *member)
{
    return member->row.number;
}

const struct id *member_id(const struct member *member)
{
    return &member->row.id;
}

struct disk *member_disk(const struct member *member)
{
    return member->disk;
}

bool member_is_leaving(const struct member *member)
{
    return member->row.leaving;
}
