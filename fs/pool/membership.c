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
int newcomer_probe(struct pool *pool, struct newcomer *newcomer)
{
    const struct disks_options options = {.io = pool->options.io,
                                          .timeout_ms = pool->config->timeout * 1000,
                                          .synchronous = pool->options.synchronous};
    struct disks *set = NULL;
    struct disk *disk;
    struct io_space space = {0};
    int error = disks_create(&options, &set);
    if (!error)
        error = disks_add(set, newcomer->path, &disk);
    if (!error)
        error = disks_probe(&disk, 1, &newcomer->finding);
    disks_destroy(set);
    if (!error && newcomer->finding.kind != FOUND_ERROR) {
        newcomer->finding.error = measure_space(options.io, newcomer->finding.real, &space);
        if (newcomer->finding.error)
            newcomer->finding.kind = FOUND_ERROR;
    }
    newcomer->room = store_room_of(pool->store, &space);
    return error;
}

bool newcomer_is_ours(const struct pool *pool, const struct newcomer *newcomer)
{
    return newcomer->finding.kind == FOUND_LABELLED &&
           id_equal(&newcomer->finding.label.pool, &pool->id);
}

struct disk *newcomer_disk(const struct pool *pool, const struct newcomer *newcomer)
{
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (!pool->sites[i].retired &&
            (strcmp(disk_path(disk), newcomer->path) == 0 ||
             strcmp(pool->sites[i].finding.real, newcomer->finding.real) == 0))
            return disk;
    }
    return NULL;
}

/* A directory that was not listed stays `retired` until it is seated. */
static int enlist(struct pool *pool, const struct newcomer *newcomer, struct disk **disk)
{
    if (!(*disk = newcomer_disk(pool, newcomer))) {
        const int error = disks_add(pool->set, newcomer->path, disk);
        if (error)
            return error;
        pool_site(pool, *disk)->retired = true;
    }
    pool_site(pool, *disk)->finding = newcomer->finding;
    pool_site(pool, *disk)->found_at = clock_ms();
    return 0;
}

int membership_recall(struct pool *pool, const struct newcomer *newcomer)
{
    const struct member *member =
        newcomer_is_ours(pool, newcomer) ? roster_find(pool, &newcomer->finding.label.disk) : NULL;
    struct disk *disk;
    if (!member || roster_online(member))
        return 0;
    const int error = enlist(pool, newcomer, &disk);
    if (!error) {
        pool_site(pool, disk)->retired = false;
        watch_disks(pool, false);
    }
    return error;
}

/* ---- Coming ---- */

/* Its catalog copy is about to be given up, and may be all that is left of another history. */
static int check_history(struct reshape *job, struct disk *disk)
{
    enum kinship kinship = KIN_ANCESTOR;
    const int error = roster_judge(job->pool, disk, &kinship);
    if (error || kinship != KIN_FORK)
        return error;
    return problem_set(
        job->problem, -EUCLEAN,
        "%s was written apart from the pool's other disks, and may hold files that "
        "they lack, so it is left as it is. To see those, list only the disks of its side "
        "and mount with -o ro.",
        disk_path(disk));
}

