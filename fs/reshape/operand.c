/* From the path that a disk command was given to what it is to the pool, refusing unsafe ones. */
#include <errno.h>
#include <fcntl.h>

#include "fs/base/path.h"
#include "fs/reshape/internal.h"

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
    const struct io *io = pool_io(pool);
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
        if (!io->stat(io, AT_FDCWD, above, &status))
            within = pool_disk_with_root(pool, &status);
    }
    return within ? problem_usage(job->problem,
                                  "%s lies inside %s %s. Name a directory that is apart from it.",
                                  candidate->path, within == mount_point ? "the pool at" : "disk",
                                  within)
                  : 0;
}

static int check_belonging(struct reshape *job, struct operand *operand)
{
    const int error = operand_find_belonging(job->pool, operand);
    if (error || operand->belonging != BELONGS_ELSEWHERE)
        return error;
    return problem_usage(job->problem,
                         "%s is not one of this pool's disks: it is in use by another copy of the "
                         "pool, and is left alone. `xorfs status` lists this one's.",
                         operand->candidate.path);
}

/* A disk that is on its way out may hang, so it is probed only if its path is not known. */
int operand_find_old(struct reshape *job, const char *path, struct operand *old)
{
    *old = (struct operand){0};
    path_copy(old->candidate.path, path);
    path_copy(old->candidate.probe.real, path);
    operand_identify(job->pool, old);

    int error = 0;
    if (!old->disk && !old->member) {
        error = check_beside_mount(job, path);
        if (!error)
            error = candidate_probe(job->pool, &old->candidate);
        operand_identify(job->pool, old);
    }
    job->listed_old = old->disk ? disk_path(old->disk) : NULL;
    return error ? error : check_belonging(job, old);
}

int operand_find_new(struct reshape *job, const char *path, struct operand *new)
{
    *new = (struct operand){0};
    if (job->progress->guest)
        return problem_set(job->problem, -EACCES,
                           "another user mounted the pool, so only root may give it a disk. Use "
                           "sudo.");
    path_copy(new->candidate.path, path);
    int error = check_beside_mount(job, path);
    if (!error)
        error = candidate_probe(job->pool, &new->candidate);
    if (!error)
        error = check_beside_mount(job, new->candidate.probe.real);
    if (!error)
        error = check_ancestors(job, &new->candidate);
    if (!error)
        error = check_belonging(job, new);
    if (!error)
        error = membership_recall(job->pool, &new->candidate);

    operand_identify(job->pool, new);
    job->listed_new = new->disk ? disk_path(new->disk) : NULL;
    return error;
}
