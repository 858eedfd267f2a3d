/*
 * Whether a directory that has the pool's label, but is not listed, is really this pool's. A copy
 * of a pool has the same labels as the original, so only the directory's own catalog can tell.
 */
#include <errno.h>
#include <string.h>

#include "fs/reshape/reshape.h"

static bool knows_as(const struct member_row *row, const char *path,
                     const struct probe_result *probe)
{
    return strcmp(row->path, path) == 0 || strcmp(row->path, probe->real) == 0 ||
           (row->drive && row->drive == probe->drive && row->inode == probe->inode);
}

/* It belongs elsewhere if it has stayed where it was, with partners that are none of our disks. */
static int compare_members(struct pool *pool, struct catalog *theirs,
                           const struct candidate *candidate, enum belonging *belonging)
{
    bool at_home = false, with_ours = false, with_others = false;
    struct member_row row = {0};
    int error;
    catalog_lock(theirs);
    while (!(error = member_next(theirs, row.number, &row))) {
        const struct member *member = members_find(pool, &row.id);
        if (id_equal(&row.id, &candidate->probe.label.disk))
            at_home = knows_as(&row, candidate->path, &candidate->probe);
        else if (member && member_is_online(member) &&
                 knows_as(&row, disk_path(member->disk), &pool_slot(pool, member->disk)->probe))
            with_ours = true;
        else
            with_others |= member && member_is_online(member);
    }
    *belonging = at_home && with_others && !with_ours ? BELONGS_ELSEWHERE : BELONGS_HERE;
    return catalog_unlock(theirs, error == -ENOENT ? 0 : error);
}

int candidate_belonging(struct pool *pool, const struct candidate *candidate,
                        enum belonging *belonging)
{
    const struct pool_options options = {
        .io = pool->options.io, .read_only = true, .synchronous = pool->options.synchronous};
    struct config config;
    struct pool *alone = NULL;
    struct problem problem;
    int error = config_init(&config, NULL, &problem);
    config.timeout = pool->config->timeout;
    if (!error)
        error = config_add_disk(&config, candidate->path, &problem);
    if (!error)
        error = pool_new(&options, &config, &alone);
    if (!error)
        error = pool_attach(alone, &problem);
    if (!error)
        error = forks_open_catalog(alone, NULL, &problem);
    if (!error)
        error = compare_members(pool, alone->catalog, candidate, belonging);
    pool_free(alone);
    config_free(&config);
    if (error)
        *belonging = error == -EBUSY || error == -EUSERS ? BELONGS_ELSEWHERE : BELONGS_NOWHERE;
    return error_is_shortage(error) ? error : 0;
}
