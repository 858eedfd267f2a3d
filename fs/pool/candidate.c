/* The directories that a disk command names: what each is to the pool, and whether it will do. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/internal.h"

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

int candidate_probe(struct pool *pool, struct candidate *candidate)
{
    struct io_space space = {0};
    const int error = pool_probe_path(pool, candidate->path, &candidate->probe);
    if (!error && candidate->probe.kind != PROBE_ERROR) {
        candidate->probe.error = measure_space(pool->options.io, candidate->probe.real, &space);
        if (candidate->probe.error)
            candidate->probe.kind = PROBE_ERROR;
    }
    candidate->space = store_space_of(pool->store, &space);
    return error;
}

bool candidate_has_our_label(const struct pool *pool, const struct candidate *candidate)
{
    return pool_owns_label(pool, &candidate->probe);
}

struct disk *candidate_disk(const struct pool *pool, const struct candidate *candidate)
{
    members_assert_locked(pool);
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        struct disk *disk = disks_at(pool->set, i);
        if (!pool->slots[i].retired &&
            (strcmp(disk_path(disk), candidate->path) == 0 ||
             strcmp(pool->slots[i].probe.real, candidate->probe.real) == 0))
            return disk;
    }
    return NULL;
}

void operand_identify(struct pool *pool, struct operand *operand)
{
    lock_acquire(&pool->members_lock);
    operand->disk = candidate_disk(pool, &operand->candidate);
    operand->member = operand->disk ? members_at(pool, operand->disk) : NULL;
    for (size_t i = 0; i < pool->member_count && !operand->member; i++) {
        if (strcmp(pool->members[i].row.path, operand->candidate.path) == 0)
            operand->member = &pool->members[i];
    }
    operand->online = operand->member && member_is_online(operand->member);
    lock_release(&pool->members_lock);
}

/* ---- Whose it is ---- */

static bool knows_as(const struct member_row *row, const char *path,
                     const struct probe_result *probe)
{
    return strcmp(row->path, path) == 0 || strcmp(row->path, probe->real) == 0 ||
           (row->drive && row->drive == probe->drive && row->inode == probe->inode);
}

/*
 * The candidate belongs to another copy of the pool if its catalog records it at its present place,
 * and records the other members at places that are not ours.
 */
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

/* A copy of a pool has the original's labels, so only the directory's own catalog can tell. */
static int read_belonging(struct pool *pool, const struct candidate *candidate,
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
    pool_discard(alone);
    config_free(&config);
    if (error)
        *belonging = error == -EBUSY || error == -EUSERS ? BELONGS_ELSEWHERE : BELONGS_NOWHERE;
    return error_is_shortage(error) ? error : 0;
}

int operand_find_belonging(struct pool *pool, struct operand *operand)
{
    const struct candidate *candidate = &operand->candidate;
    lock_acquire(&pool->members_lock);
    const int error = candidate_has_our_label(pool, candidate) && !candidate_disk(pool, candidate)
                          ? read_belonging(pool, candidate, &operand->belonging)
                          : 0;
    lock_release(&pool->members_lock);
    return error;
}

/* ---- Whether it can come or go ---- */

static int check_contents(struct pool *pool, const struct candidate *candidate,
                          const struct member *old, bool in_place, struct problem *problem)
{
    const struct probe_result *probe = &candidate->probe;
    const char *complaint = NULL;
    if (probe->kind == PROBE_ERROR)
        return problem_usage(problem, "cannot use %s: %s. Name another directory.", candidate->path,
                             strerror(-probe->error));
    if (candidate_has_our_label(pool, candidate)) {
        const struct member *original = members_find(pool, &probe->label.disk);
        if (original && original != old)
            complaint = "is a copy of one of the pool's disks. Name an empty directory";
    } else if (!probe_is_vacant(probe, &pool->id) || (probe->remains && !in_place)) {
        complaint = probe->kind == PROBE_FOREIGN
                        ? "has files in it. Name an empty directory"
                        : "is a disk of another pool. Name an empty directory";
    }
    if (!complaint && !probe->creatable)
        complaint = "cannot be written. Check its permissions and its mount";
    if (!complaint && !candidate->space.with_reserve)
        complaint = "has too little free space even for the catalog. Use a larger drive";
    return complaint ? problem_usage(problem, "%s %s.", candidate->path, complaint) : 0;
}

/* For a member that is to be made again in its own place. */
static int check_mount(struct pool *pool, const struct operand *new, struct problem *problem)
{
    const struct probe_result *probe = &new->candidate.probe;
    if (!probe_is_vacant(probe, &pool->id) ||
        mount_match_of(pool, new->member, probe) != MOUNT_MISSING)
        return 0;
    mount_match_explain(MOUNT_MISSING, new->member, new->candidate.path, problem);
    problem->usage = true;
    return -EINVAL;
}

int operand_check_new(struct pool *pool, const struct operand *new, const struct member *old,
                      const char **neighbour, struct problem *problem)
{
    const struct probe_result *probe = &new->candidate.probe;
    const char *path = new->candidate.path;
    *neighbour = NULL;
    if (new->member &&new->member != old)
        return problem_usage(problem,
                             "%s is the place of one of the pool's disks, which is not working. "
                             "Bring its drive back, or mount a new one there and run `xorfs disk "
                             "replace POOL %s %s`.",
                             path, path, path);
    lock_acquire(&pool->members_lock);
    int error = 0;
    for (size_t i = 0; i < disks_count(pool->set) && !error; i++) {
        struct disk *disk = disks_at(pool->set, i);
        const struct probe_result *other = &pool->slots[i].probe;
        if (disk == new->disk || pool->slots[i].retired)
            continue;
        error = config_check_apart(other->real, probe->real, problem);
        if (disk_health(disk).writable && probes_share_drive(other, probe) &&
            members_at(pool, disk) != old)
            *neighbour = disk_path(disk);
    }
    if (!error && new->member)
        error = check_mount(pool, new, problem);
    if (!error)
        error = check_contents(pool, &new->candidate, old, new->member != NULL, problem);
    lock_release(&pool->members_lock);
    return error;
}

bool operand_is_dispensable(struct pool *pool, const struct operand *old, const char **neighbour)
{
    *neighbour = NULL;
    lock_acquire(&pool->members_lock);
    const struct probe_result *probe =
        old->disk ? &pool_slot(pool, old->disk)->probe : &old->candidate.probe;
    const bool ours = pool_owns_label(pool, probe);
    const bool dispensable =
        ours || probe->kind == PROBE_ERROR || probe_is_vacant(probe, &pool->id);
    for (size_t i = 0; i < pool->member_count && ours; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && member->disk != old->disk &&
            probes_share_drive(probe, &pool_slot(pool, member->disk)->probe))
            *neighbour = disk_path(member->disk);
    }
    lock_release(&pool->members_lock);
    return dispensable;
}
