/*
 * Finding a pool's other disks from one of them, and telling a pool from a copy of it. A copy has
 * the same id, and its catalog names the original's paths, which must never be followed.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/path.h"
#include "fs/pool/internal.h"

bool member_has_identity(const struct member *member, const struct probe_result *probe)
{
    return member->recorded_drive && member->recorded_drive == probe->drive &&
           member->recorded_inode == probe->inode;
}

bool member_is_recorded(const struct pool *pool, const struct member *member,
                        const struct disk *disk)
{
    members_assert_locked(pool);
    const struct probe_result *probe = &pool_slot(pool, disk)->probe;
    return strcmp(member->recorded, disk_path(disk)) == 0 ||
           strcmp(member->recorded, probe->real) == 0 || member_has_identity(member, probe);
}

void discover_forget_originals(struct pool *pool)
{
    members_assert_locked(pool);
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && member_is_recorded(pool, member, member->disk))
            return;
    }
    for (size_t i = 0; i < pool->member_count; i++) {
        struct member *member = &pool->members[i];
        if (member_is_online(member))
            continue;
        if (member->disk)
            path_copy(member->row.path, disk_path(member->disk));
        else
            snprintf(member->row.path, PATH_MAX, UNKNOWN_PATH "%u", member->row.number);
        member->unsaved = true;
    }
}

/*
 * Whether the member's disk was copied together with the config file, and both originals are still
 * there. Leaves the path of that file in `original`.
 */
static bool came_with_config(const struct pool *pool, const struct member *member,
                             char original[PATH_MAX])
{
    const struct io *io = pool->options.io;
    const struct probe_result *own = &pool_slot(pool, member->disk)->probe;
    const char *path = disk_path(member->disk), *name = strrchr(pool->config->path, '/');
    char folder[PATH_MAX];
    path_copy(folder, pool->config->path);
    if (!name || !path_up(folder) || !path_within(path, folder))
        return false;
    const char *inside = path + strlen(folder);
    const size_t length =
        strlen(member->recorded) - min_u64(strlen(member->recorded), strlen(inside));
    struct probe_result there;
    struct io_stat status;
    return strcmp(member->recorded + length, inside) == 0 &&
           snprintf(original, PATH_MAX, "%.*s%s", (int)length, member->recorded, name) < PATH_MAX &&
           !pool_probe_path(pool, member->recorded, &there) && there.kind == PROBE_LABELLED &&
           id_equal(&there.label.disk, &member->row.id) &&
           (there.root.device != own->root.device || there.root.inode != own->root.inode) &&
           !io->stat(io, AT_FDCWD, original, &status);
}

int discover_check_config(const struct pool *pool, struct problem *problem)
{
    members_assert_locked(pool);
    const struct member *original = NULL;
    char config[PATH_MAX];
    for (size_t i = 0; i < pool->member_count; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && strcmp(member->recorded, disk_path(member->disk)) == 0)
            original = member;
    }
    for (size_t i = 0; i < pool->member_count && original; i++) {
        const struct member *member = &pool->members[i];
        if (member_is_online(member) && strcmp(member->recorded, disk_path(member->disk)) != 0 &&
            came_with_config(pool, member, config))
            return problem_set(problem, -EUCLEAN,
                               "%s is a copy of %s, but the config also lists %s, which is the "
                               "original's own disk. List only the copy's disks. If the pool has "
                               "moved here for good, delete %s.",
                               disk_path(member->disk), member->recorded, disk_path(original->disk),
                               config);
    }
    return 0;
}

/* ---- From one disk to the others ---- */

/* Where a recorded path lies if the folder that holds the pool has moved as `from` did to `to`. */
static bool relocate(const char *recorded, const char *from, const char *to, char out[PATH_MAX])
{
    char old_top[PATH_MAX], new_top[PATH_MAX];
    path_copy(old_top, from);
    path_copy(new_top, to);
    while (!path_within(recorded, old_top)) {
        if (strcmp(strrchr(old_top, '/'), strrchr(new_top, '/')) != 0 || !path_up(old_top) ||
            !path_up(new_top))
            return false;
    }
    const char *rest = recorded + strlen(old_top);
    return path_join(new_top, rest + (*rest == '/'), out) == 0;
}

struct search {
    struct pool *pool; /* open on the disks that are known so far */
    const char *given;
    const struct member *anchor; /* the member that the given disk is, or NULL */
    struct probe_result home;    /* of the given disk */
    bool copy;
    struct probe_result probe, other;        /* scratch */
    char paths[DISKS_MAX_MEMBERS][PATH_MAX]; /* by member; empty where none was found */
};

