/* A pool's parts, from its first allocation to its last commit. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/pool/internal.h"
#include "fs/store/usage.h"

struct pool_options pool_defaults(const struct listener *listener)
{
    return (struct pool_options){.io = &io_posix,
                                 .listener = *listener,
                                 .host = host_identify(),
                                 .search_ms = 1000,
                                 .quiet_ms = 1000};
}

int pool_new(const struct pool_options *options, struct config *config, struct pool **out)
{
    struct pool *pool = *out = malloc(sizeof *pool);
    if (!pool)
        return -ENOMEM;
    *pool = (struct pool){.options = *options,
                          .config = config,
                          .reshape_lock = LOCK_INITIALIZER(LOCK_RESHAPE),
                          .repair_lock = LOCK_INITIALIZER(LOCK_REPAIR),
                          .members_lock = LOCK_INITIALIZER(LOCK_MEMBERS),
                          .slots = calloc(DISKS_MAX, sizeof *pool->slots),
                          .members = calloc(DISKS_MAX_MEMBERS, sizeof *pool->members)};
    lock_acquire_private(&pool->members_lock);

    const struct disks_options disks = {.io = options->io,
                                        .listener = options->listener,
                                        .timeout_ms = config->timeout * 1000,
                                        .quiet_ms = options->quiet_ms,
                                        .synchronous = options->synchronous};
    int error = pool->slots && pool->members ? disks_create(&disks, &pool->set) : -ENOMEM;
    for (size_t i = 0; i < config->disk_count && !error; i++) {
        struct disk *disk;
        error = disks_add(pool->set, config->disks[i], &disk);
    }
    return error;
}

static void pool_free(struct pool *pool)
{
    files_close(pool->files);
    store_close(pool->store);
    catalog_close(pool->catalog);
    disks_destroy(pool->set);
    free(pool->slots);
    free(pool->members);
    free(pool);
}

void pool_publish(struct pool *pool)
{
    lock_release_private(&pool->members_lock);
}

void pool_discard(struct pool *pool)
{
    if (!pool)
        return;
    lock_release_private(&pool->members_lock);
    pool_free(pool);
}

int pool_probe(struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    const size_t count = disks_count(pool->set);
    struct disk *disks[DISKS_MAX];
    struct probe_result *probes = malloc((count + 1) * sizeof *probes);
    for (size_t i = 0; i < count; i++)
        disks[i] = disks_at(pool->set, i);
    int error = probes ? disks_probe(disks, count, probes) : -ENOMEM;
    if (error)
        pool_explain(error, "look at the disks", problem);
    for (size_t i = 0; i < count && !error; i++) {
        pool->slots[i].probe = probes[i];
        pool->slots[i].unchanged_since = clock_ms();
        for (size_t j = 0; j < i && !error; j++) {
            const struct io_stat *a = &probes[i].root, *b = &probes[j].root;
            const bool same = a->inode && a->inode == b->inode && a->device == b->device;
            error = config_check_apart(probes[same ? i : j].real, probes[i].real, problem);
        }
    }
    free(probes);
    return error;
}

/* A disk set of its own gives the probe a timeout, and leaves no trace of the path in ours. */
int pool_probe_path(const struct pool *pool, const char *path, struct probe_result *probe)
{
    const struct disks_options options = {.io = pool->options.io,
                                          .timeout_ms = pool->config->timeout * 1000,
                                          .synchronous = pool->options.synchronous};
    struct disks *set = NULL;
    struct disk *disk;
    int error = disks_create(&options, &set);
    if (!error)
        error = disks_add(set, path, &disk);
    if (!error)
        error = disks_probe(&disk, 1, probe);
    disks_destroy(set);
    return error;
}

bool pool_owns_label(const struct pool *pool, const struct probe_result *probe)
{
    return probe->kind == PROBE_LABELLED && id_equal(&probe->label.pool, &pool->id);
}

size_t pool_count_labels(const struct pool *pool, const struct label *label, bool same_disk)
{
    members_assert_locked(pool);
    size_t count = 0;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        const struct probe_result *probe = &pool->slots[i].probe;
        count += probe->kind == PROBE_LABELLED && id_equal(&probe->label.pool, &label->pool) &&
                 (!same_disk || id_equal(&probe->label.disk, &label->disk));
    }
    return count;
}

