/* Reports on the members and their directories, from what is already known. */
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/pool/internal.h"

/* ---- Members ---- */

static struct member_state describe_member(const struct pool *pool, const struct member *member)
{
    struct member_state state = {
        .number = member->row.number, .path = member->row.path, .online = member_is_online(member)};
    memcpy(state.errors, member->row.errors, sizeof state.errors);
    if (!member->disk)
        return state;

    const struct slot *slot = pool_slot(pool, member->disk);
    const struct disk_health health = disk_health(member->disk);
    state.path = disk_path(member->disk);
    state.failed = health.failed || slot->probe.kind == PROBE_ERROR;
    state.current = state.online && slot->probe.intact &&
                    pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_CURRENT;
    state.device = slot->probe.root.device;
    state.free = health.free;
    state.slow = health.slow;
    state.latency_us = health.latency_us;
    for (size_t i = 0; i < DISK_ERROR_KINDS; i++)
        state.errors[i] += health.errors[i] - slot->errors_saved[i];
    return state;
}

static void explain_paths(const struct pool *pool, const struct pool_visitor *visitor)
{
    members_assert_locked(pool);
    struct problem note;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (slot_explain(pool, disks_at(pool->set, i), &note))
            visitor->note(visitor->context, note.text);
    }
    for (size_t i = 0; i < pool->member_count; i++) {
        struct disk *disk = pool->members[i].disk;
        if (member_is_online(&pool->members[i]) && disk_is_slow(disk)) {
            problem_describe(
                &note, false,
                "%s is much slower than the other disks, so reads and new data go round it. Check "
                "its drive and its cable, or run `xorfs disk replace`.",
                disk_path(disk));
            visitor->note(visitor->context, note.text);
        }
        if (disk)
            continue;
        const char *path = pool->members[i].row.path;
        if (strncmp(path, UNKNOWN_PATH, strlen(UNKNOWN_PATH)) == 0)
            problem_describe(&note, false,
                             "%s stands for a disk of this copy of the pool whose path is not "
                             "known. If you have it, list it in a config.",
                             path);
        else
            problem_describe(&note, false, "%s is one of the pool's disks. Add it to the config.",
                             path);
        visitor->note(visitor->context, note.text);
    }
}

static bool catalog_is_away(const struct pool *pool)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (disk_health(disk).readable &&
            pager_copy_state(pool_pager(pool), disk, NULL) != COPY_ABSENT)
            return false;
    }
    return true;
}

static bool is_overtaken(const struct pool *pool)
{
    bool changed = false, ours = false;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const enum copy_state state =
            pager_copy_state(pool_pager(pool), disks_at(pool->set, i), NULL);
        changed |= state == COPY_CHANGED;
        ours |= state == COPY_CURRENT || state == COPY_DAMAGED;
    }
    return pool->halted[0] || (changed && !ours);
}

void pool_describe(struct pool *pool, const struct pool_visitor *visitor, struct pool_state *state)
{
    lock_acquire(&pool->members_lock);
    *state = (struct pool_state){.members = pool->member_count,
                                 .online = pool->online_count,
                                 .catalog_away = catalog_is_away(pool),
                                 .overtaken = is_overtaken(pool),
                                 .halted = pool->halted[0],

                                 .wants_writing = pool->wants_writing,
                                 .mounted_read_only = pool->options.read_only};
    state->read_only = epoch_why_read_only(pool, &state->why_read_only);

    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        const struct member_state described = describe_member(pool, member);
        state->current += described.current;
        state->catalog_copies +=
            described.online &&
            pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_CURRENT;
        if (visitor && visitor->member)
            visitor->member(visitor->context, &described);
    }
    if (visitor && visitor->note)
        explain_paths(pool, visitor);
    lock_release(&pool->members_lock);
}

size_t pool_count_members(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    const size_t count = pool->member_count;
    lock_release(&pool->members_lock);
    return count;
}

bool pool_has_all_members(struct pool *pool)
{
    lock_acquire(&pool->members_lock);
    bool all = pool->online_count == pool->member_count;
    for (size_t i = 0; i < pool->member_count && all; i++)
        all = !pool->members[i].disk || !disk_is_slow(pool->members[i].disk);
    lock_release(&pool->members_lock);
    return all;
}

bool pool_has_member(struct pool *pool, const struct id *id)
{
    lock_acquire(&pool->members_lock);
    const bool found = members_find(pool, id);
    lock_release(&pool->members_lock);
    return found;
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

/* ---- Directories ---- */

void pool_each_path(struct pool *pool, void (*visit)(void *context, const char *path),
                    void *context)
{
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        const struct probe_result *probe =
            member->disk ? &pool_slot(pool, member->disk)->probe : NULL;
        if (probe && (probe->kind != PROBE_LABELLED || id_equal(&probe->label.pool, &pool->id)))
            visit(context, probe->real);
    }
    lock_release(&pool->members_lock);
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
                                    .vacant = !labelled && members_at(pool, disk)};
        visit(context, &place);
    }
    lock_release(&pool->members_lock);
    return true;
}

const char *pool_disk_containing(struct pool *pool, const char *path)
{
    const char *found = NULL;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (!pool->slots[i].retired && path_within(path, pool->slots[i].probe.real))
            found = disk_path(disks_at(pool->set, i));
    }
    lock_release(&pool->members_lock);
    return found;
}

const char *pool_disk_with_root(struct pool *pool, const struct io_stat *directory)
{
    const char *found = NULL;
    lock_acquire(&pool->members_lock);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct io_stat *root = &pool->slots[i].probe.root;
        if (disk_health(disks_at(pool->set, i)).readable && root->device == directory->device &&
            root->inode == directory->inode)
            found = disk_path(disks_at(pool->set, i));
    }
    lock_release(&pool->members_lock);
    return found;
}
