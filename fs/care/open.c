/* From a list of paths to an open pool: whose disks they are, and which catalog is the newest. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/care/internal.h"

#define NEWER_FORMAT                                                                               \
    "was written by a newer xorfs, in a format that this one cannot read. Install the newer "      \
    "version."

static size_t count_labels(const struct pool *pool, const struct label *label, bool same_disk)
{
    size_t count = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct finding *finding = &pool->sites[i].finding;
        count += finding->kind == FOUND_LABELLED && id_equal(&finding->label.pool, &label->pool) &&
                 (!same_disk || id_equal(&finding->label.disk, &label->disk));
    }
    return count;
}

static int explain_no_disks(const struct pool *pool, struct problem *problem)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct finding *finding = &pool->sites[i].finding;
        if (finding->kind == FOUND_ERROR)
            return problem_set(problem, finding->error,
                               "cannot read %s: %s. Check the drive, and run xorfs as the pool's "
                               "owner or as root.",
                               disk_path(disks_at(pool->set, i)), strerror(-finding->error));
    }
    return problem_set(problem, -ENOENT,
                       "no xorfs disk is at %s%s. Mount the drives, or create a pool with `xorfs "
                       "init`.",
                       pool->config->disks[0],
                       pool->config->disk_count > 1 ? " or the other listed paths" : "");
}

/* The pool is the one that most of the labels name. */
static int choose_pool(struct pool *pool, struct problem *problem)
{
    size_t most = 0;
    const char *chosen = NULL, *rival = NULL, *newer = NULL;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct finding *finding = &pool->sites[i].finding;
        const char *path = disk_path(disks_at(pool->set, i));
        if (finding->kind == FOUND_NEWER)
            newer = path;
        if (finding->kind != FOUND_LABELLED)
            continue;
        const size_t count = count_labels(pool, &finding->label, false);
        if (count > most) {
            most = count;
            pool->id = finding->label.pool;
            pool->owner = finding->root.owner;
            chosen = path;
            rival = NULL;
        } else if (count == most && !id_equal(&pool->id, &finding->label.pool)) {
            rival = path;
        }
    }
    if (newer)
        return problem_set(problem, -EPROTONOSUPPORT, "%s " NEWER_FORMAT, newer);
    if (rival)
        return problem_usage(problem, "%s and %s belong to different pools. List only one's disks.",
                             chosen, rival);
    return most ? 0 : explain_no_disks(pool, problem);
}

static bool is_ours(const struct pool *pool, const struct finding *finding)
{
    return finding->kind == FOUND_LABELLED && id_equal(&finding->label.pool, &pool->id);
}

/* Tries each disk that is not attached yet. Returns how many are busy, or a negative errno. */
static int attach_free_disks(struct pool *pool, struct problem *problem)
{
    int busy = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        struct finding *finding = &pool->sites[i].finding;
        if (!is_ours(pool, finding) || disk_health(disk).readable)
            continue;
        const int error = disk_attach(disk, &finding->label);
        if (error_is_shortage(error))
            return pool_explain(error, "open the disks", problem);
        pool->sites[i].objection = error == -EBUSY ? OBJECTION_BUSY : OBJECTION_NONE;
        if (error == -EBUSY && !busy++) {
            path_copy(problem->busy, finding->real);
            problem_describe(problem, false, "another xorfs process is using %s.", disk_path(disk));
        } else if (error && error != -EBUSY) {
            finding->kind = FOUND_ERROR;
            finding->error = error;
        }
    }
    return busy;
}

/*
 * A server whose thread is stuck on one disk cannot exit, and keeps that disk's lock. So a few busy
 * disks are waited for like disks that do not answer, and then left out.
 */
static int attach_disks(struct pool *pool, struct problem *problem)
{
    enum {
        RETRY_MS = 50
    };
    const uint64_t deadline = clock_ms() + pool->config->timeout * 1000;
    for (;; clock_sleep(RETRY_MS)) {
        const int busy = attach_free_disks(pool, problem);
        if (busy <= 0)
            return busy;
        if (2 * (size_t)busy >= count_labels(pool, &(struct label){.pool = pool->id}, false))
            return -EBUSY;
        if (clock_ms() >= deadline)
            return 0;
    }
}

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
        const bool cloned = count_labels(pool, &pool->sites[i].finding.label, true) > 1;
        if (health.readable &&
            (choice == MEMBER_DISKS ? health.member : choice == ALL_DISKS || !cloned))
            disks[count++] = disk;
    }
    return count;
}

