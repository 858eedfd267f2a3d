/*
 * Which of the disks' histories is the pool's. Invariant 5: histories that have forked are never
 * merged, and one that holds an edit is never dropped without being asked.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/pool/internal.h"

enum choice {
    UNCLONED_DISKS,
    ALL_DISKS,
    MEMBER_DISKS
};

static size_t choose_disks(const struct pool *pool, enum choice choice, struct disk **disks)
{
    size_t count = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct disk_health health = disk_health(disk);
        const bool cloned = pool_count_labels(pool, &pool->slots[i].probe.label, true) > 1;
        if (health.readable &&
            (choice == MEMBER_DISKS ? health.member : choice == ALL_DISKS || !cloned))
            disks[count++] = disk;
    }
    return count;
}

static int read_catalog(struct pool *pool, struct disk *const *disks, size_t count,
                        const struct disk *keep)
{
    struct pager *pager;
    catalog_close(pool->catalog);
    pool->catalog = NULL;
    int error = pager_open(pool->set, &pool->id, disks, count, keep, &pager);
    if (!error)
        error = catalog_open(pager, &pool->catalog);
    if (!error)
        error = members_load(pool);
    if (error)
        return error;
    for (size_t i = 0; i < pool->member_count; i++) {
        pool->members[i].recorded_drive = pool->members[i].row.drive;
        pool->members[i].recorded_inode = pool->members[i].row.inode;
    }
    members_match(pool);
    return 0;
}

/*
 * Only the catalog can tell a disk from its clone, and a clone must not supply that catalog. So it
 * is read from disks with unique labels first, and then again from those that it names as members.
 */
static int open_catalog(struct pool *pool, const struct disk *keep)
{
    struct disk *first[DISKS_MAX], *members[DISKS_MAX];
    size_t count = choose_disks(pool, keep ? ALL_DISKS : UNCLONED_DISKS, first);
    int error = read_catalog(pool, first, count, keep);
    if ((error == -ENOENT || error == -EIO) && choose_disks(pool, ALL_DISKS, members) > count) {
        count = choose_disks(pool, ALL_DISKS, first);
        error = read_catalog(pool, first, count, keep);
    }
    if (error)
        return error;
    const size_t member_count = choose_disks(pool, MEMBER_DISKS, members);
    if (member_count == count && memcmp(first, members, count * sizeof *first) == 0)
        return 0;
    return read_catalog(pool, members, member_count, keep);
}

int forks_open_catalog(struct pool *pool, const struct disk *keep, struct problem *problem)
{
    members_assert_locked(pool);
    const int error = open_catalog(pool, keep);
    if (error == -EPROTONOSUPPORT)
        return problem_set(problem, error, "the catalog " NEWER_FORMAT);
    if (error == -ENOENT || error == -EIO)
        return problem_set(problem, -EIO,
                           "no readable catalog is on the disks that are here. Connect the pool's "
                           "other disks: each has a full copy.");
    return error ? pool_explain(error, "read the catalog", problem) : 0;
}

static int open_history_of(struct pool *pool, const struct disk *disk, struct pager **pager)
{
    struct disk *members[DISKS_MAX];
    const size_t count = choose_disks(pool, MEMBER_DISKS, members);
    return pager_open(pool->set, &pool->id, members, count, disk, pager);
}

/*
 * The stamp of a copy's last commit nearly always gives its ancestry. If not, its epochs are read.
 */
static int judge_copy(struct pool *pool, const struct disk *disk, const struct stamp *stamp,
                      enum ancestry *ancestry, bool *better)
{
    *better = false;
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, history_judge(pool->catalog, stamp, ancestry));
    if (error || *ancestry != ANCESTRY_FORK)
        return error;
    struct pager *theirs;
    error = open_history_of(pool, disk, &theirs);
    return error ? error : history_weigh_pager(pool->catalog, theirs, ancestry, better);
}

static bool is_stale_elsewhere(const struct pool *pool, const struct member *member)
{
    return member_is_online(member) && member->recorded_drive &&
           pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_STALE &&
           !member_has_identity(member, &pool_slot(pool, member->disk)->probe);
}

/*
 * Counts the stale disks that are the very directories which the older catalog recorded. Gives 0 if
 * it also recorded a disk that is current, since the two are then one pool.
 */
