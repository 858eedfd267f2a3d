#include "fs/pool/announce.h"

#include "fs/pool/internal.h"

void announce_absent_disks(struct pool *pool)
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
