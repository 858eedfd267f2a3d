#include "fs/reshape/operand.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "fs/base/path.h"

static int check_beside_mount(struct reshape *job, const char *path)
{
    const char *mount_point = job->progress->mount_point;
    if (!mount_point || !(path_within(path, mount_point) || path_within(mount_point, path)))
        return 0;
    return problem_usage(job->problem,
                         "%s and the mount point %s lie one inside the other. Name a directory "
                         "that is apart from it.",
                         path, mount_point);
}

/* A bind mount can lead into the pool itself, or into one of its disks, under any path. */
static int check_ancestors(struct reshape *job, const struct candidate *candidate)
{
    struct pool *pool = job->pool;
    const struct io *io = pool->options.io;
    const char *mount_point = job->progress->mount_point, *within = NULL;
    struct io_stat status;
    char above[PATH_MAX];
    if (candidate->probe.kind == PROBE_ERROR)
        return 0;
    if (mount_point && !io->stat(io, AT_FDCWD, mount_point, &status) &&
        status.inode == ROOT_INODE && status.device == candidate->probe.root.device)
        within = mount_point;
    path_copy(above, candidate->probe.real);
    while (!within && path_up(above)) {
        if (io->stat(io, AT_FDCWD, above, &status))
            continue;
        lock_acquire(&pool->members_lock);
        for (size_t i = 0; i < disks_count(pool->set); i++) {
            const struct io_stat *root = &pool->slots[i].probe.root;
            if (disk_health(disks_at(pool->set, i)).readable && root->device == status.device &&
                root->inode == status.inode)
                within = disk_path(disks_at(pool->set, i));
        }
        lock_release(&pool->members_lock);
    }
    return within ? problem_usage(job->problem,
                                  "%s lies inside %s %s. Name a directory that is apart from it.",
                                  candidate->path, within == mount_point ? "the pool at" : "disk",
                                  within)
                  : 0;
}

static void identify(struct pool *pool, struct operand *operand)
{
    operand->disk = candidate_disk(pool, &operand->candidate);
    operand->member = operand->disk ? members_at(pool, operand->disk) : NULL;
    for (size_t i = 0; i < pool->member_count && !operand->member; i++) {
        if (strcmp(pool->members[i].row.path, operand->candidate.path) == 0)
            operand->member = &pool->members[i];
    }
    operand->online = operand->member && member_is_online(operand->member);
}

/* The user may have named it through a link. */
static void note_spelling(struct reshape *job, const char *key, const struct operand *operand)
{
    if (operand->disk)
        json_object_set_new(job->listed, key, job_path(disk_path(operand->disk)));
}

static int check_belonging(struct reshape *job, struct operand *operand)
{
    struct pool *pool = job->pool;
    const struct candidate *candidate = &operand->candidate;
    lock_acquire(&pool->members_lock);
    const int error = candidate_is_ours(pool, candidate) && !candidate_disk(pool, candidate)
                          ? candidate_belonging(pool, candidate, &operand->belonging)
                          : 0;
    lock_release(&pool->members_lock);
    if (error || operand->belonging != BELONGS_ELSEWHERE)
        return error;
    return problem_usage(job->problem,
                         "%s is not one of this pool's disks: it is in use by another copy of the "
                         "pool, and is left alone. `xorfs status` lists this one's.",
                         candidate->path);
}

/* A disk that is on its way out may hang, so it is looked at only if its path is not known. */
int operand_find_old(struct reshape *job, const char *key, struct operand *old)
{
    struct pool *pool = job->pool;
    *old = (struct operand){0};
    int error = job_get_path(job->request, key, old->candidate.path, job->problem);
    path_copy(old->candidate.probe.real, old->candidate.path);
    for (int look = 0; look < 2 && !error && !old->disk && !old->member; look++) {
        if (look && !(error = check_beside_mount(job, old->candidate.path)))
            error = candidate_probe(pool, &old->candidate);
        lock_acquire(&pool->members_lock);
        identify(pool, old);
        lock_release(&pool->members_lock);
    }
    note_spelling(job, key, old);
    return error ? error : check_belonging(job, old);
}

int operand_find_new(struct reshape *job, const char *key, struct operand *new)
{
    struct pool *pool = job->pool;
    *new = (struct operand){0};
    if (job->progress->guest)
        return problem_set(job->problem, -EACCES,
                           "another user mounted the pool, so only root may give it a disk. Use "
                           "sudo.");
    int error = job_get_path(job->request, key, new->candidate.path, job->problem);
    if (!error)
        error = check_beside_mount(job, new->candidate.path);
    if (!error)
        error = candidate_probe(pool, &new->candidate);
    if (!error)
        error = check_beside_mount(job, new->candidate.probe.real);
    if (!error)
        error = check_ancestors(job, &new->candidate);
    if (!error)
        error = check_belonging(job, new);
    lock_acquire(&pool->members_lock);
    if (!error)
        error = membership_recall(pool, &new->candidate);
    identify(pool, new);
    lock_release(&pool->members_lock);
    note_spelling(job, key, new);
    return error;
}
