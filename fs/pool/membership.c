/*
 * The steps that change who is a member. Each adds or drops one, in one commit that needs a quorum
 * of the new list; any majority of the old list meets that quorum, so no history can fork there.
 *
 * A directory is labelled and in the config before the commit that adds it, and leaves the config
 * after the commit that drops it. After a crash the config thus lists every member, and perhaps one
 * directory more, which is only read.
 */
#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/hash.h"
#include "fs/disk/owner.h"
#include "fs/disk/space.h"
#include "fs/pool/internal.h"
#include "fs/store/quarantine.h"

/* A directory that was not listed stays `retired`, and so unwatched, until the caller is ready. */
static int add_slot(struct pool *pool, const struct candidate *candidate, struct disk **disk)
{
    members_assert_locked(pool);
    if (!(*disk = candidate_disk(pool, candidate))) {
        const int error = disks_add(pool->set, candidate->path, disk);
        if (error)
            return error;
        pool_slot(pool, *disk)->retired = true;
    }
    pool_slot(pool, *disk)->probe = candidate->probe;
    pool_slot(pool, *disk)->unchanged_since = clock_ms();
    return 0;
}

int membership_recall(struct pool *pool, const struct candidate *candidate)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    const struct member *member = candidate_has_our_label(pool, candidate)
                                      ? members_find(pool, &candidate->probe.label.disk)
                                      : NULL;
    struct disk *disk;
    int error = 0;
    if (member && !member_is_online(member) && !(error = add_slot(pool, candidate, &disk))) {
        pool_slot(pool, disk)->retired = false;
        watch_disks(pool, false);
    }
    lock_release(&pool->members_lock);
    return error;
}

/* ---- Coming ---- */

/* Refuses to give up a disk's catalog copy, if that may be all that is left of another history. */
static int check_history(struct pool *pool, struct disk *disk, struct problem *problem)
{
    enum ancestry ancestry = ANCESTRY_ANCESTOR;
    const int error = slot_ancestry(pool, disk, &ancestry);
    if (error || ancestry != ANCESTRY_FORK)
        return error;
    return problem_set(
        problem, -EUCLEAN,
        "%s was written apart from the pool's other disks, and may hold files that "
        "they lack, so it is left as it is. To see those, list only the disks of its side "
        "and mount with -o ro.",
        disk_path(disk));
}

/* Labels the directory, adds it to the config, and leaves it attached as a non-member. */
static int prepare(struct pool *pool, const struct candidate *candidate, const struct id *id,
                   const char *in_place_of, struct disk **disk, struct problem *problem)
{
    members_assert_locked(pool);
    const struct label label = {pool->id, *id};
    int error = add_slot(pool, candidate, disk);
    if (error == -E2BIG)
        return problem_set(problem, error,
                           "too many directories have come and gone. Mount the pool again.");
    if (error)
        return error;
    if (candidate_has_our_label(pool, candidate) && !(error = disk_attach(*disk, &label)))
        error = check_history(pool, *disk, problem);
    if (!error && (error = disk_format(*disk, &label)))
        problem_describe(problem, false, "cannot make %s a disk: %s. Fix that, and try again.",
                         candidate->path, strerror(-error));
    if (!error) {
        watch_probe(pool, *disk);
        pool_slot(pool, *disk)->rejected = REJECT_NON_MEMBER;
        error = amend_config(pool->config,
                             &(struct amendment){.add = disk_path(*disk), .drop = in_place_of},
                             problem);
    }
    if (error)
        disk_detach(*disk);
    else
        pool_slot(pool, *disk)->retired = false;
    return error;
}

static void mark_leaving(struct pool *pool, const struct member *leaving)
{
    members_assert_locked(pool);
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        member->unsaved |= member->row.leaving != (member == leaving);
        member->row.leaving = member == leaving;
    }
    store_set_leaving(pool->store, leaving ? leaving->row.number : 0);
    catalog_lock(pool->catalog);
    if (leaving)
        store_finish(pool->store, 0);
    catalog_unlock(pool->catalog, 0);
}

static struct member *find_leaving(const struct pool *pool)
{
    for (size_t i = 0; i < pool->member_count; i++) {
        if (pool->members[i].row.leaving)
            return &pool->members[i];
    }
    return NULL;
}

static int commit_members(struct pool *pool)
{
    catalog_assert_commit_locked(pool->catalog);
    epoch_update_policy(pool);
    const int error = members_save(pool);
    return error ? error : files_commit_locked(pool->files);
}

int membership_set_leaving(struct pool *pool, const struct member *leaving)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    mark_leaving(pool, leaving);
    const int error = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    lock_release(&pool->members_lock);
    return error;
}

