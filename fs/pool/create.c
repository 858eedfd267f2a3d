/* Making a new pool. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/disk/space.h"
#include "fs/pool/internal.h"

static int settle_shape(struct config *config, struct problem *problem)
{
    const unsigned disks = (unsigned)config->disk_count;
    if (disks < 2)
        return problem_usage(problem, "a pool needs at least two disks. List more directories.");
    if (!config->parity)
        config->parity = disks < 4 || config->data + 1 == disks ? 1 : 2;
    if (!config->data && config->parity < disks)
        config->data = (unsigned)min_u64(disks, XC_MAX_SHARDS) - config->parity;
    if (!config->code[0])
        snprintf(config->code, sizeof config->code, "cauchy");
    const unsigned data = (unsigned)max_u64(config->data, 1), shards = data + config->parity;
    if (shards > XC_MAX_SHARDS)
        return problem_usage(problem, "%u data and %u parity shards are more than %d. Use fewer.",
                             data, config->parity, XC_MAX_SHARDS);
    if (shards > disks)
        return problem_usage(problem,
                             "%u data and %u parity shards need %u disks, but %u are listed. List "
                             "more directories, or use fewer shards.",
                             data, config->parity, shards, disks);
    return 0;
}

static int check_vacant(const struct pool *pool, const struct disk *disk, struct problem *problem)
{
    const struct probe_result *probe = &pool_slot(pool, disk)->probe;
    const char *path = disk_path(disk);
    switch (probe->kind) {
    case PROBE_NOTHING:
    case PROBE_EMPTY:
        if (probe->creatable)
            return 0;
        return problem_usage(problem, "%s cannot be written. Check its permissions and its mount.",
                             path);
    case PROBE_FOREIGN:
        return problem_usage(problem, "%s has files in it. Give xorfs an empty directory.", path);
    case PROBE_ERROR:
        return problem_usage(problem, "%s: %s. Give xorfs a directory that it can use.", path,
                             strerror(-probe->error));
    default:
        return problem_usage(problem,
                             "%s is a disk of an existing pool. Mount that with `xorfs mount %s "
                             "DIR`, or use another directory.",
                             path, path);
    }
}

static void warn_of_shared_devices(const struct pool *pool)
{
    for (size_t i = 1; i < disks_count(pool->set); i++) {
        for (size_t j = 0; j < i; j++) {
            if (!probes_share_drive(&pool->slots[i].probe, &pool->slots[j].probe))
                continue;
            report(&pool->options.listener, EVENT_WARNING,
                   "%s and %s are on the same device, and would fail together. For real "
                   "protection, put each disk on a drive of its own.",
                   disk_path(disks_at(pool->set, j)), disk_path(disks_at(pool->set, i)));
            return;
        }
    }
}

static int make_codes(const struct pool *pool, struct xc_code *codes[2], struct problem *problem)
{
    const struct config *config = pool->config;
    const unsigned schedule_ms = pool->options.search_ms * 2 / 5;
    const struct xc_request request = {.family = config->code,
                                       .k = config->data,
                                       .m = config->parity,
                                       .search_ms = pool->options.search_ms - schedule_ms};
    char message[XC_MAX_MESSAGE] = "";
    const int error = store_make_codes(&request, &codes[0], &codes[1], message);
    if (error == -EINVAL)
        return problem_usage(problem, "%s", message);
    if (error)
        return pool_explain(error, "make the code", problem);
    if (schedule_ms)
        xc_code_improve(codes[0], schedule_ms);
    const struct xc_shape *shape = xc_code_shape(codes[0]);
    if (shape->tolerance < shape->m)
        report(&pool->options.listener, EVENT_WARNING,
               "the code %s survives only %u lost disk, although it has %u parity shards. The code "
               "gz repairs as cheaply, and survives %u.",
               shape->family, shape->tolerance, shape->m, shape->m);
    return 0;
}

static int format_disks(struct pool *pool, struct problem *problem)
{
    int error = disks_random(pool->set, pool->id.bytes, ID_SIZE);
    if (error)
        return pool_explain(error, "name the pool", problem);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        struct member *member = &pool->members[pool->member_count++];
        member->row.number = (uint32_t)pool->member_count;
        error = disks_random(pool->set, member->row.id.bytes, ID_SIZE);
        if (!error)
            error = disk_format(disk, &(struct label){pool->id, member->row.id});
        if (error)
            return problem_set(problem, error,
                               "cannot make %s a disk: %s. Fix that, empty the pool's other "
                               "directories, and run init again.",
                               disk_path(disk), strerror(-error));
        watch_probe(pool, disk);
        members_assign(pool, member, disk);
    }
    return 0;
}

static int fill_catalog(struct pool *pool, struct xc_code *const codes[2])
{
    struct catalog *catalog = pool->catalog;
    const struct timespec now = clock_wall();
    const struct inode root = {.number = ROOT_INODE,
                               .mode = S_IFDIR | 0755,
                               .uid = geteuid(),
                               .gid = getegid(),
                               .links = 2,
                               .parent = ROOT_INODE,
                               .atime = now,
                               .mtime = now,
                               .ctime = now};
    struct pool_row row = {.id = pool->id};
    uint64_t epoch = 0;
    int error = code_intern(catalog, codes[0], &row.code);
    if (!error)
        error = code_save_schedule(catalog, row.code, codes[0]);
    if (!error)
        error = code_intern(catalog, codes[1] ? codes[1] : codes[0], &row.short_code);
    if (!error)
        error = pool_row_put(catalog, &row);
    if (!error)
        error = inode_insert(catalog, &root, NULL);
    if (!error)
        error = disks_random(pool->set, &epoch, sizeof epoch);
    if (!error)
        error = history_begin_epoch(catalog, epoch, true);
    return error ? error : catalog_seal(catalog);
}

static int write_catalog(struct pool *pool, struct xc_code *const codes[2])
{
    struct pager *pager;
    int error = pager_create(pool->set, &pool->id, &pager);
    if (!error)
        error = catalog_create(pager, &pool->catalog);
    if (!error)
        error = members_save(pool);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    catalog_lock(pool->catalog);
    error = catalog_unlock(pool->catalog, fill_catalog(pool, codes));
    if (!error)
        error = pager_persist(pager, 0);
    uint64_t written = 0;
    for (size_t i = 0; i < pool->member_count && !error; i++)
        error = pager_resync(pager, pool->members[i].disk, &written);
    if (!error)
        pager_finish(pager);
    catalog_commit_unlock(pool->catalog);
    disks_keep_ballast(pool->set, error ? 0 : (uint64_t)pager_stamp(pager).page_count * PAGE);
    disks_check(pool->set, pool->config->timeout * 1000);
    return error;
}

int pool_create(const struct pool_options *options, struct config *config,
                int (*ready)(const struct config *config, struct problem *problem),
                struct problem *problem)
{
    struct pool *pool = NULL;
    struct xc_code *codes[2] = {NULL, NULL};
    int error = settle_shape(config, problem);
    if (!error && (error = pool_new(options, config, &pool)))
        pool_explain(error, "create the pool", problem);
    if (!error)
        error = pool_probe(pool, problem);
    for (size_t i = 0; !error && i < config->disk_count; i++)
        error = check_vacant(pool, disks_at(pool->set, i), problem);
    if (!error)
        error = make_codes(pool, codes, problem);
    if (!error && ready)
        error = ready(config, problem);
    if (!error) {
        warn_of_shared_devices(pool);
        error = format_disks(pool, problem);
    }
    if (!error && (error = write_catalog(pool, codes)))
        problem_describe(problem, false,
                         "cannot write the catalog: %s. Fix that, empty the pool's directories, "
                         "and run init again.",
                         strerror(-error));
    xc_code_free(codes[0]);
    xc_code_free(codes[1]);
    pool_discard(pool);
    return error;
}