int pool_assemble(struct pool *pool)
{
    members_assert_locked(pool);
    /* Long enough for an enclosure to be switched off and on. Synchronous disks cannot return. */
    enum {
        WAIT_IN_TIMEOUTS = 10
    };
    if (!pool->options.synchronous)
        pager_set_wait_limit(pool_pager(pool),
                             UINT64_C(1000) * WAIT_IN_TIMEOUTS * pool->config->timeout);
    catalog_lock(pool->catalog);
    const int error = store_open(pool->set, pool->catalog, &pool->store);
    catalog_unlock(pool->catalog, 0);
    return error ? error : files_open(pool->set, pool->catalog, pool->store, &pool->files);
}

int pool_close(struct pool *pool)
{
    int error = 0;
    pool_abandon(pool);
    if (pool->halted[0]) {
        error = files_commit(pool->files);
    } else if (pool->writing) {
        uint64_t *held = NULL;
        size_t count = 0;
        files_held(pool->files, &held, &count);
        for (size_t i = 0; i < count && pool->accepting; i++)
            files_forget(pool->files, held[i], UINT64_MAX);
        free(held);
        /* The users' changes are committed first, so that the result is about them alone. */
        error = files_commit(pool->files);
        pool_save_members(pool);
        catalog_lock(pool->catalog);
        store_finish(pool->store, 0);
        catalog_unlock(pool->catalog, 0);
        if (!error && pool->accepting && !files_commit(pool->files))
            pool_trim_all(pool);
        catalog_commit_lock(pool->catalog);
        pager_finish(pool_pager(pool));
        catalog_commit_unlock(pool->catalog);
    }
    lock_acquire(&pool->members_lock);
    claims_release(pool);
    lock_release(&pool->members_lock);
    pool_free(pool);
    return error;
}

struct files *pool_files(const struct pool *pool)
{
    return pool->files;
}

const struct config *pool_config(const struct pool *pool)
{
    return pool->config;
}

uid_t pool_owner(const struct pool *pool)
{
    return pool->owner;
}

uint64_t pool_losses(const struct pool *pool)
{
    return pool->losses;
}

bool pool_is_provisional(const struct pool *pool)
{
    return pool->provisional;
}

uint64_t pool_reloads(const struct pool *pool)
{
    return pool->reloads;
}

void pool_abandon(struct pool *pool)
{
    pager_abandon(pool_pager(pool));
}

bool pool_improve(struct pool *pool, unsigned ms)
{
    return store_improve_codes(pool->store, ms);
}

struct disks *pool_disks(const struct pool *pool)
{
    return pool->set;
}

struct pager *pool_pager(const struct pool *pool)
{
    return catalog_pager(pool->catalog);
}

struct catalog *pool_catalog(const struct pool *pool)
{
    return pool->catalog;
}

struct store *pool_store(const struct pool *pool)
{
    return pool->store;
}

bool pool_takes_changes(const struct pool *pool)
{
    return pool->accepting;
}

struct pool_usage pool_usage(struct pool *pool)
{
    const uint64_t freed = store_freed(pool->store);
    disks_measure(pool->set, 100);
    catalog_lock(pool->catalog);
    const struct counters counters = *catalog_counters(pool->catalog);
    const struct store_usage now = store_usage(pool->store, freed);
    catalog_unlock(pool->catalog, 0);
    return (struct pool_usage){.used = counters.bytes,
                               .available = now.available,
                               .inodes = counters.inodes,
                               .total = now.used + now.available};
}

int pool_next_segment(struct pool *pool, struct segment *segment)
{
    catalog_lock(pool->catalog);
    const int error = store_next_segment(pool->store, segment->row.number, segment);
    catalog_unlock(pool->catalog, 0);
    return error == -ENOENT ? 0 : error ? error : 1;
}

const struct id *pool_id(const struct pool *pool)
{
    return &pool->id;
}

const struct io *pool_io(const struct pool *pool)
{
    return pool->options.io;
}

unsigned pool_search_ms(const struct pool *pool)
{
    return pool->options.search_ms;
}

uint64_t pool_appends(const struct pool *pool)
{
    return store_appends(pool->store);
}