static uint64_t hash_path(const char *path)
{
    return hash64(path, strlen(path), 0);
}

bool member_came_from(const struct member *member, const char *path)
{
    return member->row.replaced == hash_path(path) || strcmp(member->recorded, path) == 0;
}

int membership_note_replaced(struct pool *pool, struct member *member, const char *old_path)
{
    const uint64_t replaced = hash_path(old_path);
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    member->unsaved |= member->row.replaced != replaced;
    member->row.replaced = replaced;
    const int error = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    lock_release(&pool->members_lock);
    return error;
}

/* The disk proves that it works by taking the catalog, and takes no shards until it has. */
static int add_member(struct pool *pool, struct disk *disk, const struct id *id,
                      const struct member *leaving, uint64_t replaced)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    const uint32_t number = pool->members[pool->member_count - 1].row.number + 1;
    uint64_t written = 0;
    int error = files_commit_locked(pool->files);
    if (error)
        return error;
    store_set_leaving(pool->store, number);
    disk_assign(disk, number);
    error = pager_resync(pool_pager(pool), disk, &written);
    if (error) {
        disk_assign(disk, 0);
        mark_leaving(pool, find_leaving(pool));
        return error;
    }
    struct member *member = &pool->members[pool->member_count++];
    *member = (struct member){.row = {.number = number, .id = *id, .replaced = replaced},
                              .unsaved = true};
    members_assign(pool, member, disk);
    mark_leaving(pool, leaving ? leaving : find_leaving(pool));
    return commit_members(pool);
}

int membership_join(struct pool *pool, const struct candidate *candidate, struct member *leaving,
                    const char *old_path, struct problem *problem)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    struct id id = candidate->probe.label.disk;
    struct disk *disk = NULL;
    int error =
        candidate_has_our_label(pool, candidate) ? 0 : disks_random(pool->set, id.bytes, ID_SIZE);
    if (!error)
        error = prepare(pool, candidate, &id, NULL, &disk, problem);
    if (!error) {
        catalog_commit_lock(pool->catalog);
        error = add_member(pool, disk, &id, leaving, old_path ? hash_path(old_path) : 0);
        catalog_commit_unlock(pool->catalog);
    }
    lock_release(&pool->members_lock);
    return error;
}

static int replace_member(struct pool *pool, const struct candidate *candidate,
                          struct member *member, struct progress *progress, struct problem *problem)
{
    struct disk *old = member->disk, *disk;
    const bool crowded = old && pool->config->disk_count == DISKS_MAX_MEMBERS;
    int error =
        prepare(pool, candidate, &member->row.id, crowded ? disk_path(old) : NULL, &disk, problem);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    if (old && old != disk) {
        disk_assign(old, 0);
        struct slot *slot = pool_slot(pool, old);
        slot->rejected = slot->rejected == REJECT_FORK ? REJECT_APART : REJECT_CLONE;
    }
    members_assign(pool, member, disk);
    /* The errors were the old drive's. */
    memset(member->row.errors, 0, sizeof member->row.errors);
    memcpy(pool_slot(pool, disk)->errors_saved, disk_health(disk).errors,
           sizeof member->row.errors);
    member->unsaved = true;
    if (member->row.leaving)
        mark_leaving(pool, NULL);
    error = pager_resync(pool_pager(pool), disk, &progress->bytes_written);
    const int committed = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    return error ? error : committed;
}

int membership_replace(struct pool *pool, const struct candidate *candidate, struct member *member,
                       struct progress *progress, struct problem *problem)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    const int error = replace_member(pool, candidate, member, progress, problem);
    lock_release(&pool->members_lock);
    return error;
}

/* ---- Going ---- */

int membership_check_removal(struct pool *pool, const struct member *member,
                             struct problem *problem)
{
    const struct xc_shape *shape = store_shape(pool->store);
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    const size_t left = pool->member_count - 1;
    const size_t online = pool->online_count - member_is_online(member);
    lock_release(&pool->members_lock);
    if (left < shape->k + shape->m)
        return problem_usage(problem,
                             "%u+%u needs %u disks, and only %zu would be left. First use fewer "
                             "shards with `xorfs restripe`, or run `xorfs disk replace`.",
                             shape->k, shape->m, shape->k + shape->m, left);
    if (online < epoch_quorum_of(pool, left))
        return problem_set(problem, -EROFS,
                           "only %zu of the other %zu disks are here, which is too few to write. "
                           "Bring the rest back first, or replace them.",
                           online, left);
    return 0;
}

