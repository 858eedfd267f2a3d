/* From a list of paths to an open pool: whose disks they are, and whether they are free. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/pool/internal.h"

static int explain_no_disks(const struct pool *pool, struct problem *problem)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct probe_result *probe = &pool->slots[i].probe;
        if (probe->kind == PROBE_ERROR)
            return problem_set(problem, probe->error,
                               "cannot read %s: %s. Check the drive, and run xorfs as the pool's "
                               "owner or as root.",
                               disk_path(disks_at(pool->set, i)), strerror(-probe->error));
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
        const struct probe_result *probe = &pool->slots[i].probe;
        const char *path = disk_path(disks_at(pool->set, i));
        if (probe->kind == PROBE_NEWER)
            newer = path;
        if (probe->kind != PROBE_LABELLED)
            continue;
        const size_t count = pool_count_labels(pool, &probe->label, false);
        if (count > most) {
            most = count;
            pool->id = probe->label.pool;
            pool->owner = probe->root.owner;
            chosen = path;
            rival = NULL;
        } else if (count == most && !id_equal(&pool->id, &probe->label.pool)) {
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

/* Tries each disk that is not attached yet. Returns how many are busy, or a negative errno. */
static int attach_free_disks(struct pool *pool, struct problem *problem)
{
    int busy = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        struct probe_result *probe = &pool->slots[i].probe;
        if (!pool_owns_label(pool, probe) || disk_health(disk).readable)
            continue;
        const int error = disk_attach(disk, &probe->label);
        if (error_is_shortage(error))
            return pool_explain(error, "open the disks", problem);
        pool->slots[i].rejected = error == -EBUSY ? REJECT_BUSY : REJECT_NONE;
        if (error == -EBUSY && !busy++) {
            path_copy(problem->busy, probe->real);
            problem_describe(problem, false, "another xorfs process is using %s.", disk_path(disk));
        } else if (error && error != -EBUSY) {
            probe->kind = PROBE_ERROR;
            probe->error = error;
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
        if (2 * (size_t)busy >= pool_count_labels(pool, &(struct label){.pool = pool->id}, false))
            return -EBUSY;
        if (clock_ms() >= deadline)
            return 0;
    }
}

/* A disk that was replaced while it was away may come back with changes that the members lack. */
static int judge_non_members(struct pool *pool, struct problem *problem)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct disk_health health = disk_health(disk);
        enum ancestry ancestry = ANCESTRY_ANCESTOR;
        const int error =
            health.readable && !health.member ? slot_ancestry(pool, disk, &ancestry) : 0;
        if (error_is_shortage(error))
            return pool_explain(error, "read the catalog", problem);
        if (ancestry == ANCESTRY_FORK)
            pool->slots[i].rejected = REJECT_APART;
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
             strcmp(pool->options.keep, pool->slots[i].probe.real) == 0))
            *keep = disk;
    }
    if (pool->options.keep && !*keep)
        return problem_usage(problem,
                             "%s is not one of this pool's disks. Name one that is listed.",
                             pool->options.keep);
    return 0;
}

int pool_attach(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    int error = pool_probe(pool, problem);
    if (!error)
        error = choose_pool(pool, problem);
    if (!error)
        error = attach_disks(pool, problem);
    return error ? error : claims_check(pool, problem);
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
        struct problem rejected;
        if (slot_explain(pool, disks_at(pool->set, i), &rejected))
            report(&pool->options.listener, EVENT_WARNING, "%s", rejected.text);
    }
}

int pool_open(const struct pool_options *options, struct config *config, struct pool **out,
              struct problem *problem)
{
    struct pool *pool;
    int error = pool_new(options, config, &pool);
    error = error ? pool_explain(error, "open the pool", problem) : pool_attach(pool, problem);
    const struct disk *keep = NULL;
    if (!error)
        error = find_kept(pool, &keep, problem);
    if (!error)
        error = forks_choose(pool, keep, problem);
    if (!error)
        error = discover_check_config(pool, problem);
    if (!error)
        error = judge_non_members(pool, problem);
    if (!error && (error = pool_assemble(pool)))
        pool_explain(error, "read the catalog", problem);
    if (error) {
        pool_discard(pool);
        return error;
    }
    discover_forget_originals(pool);
    epoch_update_policy(pool);
    warn(pool);
    pool_publish(pool);
    *out = pool;
    return 0;
}