/* Leaves the directory attached as a source, labelled and in the config. */
static int prepare(struct reshape *job, const struct newcomer *newcomer, const struct id *id,
                   const char *in_place_of, struct disk **disk)
{
    struct pool *pool = job->pool;
    const struct label label = {pool->id, *id};
    int error = enlist(pool, newcomer, disk);
    if (error == -E2BIG)
        return problem_set(job->problem, error,
                           "too many directories have come and gone. Mount the pool anew.");
    if (error)
        return error;
    if (newcomer_is_ours(pool, newcomer) && !(error = disk_attach(*disk, &label)))
        error = check_history(job, *disk);
    if (!error && (error = disk_format(*disk, &label)))
        problem_describe(job->problem, false,
                         "cannot make %s a disk: %s. Mend that, and try again.", newcomer->path,
                         strerror(-error));
    if (!error) {
        watch_probe(pool, *disk);
        pool_site(pool, *disk)->objection = OBJECTION_STRANGER;
        error = amend_config(pool->config,
                             &(struct amendment){.add = disk_path(*disk), .drop = in_place_of},
                             job->problem);
    }
    if (error)
        disk_detach(*disk);
    else
        pool_site(pool, *disk)->retired = false;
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
static int commit_roster(struct pool *pool)
{
    epoch_update_policy(pool);
    const int error = roster_save(pool);
    return error ? error : files_commit_locked(pool->files);
}

int membership_set_leaving(struct pool *pool, const struct member *leaving)
{
    catalog_commit_lock(pool->catalog);
    mark_leaving(pool, leaving);
    const int error = commit_roster(pool);
    catalog_commit_unlock(pool->catalog);
    return error;
}

int membership_note_replaced(struct pool *pool, struct member *member, uint64_t replaced)
{
    catalog_commit_lock(pool->catalog);
    member->unsaved |= member->row.replaced != replaced;
    member->row.replaced = replaced;
    const int error = commit_roster(pool);
    catalog_commit_unlock(pool->catalog);
    return error;
}

/* The disk proves that it works by taking the catalog, and takes no shards until it has. */
static int seat_new(struct pool *pool, struct disk *disk, const struct id *id,
                    const struct member *leaving, uint64_t replaced)
{
    const uint32_t number = pool->members[pool->member_count - 1].row.number + 1;
    uint64_t written = 0;
    int error = files_commit_locked(pool->files);
    if (error)
        return error;
    store_set_leaving(pool->store, number);
    disk_assign(disk, number);
    error = mirror_resync(pool_mirror(pool), disk, &written);
    if (error) {
        disk_assign(disk, 0);
        mark_leaving(pool, find_leaving(pool));
        return error;
    }
    struct member *member = &pool->members[pool->member_count++];
    *member = (struct member){.row = {.number = number, .id = *id, .replaced = replaced},
                              .unsaved = true};
    roster_seat(pool, member, disk);
    mark_leaving(pool, leaving ? leaving : find_leaving(pool));
    return commit_roster(pool);
}

int membership_join(struct reshape *job, const struct newcomer *newcomer, struct member *leaving,
                    uint64_t replaced)
{
    struct pool *pool = job->pool;
    struct id id = newcomer->finding.label.disk;
    struct disk *disk;
    int error = newcomer_is_ours(pool, newcomer) ? 0 : disks_random(pool->set, id.bytes, ID_SIZE);
    if (!error)
        error = prepare(job, newcomer, &id, NULL, &disk);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    error = seat_new(pool, disk, &id, leaving, replaced);
    catalog_commit_unlock(pool->catalog);
    return error;
}

int membership_succeed(struct reshape *job, const struct newcomer *newcomer, struct member *member)
{
    struct pool *pool = job->pool;
    struct disk *old = member->disk, *disk;
    const bool crowded = old && pool->config->disk_count == DISKS_MAX_MEMBERS;
    int error = prepare(job, newcomer, &member->row.id, crowded ? disk_path(old) : NULL, &disk);
    if (error)
        return error;
    catalog_commit_lock(pool->catalog);
    if (old && old != disk) {
        disk_assign(old, 0);
        struct site *site = pool_site(pool, old);
        site->objection = site->objection == OBJECTION_FORK ? OBJECTION_APART : OBJECTION_CLONE;
    }
    roster_seat(pool, member, disk);
    /* The errors were the old drive's. */
    memset(member->row.errors, 0, sizeof member->row.errors);
    memcpy(pool_site(pool, disk)->errors_saved, disk_health(disk).errors,
           sizeof member->row.errors);
    member->unsaved = true;
    if (member->row.leaving)
        mark_leaving(pool, NULL);
    error = mirror_resync(pool_mirror(pool), disk, &job->progress->bytes_written);
    const int committed = commit_roster(pool);
    catalog_commit_unlock(pool->catalog);
    return error ? error : committed;
}

/* ---- Going ---- */

int membership_forget(struct reshape *job, struct disk *disk)
{
    int error = disk_health(disk).readable ? check_history(job, disk) : 0;
    if (error)
        return error;
    pool_site(job->pool, disk)->retired = true;
    disk_detach(disk);
    error =
        amend_config(job->pool->config, &(struct amendment){.drop = disk_path(disk)}, job->problem);
    pool_site(job->pool, disk)->retired = !error;
    return error;
}

/* Only its label stays, by which running the command again knows that it is done. */
static void wipe_catalog(struct pool *pool, struct disk *disk, uint32_t number)
{
    static const char *const names[] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP, OWNER_FILE};
    const size_t count = COUNT(names) + BALLAST_FILES;
    struct link *link = disk_link(disk);
    struct batch *batch = link ? batch_new(pool->set, count, 0) : NULL;
    disks_keep_room(pool->set, 0);
    disk_assign(disk, number);
    for (size_t i = 0; batch && i < count; i++) {
        char ballast[sizeof BALLAST_PREFIX + 1];
        ballast_name((unsigned)i % BALLAST_FILES, ballast);
        struct file *file = file_new(link, FOLDER_ROOT, i < COUNT(names) ? names[i] : ballast);
        if (file)
            batch_unlink(batch, file);
        file_release(file);
    }
    if (batch)
        batch_finish(batch);
    disk_assign(disk, 0);
    epoch_update_policy(pool);
    link_release(link);
}

