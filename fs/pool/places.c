#include "fs/pool/places.h"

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
        PATIENCE_MS = 50
    };
    for (const uint64_t deadline = clock_ms() + PATIENCE_MS;
         pthread_mutex_trylock(&pool->roster_lock); clock_sleep(1)) {
        if (clock_ms() >= deadline)
            return false;
    }
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct finding *finding = &pool->sites[i].finding;
        const bool labelled = finding->kind == FOUND_LABELLED;
        if (pool->sites[i].retired || (labelled && !id_equal(&finding->label.pool, &pool->id)))
            continue;
        const struct place place = {
            .listed = disk_path(disk),
            .real = finding->real,
            .device = finding->root.device,
            .inode = finding->kind == FOUND_NOTHING ? 0 : finding->root.inode,
            .label = labelled && disk_health(disk).readable ? &finding->label : NULL,
            .vacant = !labelled && is_member(pool, disk)};
        visit(context, &place);
    }
    pthread_mutex_unlock(&pool->roster_lock);
    return true;
}