static int retire_slot(struct pool *pool, struct disk *disk, struct problem *problem)
{
    members_assert_locked(pool);
    int error = disk_health(disk).readable ? check_history(pool, disk, problem) : 0;
    if (error)
        return error;
    pool_slot(pool, disk)->retired = true;
    disk_detach(disk);
    error = amend_config(pool->config, &(struct amendment){.drop = disk_path(disk)}, problem);
    pool_slot(pool, disk)->retired = !error;
    return error;
}

int membership_forget(struct pool *pool, struct disk *disk, struct problem *problem)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    const int error = members_at(pool, disk) ? 0 : retire_slot(pool, disk, problem);
    lock_release(&pool->members_lock);
    return error;
}

/* -EBUSY if any segment has a shard on the member. */
static int check_no_shards(struct pool *pool, uint32_t member)
{
    struct segment segment = {0};
    int result;
    while ((result = pool_next_segment(pool, &segment)) > 0 &&
           segment_shard_on(&segment, member) < 0)
        continue;
    return result > 0 ? -EBUSY : result;
}

/*
 * Deletes a former member's catalog. Its label stays, so that a rerun knows that the job is done.
 */
static void wipe_catalog(struct pool *pool, struct disk *disk, uint32_t number)
{
    static const char *const names[] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP, OWNER_FILE};
    const size_t count = COUNT(names) + BALLAST_FILES;
    struct disk_handle *handle = disk_get_handle(disk);
    struct batch *batch = handle ? batch_new(pool->set, count, 0) : NULL;
    disks_keep_ballast(pool->set, 0);
    disk_assign(disk, number);
    for (size_t i = 0; batch && i < count; i++) {
        char ballast[sizeof BALLAST_PREFIX + 1];
        ballast_name((unsigned)i % BALLAST_FILES, ballast);
        struct file *file = file_new(handle, FOLDER_ROOT, i < COUNT(names) ? names[i] : ballast);
        if (file)
            batch_unlink(batch, file);
        file_release(file);
    }
    if (batch)
        batch_finish(batch);
    disk_assign(disk, 0);
    epoch_update_policy(pool);
    handle_release(handle);
}

/* The disk stops being written first, so that its copy does not count towards the quorum. */
static int drop_member(struct pool *pool, struct member *member)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    const uint32_t number = member->row.number;
    struct disk *disk = member_is_online(member) ? member->disk : NULL;
    int error = files_commit_locked(pool->files);
    /* It may have taken shards since the last check, if other disks were away meanwhile. */
    if (error || (error = check_no_shards(pool, number)))
        return error;
    if (pool->online_count - (disk != NULL) < epoch_quorum_of(pool, pool->member_count - 1))
        return -EROFS;
    catalog_lock(pool->catalog);
    if ((error = catalog_unlock(pool->catalog, member_delete(pool->catalog, number))))
        return error;
    if (member->disk) {
        disk_assign(member->disk, 0);
        pool_slot(pool, member->disk)->rejected = REJECT_NON_MEMBER;
    }
    pool->online_count -= disk != NULL;
    pool->member_count--;
    memmove(member, member + 1,
            (size_t)(pool->members + pool->member_count - member) * sizeof *member);
    error = commit_members(pool);
    if (!error && disk)
        wipe_catalog(pool, disk, number);
    store_set_leaving(pool->store, 0);
    return error;
}

int membership_remove(struct pool *pool, struct member *member, struct problem *problem)
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->repair_lock);
    lock_acquire(&pool->members_lock);
    struct disk *disk = member->disk;
    const bool online = member_is_online(member);
    lock_release(&pool->members_lock);
    int error = check_no_shards(pool, member->row.number);
    if (!error)
        error = files_commit(pool->files);
    if (!error && online && !store_sweep_disk(pool->store, disk, NULL, NULL))
        store_review_strays(pool->store);

    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    epoch_update_policy(pool);
    disk = member->disk;
    if (!error)
        error = drop_member(pool, member);
    catalog_commit_unlock(pool->catalog);
    if (!error && disk)
        error = retire_slot(pool, disk, problem);
    lock_release(&pool->members_lock);
    lock_release(&pool->repair_lock);
    return error;
}

/* ---- The code and the config ---- */

/* The parity is part of the quorum, so both change between two commits. */
int pool_set_codes(struct pool *pool, struct xc_code *const codes[2])
{
    pool_assert_reshape_locked(pool);
    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, store_set_code(pool->store, codes[0], codes[1]));
    epoch_update_policy(pool);
    if (!error)
        error = files_commit_locked(pool->files);
    catalog_commit_unlock(pool->catalog);
    lock_release(&pool->members_lock);
    return error;
}

int pool_amend_config(struct pool *pool, const struct amendment *amendment, struct problem *problem)
{
    pool_assert_reshape_locked(pool);
    return amend_config(pool->config, amendment, problem);
}
