#include "fs/pool/job.h"

#include <errno.h>
#include <string.h>

#include "fs/pool/internal.h"

int progress_report(const struct pool *pool, struct progress *progress)
{
    const bool go_on =
        !progress->advance || progress->advance(progress->context, progress->done, progress->total);
    return go_on && !pool->closing ? 0 : -ECANCELED;
}

void pool_cancel_jobs(struct pool *pool)
{
    pool->closing = true;
    pool_abandon(pool);
}

const atomic_bool *pool_closing(const struct pool *pool)
{
    return &pool->closing;
}

int pool_explain(int error, const char *doing, struct problem *problem)
{
    if (error == -ECANCELED)
        return problem_set(problem, error, "stopped. Nothing is lost: run it again to go on.");
    const char *remedy = error_is_full(error)       ? "Free some space on the disks, and try again."
                         : error_is_shortage(error) ? "Raise the limit, and try again."
                                                    : "Run `xorfs status` to see the disks.";
    return problem_set(problem, error, "cannot %s: %s. %s", doing, strerror(-error), remedy);
}

void pool_begin_rebuild(struct pool *pool)
{
    pool->rebuilds++;
}

void pool_end_rebuild(struct pool *pool)
{
    pool->rebuilds--;
}

bool pool_is_rebuilding(const struct pool *pool)
{
    return pool->rebuilds;
}

bool pool_is_writing(const struct pool *pool)
{
    return pool->writing;
}

bool pool_is_halted(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    const bool halted = pool->halted[0];
    lock_release(&pool->members_lock);
    return halted;
}

bool pool_check_halted(struct pool *pool, struct problem *problem)
{
    lock_acquire(&pool->members_lock);
    watch_copies(pool);
    const bool halted = pool->halted[0] && epoch_why_read_only(pool, problem);
    lock_release(&pool->members_lock);
    return halted;
}

/* ---- Locks ---- */

void pool_repair_lock(struct pool *pool)
{
    lock_acquire(&pool->repair_lock);
}

void pool_repair_unlock(struct pool *pool)
{
    lock_release(&pool->repair_lock);
}

void pool_assert_repair_locked(const struct pool *pool)
{
    lock_assert_held(&pool->repair_lock);
}

bool pool_reshape_trylock(struct pool *pool)
{
    lock_assert_order(&pool->reshape_lock);
    if (!lock_try(&pool->reshape_lock))
        return false;
    pool->reshaping = true;
    return true;
}

void pool_reshape_unlock(struct pool *pool)
{
    pool->reshaping = false;
    lock_release(&pool->reshape_lock);
}

void pool_assert_reshape_locked(const struct pool *pool)
{
    lock_assert_held(&pool->reshape_lock);
}

bool pool_is_reshaping(const struct pool *pool)
{
    return pool->reshaping;
}

/* ---- The background tasks ---- */

struct task_cursors *pool_task_cursors(struct pool *pool)
{
    return &pool->cursors;
}

struct disk *pool_take_unswept(struct pool *pool)
{
    struct disk *disk = NULL;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count && pool->accepting && !disk; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && !pool_slot(pool, member->disk)->swept) {
            disk = member->disk;
            pool_slot(pool, disk)->swept = true;
        }
    }
    lock_release(&pool->members_lock);
    return disk;
}

bool pool_is_swept(struct pool *pool)
{
    bool swept = true;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        swept &= !member_is_online(member) || pool_slot(pool, member->disk)->swept;
    }
    lock_release(&pool->members_lock);
    return swept;
}

void pool_mark_unswept(struct pool *pool, const struct disk *disk)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (!disk || i == disk_index(disk))
            pool->slots[i].swept = false;
    }
    lock_release(&pool->members_lock);
}