static size_t count_originals(const struct pool *pool, struct catalog *older)
{
    struct member_row row = {0};
    size_t count = 0;
    while (!member_next(older, row.number, &row)) {
        const struct member *member = members_find(pool, &row.id);
        if (!member || !member_is_online(member))
            continue;
        const struct probe_result *probe = &pool_slot(pool, member->disk)->probe;
        const bool same = row.drive && row.drive == probe->drive && row.inode == probe->inode;
        if (same && pager_copy_state(pool_pager(pool), member->disk, NULL) == COPY_CURRENT)
            return 0;
        count += is_stale_elsewhere(pool, member) &&
                 (same || (strcmp(row.path, disk_path(member->disk)) == 0 &&
                           !member_is_recorded(pool, member, member->disk)));
    }
    return count;
}

/*
 * Detects a mix of the original's disks and those of a copy that has been written since. The copy's
 * history is simply ahead, but it records at least half of the members as other directories than
 * those here, and those have not moved. Sets *original to one such disk, or NULL.
 */
static int find_original(struct pool *pool, const struct disk **original)
{
    const struct disk *stale = NULL;
    size_t count = 0;
    *original = NULL;
    for (size_t i = 0; i < pool->member_count; i++) {
        if (is_stale_elsewhere(pool, &pool->members[i])) {
            stale = pool->members[i].disk;
            count++;
        }
    }
    if (2 * count < pool->member_count)
        return 0;
    struct pager *pager;
    struct catalog *older;
    int error = open_history_of(pool, stale, &pager);
    if (!error)
        error = catalog_open(pager, &older);
    if (error)
        return error_is_shortage(error) ? error : 0;
    catalog_lock(older);
    if (2 * count_originals(pool, older) >= pool->member_count)
        *original = stale;
    catalog_unlock(older, 0);
    catalog_close(older);
    return 0;
}

/* To keep a disk that is merely behind `other` would give up changes for nothing. */
static int check_kept_is_not_behind(struct pool *pool, const struct disk *other,
                                    struct problem *problem)
{
    const struct stamp kept = pager_stamp(pool_pager(pool));
    enum ancestry ancestry = ANCESTRY_FORK;
    struct pager *pager;
    struct catalog *theirs;
    int error = open_history_of(pool, other, &pager);
    if (!error)
        error = catalog_open(pager, &theirs);
    if (!error) {
        catalog_lock(theirs);
        error = catalog_unlock(theirs, history_judge(theirs, &kept, &ancestry));
        catalog_close(theirs);
    }
    if (error_is_shortage(error))
        return pool_explain(error, "read the catalog", problem);
    if (ancestry == ANCESTRY_FORK)
        return 0;
    return problem_usage(problem,
                         "%s is only behind %s, which has all its changes and more. Nothing was "
                         "changed. Name a disk that is up to date, or leave out --keep.",
                         pool->options.keep, disk_path(other));
}

/*
 * A disk whose copy is at the open catalog's commit, one that has forked from it, and the newest
 * whose fork is to be preferred. Each may be NULL.
 */
struct sides {
    const struct disk *ours, *theirs, *better;
};

static int find_sides(struct pool *pool, struct sides *sides, struct problem *problem)
{
    const struct stamp newest = pager_stamp(pool_pager(pool));
    struct stamp best = {0};
    *sides = (struct sides){0};
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        struct stamp stamp;
        enum ancestry ancestry = ANCESTRY_ANCESTOR;
        bool better;
        if (!member_is_online(member) ||
            pager_copy_state(pool_pager(pool), member->disk, &stamp) == COPY_ABSENT)
            continue;
        const int error = judge_copy(pool, member->disk, &stamp, &ancestry, &better);
        if (error)
            return pool_explain(error, "read the catalog", problem);
        if (ancestry == ANCESTRY_FORK && !better) {
            sides->theirs = member->disk;
        } else if (ancestry == ANCESTRY_FORK && stamp_newer(&stamp, &best)) {
            sides->better = member->disk;
            best = stamp;
        } else if (ancestry != ANCESTRY_FORK && stamp_equal(&stamp, &newest)) {
            sides->ours = member->disk;
        }
    }
    return 0;
}

static int report_fork(const struct disk *ours, const struct disk *theirs, const char *how,
                       struct problem *problem)
{
    return problem_set(
        problem, -EUCLEAN,
        "the pool has forked: %s and %s %s, and xorfs will not merge them. To look at one side, "
        "list only its disks and mount with -o ro. Then choose with `xorfs rebuild POOL --keep "
        "DISK`, naming a disk of the side to keep; changes made only on the other side are given "
        "up.",
        ours ? disk_path(ours) : "another disk", disk_path(theirs), how);
}