static const struct member *member_in(const struct search *search, const struct probe_result *probe)
{
    return pool_owns_label(search->pool, probe) ? members_find(search->pool, &probe->label.disk)
                                                : NULL;
}

static bool same_directory(const struct probe_result *a, const struct probe_result *b)
{
    return a->root.device == b->root.device && a->root.inode == b->root.inode;
}

/*
 * Decides whether the given disk is part of a copy. An image of a whole drive has the original's
 * identity, so the test is first whether the original is still in its place.
 */
static int judge_anchor(struct search *search)
{
    const struct member *anchor = search->anchor;
    if (!anchor || strcmp(anchor->recorded, search->given) == 0)
        return 0;
    const int error = pool_probe_path(search->pool, anchor->recorded, &search->probe);
    const struct member *there = error ? NULL : member_in(search, &search->probe);
    const bool swapped = there && strcmp(there->recorded, search->given) == 0;
    if (!error && !swapped)
        search->copy = there == anchor ? !same_directory(&search->probe, &search->home)
                                       : !member_has_identity(anchor, &search->home);
    return error;
}

/* Returns 1 if search->probe, which found the member, found the original pool's disk. */
static int is_original(struct search *search, const struct member *member)
{
    if (member_has_identity(member, &search->probe) &&
        !member_has_identity(search->anchor, &search->home))
        return 1;
    const int error = pool_probe_path(search->pool, member->recorded, &search->other);
    return error ? error
                 : member_in(search, &search->other) == member &&
                       same_directory(&search->probe, &search->other);
}

/* Tries the place that the member would have if the pool had moved as a whole. */
static int place_member(struct search *search, const struct member *member, char path[PATH_MAX])
{
    const bool known = strncmp(member->recorded, UNKNOWN_PATH, strlen(UNKNOWN_PATH)) != 0;
    path_copy(path, known && !search->copy ? member->recorded : "");
    char moved[PATH_MAX];
    if (member == search->anchor)
        path_copy(path, search->given);
    else if (search->anchor && strcmp(path, search->given) == 0)
        path_copy(path, search->anchor->recorded);
    if (member == search->anchor || !known || !search->anchor ||
        !relocate(member->recorded, search->anchor->recorded, search->given, moved) ||
        strcmp(moved, member->recorded) == 0)
        return 0;
    int error = pool_probe_path(search->pool, moved, &search->probe);
    if (error)
        return error;
    const struct member *there = member_in(search, &search->probe);
    bool take;
    if (search->copy) {
        const int original = there ? is_original(search, there) : 0;
        error = original < 0 ? original : 0;
        take = !original;
    } else {
        error = pool_probe_path(search->pool, member->recorded, &search->other);
        take = !error && (member_in(search, &search->other) != member ||
                          (there == member && member_has_identity(member, &search->probe)));
    }
    if (take)
        path_copy(path, moved);
    return error;
}

/* Such as disk1 and disk12, or sda and sdb, but not d1.bak and d2. */
static bool are_alike(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    size_t left = strlen(a), right = strlen(b);
    while (left && right && a[left - 1] == b[right - 1])
        left--, right--;
    const bool numbers = strspn(a, "0123456789") >= left && strspn(b, "0123456789") >= right;
    return (left || right) && (numbers || (left == 1 && right == 1));
}

/* The disks at paths that differ from the given one in one name. */
struct siblings {
    const char *folder, *name, *rest;
    bool mixed; /* they belong to more than one copy */
    char paths[DISKS_MAX_MEMBERS][PATH_MAX];
};

static int try_sibling(struct search *search, struct siblings *siblings, const char *name)
{
    char tail[PATH_MAX], path[PATH_MAX];
    if (!are_alike(name, siblings->name) ||
        snprintf(tail, sizeof tail, "%s%s", name, siblings->rest) >= PATH_MAX ||
        path_join(siblings->folder, tail, path))
        return 0;
    const int error = pool_probe_path(search->pool, path, &search->probe);
    const struct member *member = error ? NULL : member_in(search, &search->probe);
    const int original = member ? is_original(search, member) : error;
    if (!member || original < 0)
        return original;
    char *found = siblings->paths[member - search->pool->members];
    siblings->mixed |= original || *found || member == search->anchor;
    path_copy(found, path);
    return 0;
}

static int list_siblings(struct search *search, struct siblings *siblings)
{
    const struct io *io = search->pool->options.io;
    const int fd = io->open(io, AT_FDCWD, siblings->folder, O_RDONLY | O_DIRECTORY);
    char names[4096];
    int error = error_is_shortage(fd) ? fd : 0;
    for (ssize_t size; fd >= 0 && !error && (size = io->list(io, fd, names, sizeof names)) > 0;) {
        for (const char *name = names; name < names + size && !error; name += strlen(name) + 1)
            error = try_sibling(search, siblings, name);
    }
    if (fd >= 0)
        io->close(io, fd);
    return error;
}