static int read_catalog(struct pool *pool, struct disk *const *disks, size_t count,
                        const struct disk *keep)
{
    struct mirror *mirror;
    catalog_close(pool->catalog);
    pool->catalog = NULL;
    int error = mirror_open(pool->set, &pool->id, disks, count, keep, &mirror);
    if (!error)
        error = catalog_open(mirror, &pool->catalog);
    if (!error)
        error = roster_load(pool);
    if (!error)
        roster_match(pool);
    return error;
}

/* Only the catalog can tell a disk from its clone, and a clone must not supply that catalog. */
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

static int open_history_of(struct pool *pool, const struct disk *disk, struct mirror **mirror)
{
    struct disk *members[DISKS_MAX];
    const size_t count = choose_disks(pool, MEMBER_DISKS, members);
    return mirror_open(pool->set, &pool->id, members, count, disk, mirror);
}

/* A copy's stamp nearly always tells. If it does not, its whole history is read. */
static int judge_copy(struct pool *pool, const struct disk *disk, const struct stamp *stamp,
                      enum kinship *kinship)
{
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, history_judge(pool->catalog, stamp, kinship));
    if (error || *kinship != KIN_FORK)
        return error;
    struct mirror *theirs;
    error = open_history_of(pool, disk, &theirs);
    return error ? error : history_judge_mirror(pool->catalog, theirs, kinship);
}

/* To keep a disk that is merely behind `other` would give up changes for nothing. */
static int check_kept_is_not_behind(struct pool *pool, const struct disk *other,
                                    struct problem *problem)
{
    const struct stamp kept = mirror_stamp(pool_mirror(pool));
    enum kinship kinship = KIN_FORK;
    struct mirror *mirror;
    struct catalog *theirs;
    int error = open_history_of(pool, other, &mirror);
    if (!error)
        error = catalog_open(mirror, &theirs);
    if (!error) {
        catalog_lock(theirs);
        error = catalog_unlock(theirs, history_judge(theirs, &kept, &kinship));
        catalog_close(theirs);
    }
    if (error_is_shortage(error))
        return pool_explain(error, "read the catalog", problem);
    if (kinship == KIN_FORK)
        return 0;
    return problem_usage(problem,
                         "%s is only behind %s, which has all its changes and more. Nothing was "
                         "changed. Name a disk that is up to date, or leave out --keep.",
                         pool->options.keep, disk_path(other));
}

/* Invariant 5: histories that have forked are never merged, or dropped without being asked. */
static int check_forks(struct pool *pool, struct problem *problem)
{
    const char *ours = NULL, *theirs = NULL;
    const struct stamp newest = mirror_stamp(pool_mirror(pool));
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        struct stamp stamp;
        enum kinship kinship = KIN_ANCESTOR;
        if (!roster_online(member) ||
            mirror_copy_state(pool_mirror(pool), member->disk, &stamp) == COPY_ABSENT)
            continue;
        int error = judge_copy(pool, member->disk, &stamp, &kinship);
        if (error)
            return pool_explain(error, "read the catalog", problem);
        if (kinship == KIN_FORK && pool->options.keep &&
            (error = check_kept_is_not_behind(pool, member->disk, problem)))
            return error;
        if (kinship == KIN_FORK)
            theirs = disk_path(member->disk);
        else if (stamp_equal(&stamp, &newest))
            ours = disk_path(member->disk);
    }
    if (!theirs || pool->options.keep)
        return 0;
    return problem_set(
        problem, -EUCLEAN,
        "the pool has forked: %s and %s were each written without the other, and xorfs will not "
        "merge them. To look at one side, list only its disks and mount with -o ro. Then choose "
        "with `xorfs rebuild POOL --keep DISK`, naming a disk of the side to keep; changes made "
        "only on the other side are given up.",
        ours ? ours : "another disk", theirs);
}

/* A disk that was replaced while it was away may come back with changes that the members lack. */
static int judge_sources(struct pool *pool, struct problem *problem)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct disk_health health = disk_health(disk);
        enum kinship kinship = KIN_ANCESTOR;
        const int error =
            health.readable && !health.member ? roster_judge(pool, disk, &kinship) : 0;
        if (error_is_shortage(error))
            return pool_explain(error, "read the catalog", problem);
        if (kinship == KIN_FORK)
            pool->sites[i].objection = OBJECTION_APART;
    }
    return 0;
}

static int find_kept(const struct pool *pool, const struct disk **keep, struct problem *problem)
{
    *keep = NULL;
    for (size_t i = 0; pool->options.keep && i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (disk_health(disk).readable &&
            (strcmp(pool->options.keep, disk_path(disk)) == 0 ||
             strcmp(pool->options.keep, pool->sites[i].finding.real) == 0))
            *keep = disk;
    }
    if (pool->options.keep && !*keep)
        return problem_usage(problem,
                             "%s is not one of this pool's disks. Name one that is listed.",
                             pool->options.keep);
    return 0;
}