/* Opens the newest history. But one that a minority forced, and that has no edits, gives way. */
static int choose_unasked(struct pool *pool, struct problem *problem)
{
    struct sides sides = {0};
    int error = 0;
    for (size_t round = 0; !error && round <= disks_count(pool->set); round++) {
        error = forks_open_catalog(pool, sides.better, problem);
        if (!error)
            error = find_sides(pool, &sides, problem);
        if (!sides.better)
            break;
    }
    if (error)
        return error;
    if (sides.theirs || sides.better)
        return report_fork(sides.ours, sides.theirs ? sides.theirs : sides.better,
                           "were each written without the other", problem);
    const struct disk *original;
    if ((error = find_original(pool, &original)))
        return pool_explain(error, "read the catalog", problem);
    return original ? report_fork(sides.ours, original, "belong to different copies of the pool",
                                  problem)
                    : 0;
}

static int choose_kept(struct pool *pool, const struct disk *keep, struct problem *problem)
{
    int error = forks_open_catalog(pool, NULL, problem);
    const struct disk *original = NULL;
    if (!error && (error = find_original(pool, &original)))
        pool_explain(error, "read the catalog", problem);
    if (!error_is_shortage(error))
        error = forks_open_catalog(pool, keep, problem);
    for (size_t i = 0; i < pool->member_count && !error; i++) {
        const struct member *member = &pool->members[i];
        struct stamp stamp;
        enum ancestry ancestry = ANCESTRY_ANCESTOR;
        bool better;
        if (!member_is_online(member) ||
            pager_copy_state(pool_pager(pool), member->disk, &stamp) == COPY_ABSENT)
            continue;
        if ((error = judge_copy(pool, member->disk, &stamp, &ancestry, &better)))
            return pool_explain(error, "read the catalog", problem);
        pool->drops_a_fork |= ancestry == ANCESTRY_FORK;
        if (ancestry == ANCESTRY_FORK && !original)
            error = check_kept_is_not_behind(pool, member->disk, problem);
    }
    return error;
}

int forks_choose(struct pool *pool, const struct disk *keep, struct problem *problem)
{
    members_assert_locked(pool);
    return keep ? choose_kept(pool, keep, problem) : choose_unasked(pool, problem);
}

/* ---- While the pool is open ---- */

static int take_over(struct pool *pool, struct pool *trial)
{
    members_assert_locked(pool);
    catalog_assert_commit_locked(pool->catalog);
    catalog_lock(pool->catalog);
    pool->reloads++;
    catalog_replace(pool->catalog, trial->catalog);
    trial->catalog = NULL;
    files_reload(pool->files);
    const int error = store_reload(pool->store);
    catalog_unlock(pool->catalog, 0);
    memcpy(pool->slots, trial->slots, DISKS_MAX * sizeof *pool->slots);
    memcpy(pool->members, trial->members, trial->member_count * sizeof *pool->members);
    pool->member_count = trial->member_count;
    pool->writing = false;
    if (pool->provisional)
        pool->settled_at = clock_ms() + POOL_PROVISIONAL_MS * 3 / 2;
    return error;
}

int forks_reload(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    struct pool trial = {.options = pool->options,
                         .config = pool->config,
                         .id = pool->id,
                         .set = pool->set,
                         .members_lock = LOCK_INITIALIZER(LOCK_MEMBERS),
                         .slots = malloc(DISKS_MAX * sizeof *trial.slots),
                         .members = malloc(DISKS_MAX_MEMBERS * sizeof *trial.members)};
    uint32_t assigned[DISKS_MAX];
    const size_t count = disks_count(pool->set);
    catalog_commit_lock(pool->catalog);
    for (size_t i = 0; i < count; i++)
        assigned[i] = disk_health(disks_at(pool->set, i)).member;
    int error = trial.slots && trial.members ? 0 : -ENOMEM;
    if (!error) {
        memcpy(trial.slots, pool->slots, DISKS_MAX * sizeof *trial.slots);
        lock_acquire_private(&trial.members_lock);
        error = choose_unasked(&trial, problem);
        lock_release_private(&trial.members_lock);
    }
    for (size_t i = 0; i < count && error; i++)
        disk_assign(disks_at(pool->set, i), assigned[i]);
    if (!error && (error = take_over(pool, &trial)))
        epoch_halt(pool, "its newer catalog could not be read");
    catalog_close(trial.catalog);
    catalog_commit_unlock(pool->catalog);
    free(trial.slots);
    free(trial.members);
    return error;
}