static bool is_listed(const struct search *search, const char *path)
{
    for (size_t i = 0; i < search->pool->member_count; i++) {
        if (strcmp(search->paths[i], path) == 0)
            return true;
    }
    return false;
}

/* A copy's disks may have other names than the original's. They are looked for beside this one. */
static int place_siblings(struct search *search)
{
    enum {
        LEVELS = 3
    };
    struct siblings *siblings = malloc(sizeof *siblings);
    char folder[PATH_MAX], name[PATH_MAX];
    int error = siblings ? 0 : -ENOMEM;
    path_copy(folder, search->given);
    for (unsigned level = 0; level < LEVELS && !error && is_listed(search, ""); level++) {
        path_copy(name, strrchr(folder, '/') + 1);
        memset(siblings, 0, sizeof *siblings);
        siblings->rest = search->given + strlen(folder);
        siblings->name = name;
        siblings->folder = folder;
        if (!path_up(folder))
            break;
        error = list_siblings(search, siblings);
        for (size_t i = 0; i < search->pool->member_count && !siblings->mixed; i++) {
            if (!search->paths[i][0] && !is_listed(search, siblings->paths[i]))
                path_copy(search->paths[i], siblings->paths[i]);
        }
    }
    free(siblings);
    return error;
}

static int place_each(struct search *search)
{
    int error = 0;
    for (size_t i = 0; i < search->pool->member_count && !error; i++)
        error = place_member(search, &search->pool->members[i], search->paths[i]);
    return error || !search->copy || !search->anchor ? error : place_siblings(search);
}

static size_t count_placed(const struct search *search)
{
    size_t count = 0;
    for (size_t i = 0; i < search->pool->member_count; i++)
        count += search->paths[i][0] != '\0';
    return count;
}

static int place_members(struct search *search)
{
    const struct pool *pool = search->pool;
    search->anchor = NULL;
    for (size_t i = 0; i < disks_count(pool->set); i++) {
        if (strcmp(disk_path(disks_at(pool->set, i)), search->given) != 0)
            continue;
        search->home = pool->slots[i].probe;
        search->anchor = member_in(search, &search->home);
    }
    int error = search->copy ? 0 : judge_anchor(search);
    const struct member *anchor = search->anchor;

    /*
     * A different directory at a member's path is that disk put back from a backup, unless copies
     * of the other disks lie beside it.
     */
    if (!error && !search->copy && anchor && anchor->recorded_drive &&
        !member_has_identity(anchor, &search->home)) {
        search->copy = true;
        error = place_each(search);
        search->copy = count_placed(search) > 1;
    }
    return error ? error : place_each(search);
}

static int fill_config(const struct search *search, struct config *config, struct problem *problem)
{
    int error = 0;
    config_free(config);
    for (size_t i = 0; i < search->pool->member_count && !error; i++) {
        if (search->paths[i][0])
            error = config_add_disk(config, search->paths[i], problem);
    }
    return error || is_listed(search, search->given)
               ? error
               : config_add_disk(config, search->given, problem);
}

/*
 * The given disk's catalog may be out of date, so the disks that it lists are opened to get a newer
 * one. That may show the given disk to be a copy after all, and the search starts again.
 */
int pool_discover(const struct pool_options *options, const char *disk, struct config *config,
                  struct problem *problem)
{
    struct search *search = calloc(1, sizeof *search);
    if (!search)
        return pool_explain(-ENOMEM, "open the pool", problem);
    search->given = disk;
    size_t members = 0;
    int error = config_add_disk(config, disk, problem);
    for (unsigned round = 0, rounds = 2; round < rounds && !error; round++) {
        const bool was_copy = search->copy;
        error = pool_new(options, config, &search->pool);
        error = error ? pool_explain(error, "open the pool", problem)
                      : pool_attach(search->pool, problem);
        if (!error)
            error = forks_open_catalog(search->pool, NULL, problem);
        if (!error && (error = place_members(search)))
            pool_explain(error, "look at the disks", problem);
        if (!error && round && search->copy != was_copy) {
            memset(search->paths, 0, sizeof search->paths);
            rounds += 2;
        }
        if (!error) {
            members = search->pool->member_count;
            error = fill_config(search, config, problem);
        }
        pool_discard(search->pool);
    }
    if (!error && search->copy && config->disk_count < members)
        report(
            &options->listener, EVENT_WARNING,
            "%s is not the directory that the pool last used, so it is taken for part of a copy, "
            "and only %zu of that copy's %zu disks were found. To use others, list them all in a "
            "config file.",
            disk, config->disk_count, members);
    free(search);
    return error;
}