/* The disk stops being written first, so that its copy does not count towards the quorum. */
static int unseat(struct pool *pool, struct member *member)
{
    const uint32_t number = member->row.number;
    struct disk *disk = roster_online(member) ? member->disk : NULL;
    int error = files_commit_locked(pool->files);
    /* It may have taken shards since the last look, if other disks were away meanwhile. */
    if (error || (error = shift_is_used(pool, number)))
        return error > 0 ? -EBUSY : error;
    if (pool->online_count - (disk != NULL) < epoch_quorum_of(pool, pool->member_count - 1))
        return -EROFS;
    catalog_lock(pool->catalog);
    if ((error = catalog_unlock(pool->catalog, member_delete(pool->catalog, number))))
        return error;
    if (member->disk) {
        disk_assign(member->disk, 0);
        pool_site(pool, member->disk)->objection = OBJECTION_STRANGER;
    }
    pool->online_count -= disk != NULL;
    pool->member_count--;
    memmove(member, member + 1,
            (size_t)(pool->members + pool->member_count - member) * sizeof *member);
    error = commit_roster(pool);
    if (!error && disk)
        wipe_catalog(pool, disk, number);
    store_set_leaving(pool->store, 0);
    return error;
}

int membership_expel(struct reshape *job, struct member *member)
{
    struct pool *pool = job->pool;
    pthread_mutex_lock(&pool->care_lock);
    pthread_mutex_lock(&pool->roster_lock);
    struct disk *disk = member->disk;
    const bool online = roster_online(member);
    pthread_mutex_unlock(&pool->roster_lock);
    int error = shift_is_used(pool, member->row.number);
    error = error > 0 ? -EBUSY : error ? error : files_commit(pool->files);
    if (!error && online)
        store_sweep(pool->store, disk, &(struct tally){0});

    pthread_mutex_lock(&pool->roster_lock);
    catalog_commit_lock(pool->catalog);
    epoch_update_policy(pool);
    disk = member->disk;
    if (!error)
        error = unseat(pool, member);
    catalog_commit_unlock(pool->catalog);
    if (!error && disk)
        error = membership_forget(job, disk);
    pthread_mutex_unlock(&pool->roster_lock);
    pthread_mutex_unlock(&pool->care_lock);
    return error;
}
