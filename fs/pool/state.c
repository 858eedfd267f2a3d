
#include "fs/base/clock.h"
#include "fs/pool/internal.h"

static bool is_member(const struct pool *pool, const struct disk *disk)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (pool->members[i].disk == disk)
            return true;
    }
    return false;
}

struct posted pool_find_posted(const struct pool *pool)
{
    struct posted posted = {0};
    for (size_t i = 0; i < disks_count(pool->set) && !posted.process; i++)
        posted = posted_find(disks_at(pool->set, i));
    return posted;
}

bool pool_each_place(struct pool *pool, void (*visit)(void *context, const struct place *place),
                     void *context)
{
    enum {
        WAIT_MS = 50
    };
    for (const uint64_t deadline = clock_ms() + WAIT_MS; !lock_try(&pool->members_lock);
         clock_sleep(1)) {
        if (clock_ms() >= deadline)
            return false;
    }
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct probe_result *probe = &pool->slots[i].probe;
        const bool labelled = probe->kind == PROBE_LABELLED;
        if (pool->slots[i].retired || (labelled && !id_equal(&probe->label.pool, &pool->id)))
            continue;
        const struct place place = {.listed = disk_path(disk),
                                    .real = probe->real,
                                    .device = probe->root.device,
                                    .inode = probe->kind == PROBE_NOTHING ? 0 : probe->root.inode,
                                    .label = labelled && disk_health(disk).readable ? &probe->label
                                                                                    : NULL,
                                    .vacant = !labelled && is_member(pool, disk)};
        visit(context, &place);
    }
    lock_release(&pool->members_lock);
    return true;
}

void pool_report_absent_disks(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (!member_is_online(member))
            report(&pool->options.listener, EVENT_DISK_LOST,
                   "disk %s is missing. Run `xorfs status`.",
                   member->disk ? disk_path(member->disk) : member->row.path);
    }
    lock_release(&pool->members_lock);
}
