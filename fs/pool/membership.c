/*
 * The steps that change who is a member. Each adds or drops one, in one commit that needs a quorum
 * of the new list; any majority of the old list meets that quorum, so no history can fork there.
 *
 * A directory is labelled and in the config before the commit that adds it, and leaves the config
 * after the commit that drops it. After a crash the config thus lists every member, and perhaps one
 * directory more, which is only read.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/catalog/members.h"
#include "fs/disk/owner.h"
#include "fs/disk/space.h"
#include "fs/reshape/reshape.h"

static int measure_space(const struct io *io, const char *path, struct io_space *space)
{
    char existing[PATH_MAX];
    int fd;
    path_copy(existing, path);
    while ((fd = io->open(io, AT_FDCWD, existing, O_RDONLY | O_DIRECTORY)) == -ENOENT &&
           path_up(existing))
        continue;
    if (fd < 0)
        return fd;
    const int error = io->space(io, fd, space);
    io->close(io, fd);
    return error;
}

/* A set of its own gives the look a timeout, and leaves no trace of a path that is refused. */
int candidate_probe(struct pool *pool, struct candidate *candidate)
{
    const struct disks_options options = {.io = pool->options.io,
                                          .timeout_ms = pool->config->timeout * 1000,
                                          .synchronous = pool->options.synchronous};
    struct disks *set = NULL;
    struct disk *disk;
    struct io_space space = {0};
    int error = disks_create(&options, &set);
    if (!error)
        error = disks_add(set, candidate->path, &disk);
    if (!error)
        error = disks_probe(&disk, 1, &candidate->probe);
    disks_destroy(set);
    if (!error && candidate->probe.kind != PROBE_ERROR) {
        candidate->probe.error = measure_space(options.io, candidate->probe.real, &space);
        if (candidate->probe.error)
            candidate->probe.kind = PROBE_ERROR;
    }
    candidate->space = store_space_of(pool->store, &space);
    return error;
}

bool candidate_is_ours(const struct pool *pool, const struct candidate *candidate)
{
    return candidate->probe.kind == PROBE_LABELLED &&
           id_equal(&candidate->probe.label.pool, &pool->id);
}

struct disk *candidate_disk(const struct pool *pool, const struct candidate *candidate)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (!pool->slots[i].retired &&
            (strcmp(disk_path(disk), candidate->path) == 0 ||
             strcmp(pool->slots[i].probe.real, candidate->probe.real) == 0))
            return disk;
    }
    return NULL;
}

/* A directory that was not listed stays `retired` until it is seated. */
static int add_slot(struct pool *pool, const struct candidate *candidate, struct disk **disk)
{
    if (!(*disk = candidate_disk(pool, candidate))) {
        const int error = disks_add(pool->set, candidate->path, disk);
        if (error)
            return error;
        pool_slot(pool, *disk)->retired = true;
    }
    pool_slot(pool, *disk)->probe = candidate->probe;
    pool_slot(pool, *disk)->probed_since = clock_ms();
    return 0;
}

int membership_recall(struct pool *pool, const struct candidate *candidate)
{
    const struct member *member = candidate_is_ours(pool, candidate)
                                      ? members_find(pool, &candidate->probe.label.disk)
                                      : NULL;
    struct disk *disk;
    if (!member || member_is_online(member))
        return 0;
    const int error = add_slot(pool, candidate, &disk);
    if (!error) {
        pool_slot(pool, disk)->retired = false;
        watch_disks(pool, false);
    }
    return error;
}

/* ---- Coming ---- */

/* Its catalog copy is about to be given up, and may be all that is left of another history. */
static int check_history(struct reshape *job, struct disk *disk)
{
    enum ancestry ancestry = ANCESTRY_ANCESTOR;
    const int error = pool_disk_ancestry(job->pool, disk, &ancestry);
    if (error || ancestry != ANCESTRY_FORK)
        return error;
    return problem_set(
        job->problem, -EUCLEAN,
        "%s was written apart from the pool's other disks, and may hold files that "
        "they lack, so it is left as it is. To see those, list only the disks of its side "
        "and mount with -o ro.",
        disk_path(disk));
}

/* Leaves the directory attached as a source, labelled and in the config. */
static int prepare(struct reshape *job, const struct candidate *candidate, const struct id *id,
                   const char *in_place_of, struct disk **disk)
{
    struct pool *pool = job->pool;
    const struct label label = {pool->id, *id};
    int error = add_slot(pool, candidate, disk);
    if (error == -E2BIG)
        return problem_set(job->problem, error,
                           "too many directories have come and gone. Mount the pool anew.");
    if (error)
        return error;
    if (candidate_is_ours(pool, candidate) && !(error = disk_attach(*disk, &label)))
        error = check_history(job, *disk);
    if (!error && (error = disk_format(*disk, &label)))
        problem_describe(job->problem, false,
                         "cannot make %s a disk: %s. Mend that, and try again.", candidate->path,
                         strerror(-error));
    if (!error) {
        watch_probe(pool, *disk);
        pool_slot(pool, *disk)->rejected = REJECT_STRANGER;
        error = amend_config(pool->config,
                             &(struct amendment){.add = disk_path(*disk), .drop = in_place_of},
                             job->problem);
    }
    if (error)
        disk_detach(*disk);
    else
        pool_slot(pool, *disk)->retired = false;
    return error;
}