static int load(struct pool *pool, struct problem *problem)
{
    const struct disk *keep = NULL;
    int error = pool_probe(pool, problem);
    if (!error)
        error = choose_pool(pool, problem);
    if (!error)
        error = attach_disks(pool, problem);
    if (!error)
        error = find_kept(pool, &keep, problem);
    if (error)
        return error;
    error = open_catalog(pool, keep);
    if (error == -EPROTONOSUPPORT)
        return problem_set(problem, error, "the catalog " NEWER_FORMAT);
    if (error == -ENOENT || error == -EIO)
        return problem_set(problem, -EIO,
                           "no readable catalog is on the disks that are here. Connect the pool's "
                           "other disks: each has a full copy.");
    return error ? pool_explain(error, "read the catalog", problem) : 0;
}

static void warn(const struct pool *pool)
{
    const struct config *config = pool->config;
    const struct xc_shape *shape = store_shape(pool->store);
    if ((config->data && config->data != shape->k) ||
        (config->parity && config->parity != shape->m) ||
        (config->code[0] && strcmp(config->code, shape->family) != 0))
        report(&pool->options.listener, EVENT_WARNING,
               "%s asks for another code, but the pool keeps its own, %s %u+%u. To change it, run "
               "`xorfs restripe`.",
               config->path, shape->family, shape->k, shape->m);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct problem objection;
        if (roster_objection(pool, disks_at(pool->set, i), &objection))
            report(&pool->options.listener, EVENT_WARNING, "%s", objection.text);
    }
}

int pool_open(const struct pool_options *options, struct config *config, struct pool **out,
              struct problem *problem)
{
    struct pool *pool;
    int error = pool_new(options, config, &pool);
    error = error ? pool_explain(error, "open the pool", problem) : load(pool, problem);
    if (!error)
        error = check_forks(pool, problem);
    if (!error)
        error = judge_sources(pool, problem);
    if (!error && (error = pool_assemble(pool)))
        pool_explain(error, "read the catalog", problem);
    if (error) {
        pool_free(pool);
        return error;
    }
    epoch_update_policy(pool);
    warn(pool);
    *out = pool;
    return 0;
}

/* ---- From one disk ---- */

/* Where a recorded path lies if the folder that holds the pool has moved as `from` did to `to`. */
static bool relocate(const char *recorded, const char *from, const char *to, char out[PATH_MAX])
{
    char old_top[PATH_MAX], new_top[PATH_MAX];
    path_copy(old_top, from);
    path_copy(new_top, to);
    while (!path_within(recorded, old_top)) {
        if (strcmp(strrchr(old_top, '/'), strrchr(new_top, '/')) != 0 || !path_up(old_top) ||
            !path_up(new_top))
            return false;
    }
    const char *rest = recorded + strlen(old_top);
    return path_join(new_top, rest + (*rest == '/'), out) == 0;
}

static int list_members(const struct pool *pool, const char *given, struct config *config,
                        struct problem *problem)
{
    const struct member *anchor = NULL;
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct disk *disk = pool->members[i].disk;
        if (roster_online(&pool->members[i]) && strcmp(disk_path(disk), given) == 0)
            anchor = &pool->members[i];
    }
    int error = 0;
    for (size_t i = 0; i < pool->member_count && !error; i++) {
        const char *recorded = pool->members[i].recorded;
        char path[PATH_MAX];
        if (!anchor || !relocate(recorded, anchor->recorded, given, path))
            path_copy(path, recorded);
        error = config_add_disk(config, path, problem);
    }
    for (size_t i = 0; i < config->disk_count; i++) {
        if (strcmp(config->disks[i], given) == 0)
            return error;
    }
    return error ? error : config_add_disk(config, given, problem);
}

/* The given disk may be out of date, so the list that it has is followed to a newer one. */
int pool_discover(const struct pool_options *options, const char *disk, struct config *config,
                  struct problem *problem)
{
    struct pool_options quiet = *options;
    quiet.keep = NULL;
    int error = config_add_disk(config, disk, problem);
    for (unsigned round = 0; round < 2 && !error; round++) {
        struct pool *pool;
        error = pool_new(&quiet, config, &pool);
        error = error ? pool_explain(error, "open the pool", problem) : load(pool, problem);
        if (!error) {
            config_free(config);
            error = list_members(pool, disk, config, problem);
        }
        pool_free(pool);
    }
    return error;
}
