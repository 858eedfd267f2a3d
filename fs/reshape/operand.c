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
static int check_ancestors(struct reshape *job, const struct newcomer *newcomer)
{
    struct pool *pool = job->pool;
    const struct io *io = pool->options.io;
    const char *mount_point = job->progress->mount_point, *within = NULL;
    struct io_stat status;
    char above[PATH_MAX];
    if (newcomer->finding.kind == FOUND_ERROR)
        return 0;
    if (mount_point && !io->stat(io, AT_FDCWD, mount_point, &status) &&
        status.inode == ROOT_INODE && status.device == newcomer->finding.root.device)
        within = mount_point;
    path_copy(above, newcomer->finding.real);
    while (!within && path_up(above)) {
        if (io->stat(io, AT_FDCWD, above, &status))
            continue;
        pthread_mutex_lock(&pool->roster_lock);
        for (size_t i = 0; i < disks_count(pool->set); i++) {
            const struct io_stat *root = &pool->sites[i].finding.root;
            if (disk_health(disks_at(pool->set, i)).readable && root->device == status.device &&
                root->inode == status.inode)
                within = disk_path(disks_at(pool->set, i));
        }
        pthread_mutex_unlock(&pool->roster_lock);
    }
    return within ? problem_usage(job->problem,
                                  "%s lies inside %s %s. Name a directory that is apart from it.",
                                  newcomer->path, within == mount_point ? "the pool at" : "disk",
                                  within)
                  : 0;
}

static void identify(struct pool *pool, struct named *named)
{
    named->disk = newcomer_disk(pool, &named->newcomer);
    named->member = named->disk ? roster_at(pool, named->disk) : NULL;
    for (size_t i = 0; i < pool->member_count && !named->member; i++) {
        if (strcmp(pool->members[i].row.path, named->newcomer.path) == 0)
            named->member = &pool->members[i];
    }
    named->online = named->member && roster_online(named->member);
}

/* The user may have named it through a link. */
static void note_spelling(struct reshape *job, const char *key, const struct named *named)
{
    if (named->disk)
        json_object_set_new(job->listed, key, job_path(disk_path(named->disk)));
}

static int check_belonging(struct reshape *job, struct named *named)
{
    struct pool *pool = job->pool;
    const struct newcomer *newcomer = &named->newcomer;
    pthread_mutex_lock(&pool->roster_lock);
    const int error = newcomer_is_ours(pool, newcomer) && !newcomer_disk(pool, newcomer)
                          ? newcomer_belonging(pool, newcomer, &named->belonging)
                          : 0;
    pthread_mutex_unlock(&pool->roster_lock);
    if (error || named->belonging != BELONGS_ELSEWHERE)
        return error;
    return problem_usage(job->problem,
                         "%s is not one of this pool's disks: it is in use by another copy of the "
                         "pool, and is left alone. `xorfs status` lists this one's.",
                         newcomer->path);
}

/* A disk that is on its way out may hang, so it is looked at only if its path is not known. */
int named_find_old(struct reshape *job, const char *key, struct named *old)
{
    struct pool *pool = job->pool;
    *old = (struct named){0};
    int error = job_get_path(job->request, key, old->newcomer.path, job->problem);
    path_copy(old->newcomer.finding.real, old->newcomer.path);
    for (int look = 0; look < 2 && !error && !old->disk && !old->member; look++) {
        if (look && !(error = check_beside_mount(job, old->newcomer.path)))
            error = newcomer_probe(pool, &old->newcomer);
        pthread_mutex_lock(&pool->roster_lock);
        identify(pool, old);
        pthread_mutex_unlock(&pool->roster_lock);
    }
    note_spelling(job, key, old);
    return error ? error : check_belonging(job, old);
}

int named_find_new(struct reshape *job, const char *key, struct named *new)
{
    struct pool *pool = job->pool;
    *new = (struct named){0};
    if (job->progress->guest)
        return problem_set(job->problem, -EACCES,
                           "another user mounted the pool, so only root may give it a disk. Use "
                           "sudo.");
    int error = job_get_path(job->request, key, new->newcomer.path, job->problem);
    if (!error)
        error = check_beside_mount(job, new->newcomer.path);
    if (!error)
        error = newcomer_probe(pool, &new->newcomer);
    if (!error)
        error = check_beside_mount(job, new->newcomer.finding.real);
    if (!error)
        error = check_ancestors(job, &new->newcomer);
    if (!error)
        error = check_belonging(job, new);
    pthread_mutex_lock(&pool->roster_lock);
    if (!error)
        error = membership_recall(pool, &new->newcomer);
    identify(pool, new);
    pthread_mutex_unlock(&pool->roster_lock);
    note_spelling(job, key, new);
    return error;
}