static void mark_leaving(struct pool *pool, const struct member *leaving)
{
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

/* Needs the commit lock. */
static int commit_members(struct pool *pool)
{
    epoch_update_policy(pool);
    const int error = members_save(pool);
    return error ? error : files_commit_locked(pool->files);
}

int membership_set_leaving(struct pool *pool, const struct member *leaving)
{
    catalog_commit_lock(pool->catalog);
    mark_leaving(pool, leaving);
    const int error = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    return error;
}

int membership_note_replaced(struct pool *pool, struct member *member, uint64_t replaced)
{
    catalog_commit_lock(pool->catalog);
    member->unsaved |= member->row.replaced != replaced;
    member->row.replaced = replaced;
    const int error = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    return error;
}

/* The disk proves that it works by taking the catalog, and takes no shards until it has. */
static int add_member(struct pool *pool, struct disk *disk, const struct id *id,
                      const struct member *leaving, uint64_t replaced)
{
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

int membership_join(struct reshape *job, const struct candidate *candidate, struct member *leaving,
                    uint64_t replaced)
{
    struct pool *pool = job->pool;
    struct id id = candidate->probe.label.disk;
    struct disk *disk;
    int error = candidate_is_ours(pool, candidate) ? 0 : disks_random(pool->set, id.bytes, ID_SIZE);
    if (!error)
        error = prepare(job, candidate, &id, NULL, &disk);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    error = add_member(pool, disk, &id, leaving, replaced);
    catalog_commit_unlock(pool->catalog);
    return error;
}

int membership_replace(struct reshape *job, const struct candidate *candidate,
                       struct member *member)
{
    struct pool *pool = job->pool;
    struct disk *old = member->disk, *disk;
    const bool crowded = old && pool->config->disk_count == DISKS_MAX_MEMBERS;
    int error = prepare(job, candidate, &member->row.id, crowded ? disk_path(old) : NULL, &disk);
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
    error = pager_resync(pool_pager(pool), disk, &job->progress->bytes_written);
    const int committed = commit_members(pool);
    catalog_commit_unlock(pool->catalog);
    return error ? error : committed;
}

/* ---- Going ---- */

int membership_forget(struct reshape *job, struct disk *disk)
{
    int error = disk_health(disk).readable ? check_history(job, disk) : 0;
    if (error)
        return error;
    pool_slot(job->pool, disk)->retired = true;
    disk_detach(disk);
    error =
        amend_config(job->pool->config, &(struct amendment){.drop = disk_path(disk)}, job->problem);
    pool_slot(job->pool, disk)->retired = !error;
    return error;
}

/* Only its label stays, by which running the command again knows that it is done. */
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
    const uint32_t number = member->row.number;
    struct disk *disk = member_is_online(member) ? member->disk : NULL;
    int error = files_commit_locked(pool->files);
    /* It may have taken shards since the last look, if other disks were away meanwhile. */
    if (error || (error = member_has_shards(pool, number)))
        return error > 0 ? -EBUSY : error;
    if (pool->online_count - (disk != NULL) < epoch_quorum_of(pool, pool->member_count - 1))
        return -EROFS;
    catalog_lock(pool->catalog);
    if ((error = catalog_unlock(pool->catalog, member_delete(pool->catalog, number))))
        return error;
    if (member->disk) {
        disk_assign(member->disk, 0);
        pool_slot(pool, member->disk)->rejected = REJECT_STRANGER;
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

int membership_remove(struct reshape *job, struct member *member)
{
    struct pool *pool = job->pool;
    lock_acquire(&pool->repair_lock);
    lock_acquire(&pool->members_lock);
    struct disk *disk = member->disk;
    const bool online = member_is_online(member);
    lock_release(&pool->members_lock);
    int error = member_has_shards(pool, member->row.number);
    error = error > 0 ? -EBUSY : error ? error : files_commit(pool->files);
    if (!error && online)
        store_sweep(pool->store, disk, &(struct repair_context){0});

    lock_acquire(&pool->members_lock);
    catalog_commit_lock(pool->catalog);
    epoch_update_policy(pool);
    disk = member->disk;
    if (!error)
        error = drop_member(pool, member);
    catalog_commit_unlock(pool->catalog);
    if (!error && disk)
        error = membership_forget(job, disk);
    lock_release(&pool->members_lock);
    lock_release(&pool->repair_lock);
    return error;
}
