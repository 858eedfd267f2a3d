/*
 * `extract`: copying a tree out of the pool.
 *
 * The catalog is untrusted. Every name is made anew, by a call that fails if it exists, in a
 * directory that this job made and holds open; so nothing is written outside the destination.
 */
#include "fs/admin/extract.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "fs/base/text.h"
#include "fs/files/acl.h"

enum {
    ENTRIES_AT_ONCE = 32,
    DEEPEST = 4096,
    NOTES_MOST = 100
};

struct walk {
    struct extraction extraction;
    struct problem *problem;
    const char *source, *destination;
    int top;           /* the destination, if it is a directory */
    uint64_t newest;   /* directories made after the start are left out */
    struct map linked; /* by inode: where below `top` its first copy is */
    json_t *lost, *notes;
    uint64_t files;
};

struct listed {
    struct inode inode;
    char name[NAME_MAX + 1];
};

struct listing {
    uint64_t cookie;
    size_t count;
    struct listed entries[ENTRIES_AT_ONCE];
};

static bool take_entry(void *context, const char *name, const struct inode *inode, uint64_t cookie)
{
    struct listing *listing = context;
    if (listing->count == ENTRIES_AT_ONCE)
        return false;
    listing->cookie = cookie;
    listing->entries[listing->count].inode = *inode;
    snprintf(listing->entries[listing->count++].name, NAME_MAX + 1, "%s", name);
    return true;
}

/* Returns how many entries follow those that the listing had. */
static int list_more(struct walk *walk, uint64_t directory, struct listing *listing)
{
    listing->count = 0;
    const int error = files_list(pool_files(walk->extraction.pool), directory, listing->cookie,
                                 false, take_entry, listing);
    return error == -ESTALE ? 0 : error ? error : (int)listing->count;
}

static bool is_dots(const struct listed *entry)
{
    return strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0;
}

/* Whether to go into the entry. A directory with another parent would be a loop, or has moved. */
static bool is_subdirectory(const struct walk *walk, const struct listed *entry, uint64_t parent)
{
    return S_ISDIR(entry->inode.mode) && entry->inode.parent == parent &&
           entry->inode.number != ROOT_INODE && entry->inode.number <= walk->newest;
}

static void add_up(struct walk *walk, const struct inode *inode, unsigned depth)
{
    struct progress *progress = walk->extraction.progress;
    struct listing *listing = S_ISDIR(inode->mode) ? calloc(1, sizeof *listing) : NULL;
    progress->total += inode->stored / max_u64(inode->links, 1);
    while (listing && depth < DEEPEST && list_more(walk, inode->number, listing) > 0 &&
           !progress_report(walk->extraction.pool, progress)) {
        for (size_t i = 0; i < listing->count; i++) {
            const struct listed *entry = &listing->entries[i];
            if (!is_dots(entry) &&
                (!S_ISDIR(entry->inode.mode) || is_subdirectory(walk, entry, inode->number)))
                add_up(walk, &entry->inode, depth + 1);
        }
    }
    free(listing);
}

/* `below` is the path under the source, with a slash before each name. */
static int note_loss(struct walk *walk, const char *below, int error)
{
    char *path, *note = NULL;
    if (asprintf(&path, "%s%s", walk->source[1] || !below[0] ? walk->source : "", below) < 0)
        return -ENOMEM;
    if (error && json_array_size(walk->notes) < NOTES_MOST &&
        asprintf(&note, "%s was not copied: %s.", path, strerror(-error)) >= 0) {
        json_array_append_new(walk->notes, text_json(note));
        free(note);
    }
    error = json_array_append_new(walk->lost, text_json(path)) ? -ENOMEM : 0;
    free(path);
    return error;
}

/* ---- Making things ---- */

static int extract_name(struct walk *walk, const struct inode *inode, struct spot spot,
                        const char *below, unsigned depth);

static int extract_entry(struct walk *walk, const struct listed *entry, uint64_t parent, int fd,
                         const char *below, unsigned depth)
{
    if (is_dots(entry) || (S_ISDIR(entry->inode.mode) && entry->inode.number > walk->newest))
        return 0;
    char *path;
    if (asprintf(&path, "%s/%s", below, entry->name) < 0)
        return -ENOMEM;
    struct inode inode = entry->inode;
    if (!inode.mode && extract_has_data(&walk->extraction, inode.number))
        inode.mode = S_IFREG;
    int error;
    if (!entry->name[0] || strchr(entry->name, '/'))
        error = note_loss(walk, path, -EINVAL);
    else if (!inode.mode)
        error = note_loss(walk, path, -EIO);
    else if (S_ISDIR(entry->inode.mode) &&
             (depth == DEEPEST || !is_subdirectory(walk, entry, parent)))
        error = note_loss(walk, path, -ELOOP);
    else
        error = extract_name(walk, &inode, (struct spot){fd, entry->name, -1}, path, depth + 1);
    free(path);
    return error;
}

static int fill_directory(struct walk *walk, uint64_t number, int fd, const char *below,
                          unsigned depth, bool *damaged)
{
    struct listing *listing = calloc(1, sizeof *listing);
    int error = listing ? 0 : -ENOMEM, count = 0;
    /* What is made inside must not inherit an ACL from above the destination. */
    fremovexattr(fd, ACL_DEFAULT_NAME);
    while (!error && (count = list_more(walk, number, listing)) > 0) {
        for (int i = 0; i < count && !error; i++)
            error = extract_entry(walk, &listing->entries[i], number, fd, below, depth);
    }
    free(listing);
    *damaged |= count == -EIO;
    return error ? error : count == -EIO ? 0 : count;
}

static int make_directory(struct walk *walk, struct spot *spot, unsigned depth)
{
    const bool may_exist = !depth || (depth == 1 && strcmp(spot->name, "lost+found") == 0);
    if (mkdirat(spot->directory, spot->name, 0700) && !(may_exist && errno == EEXIST))
        return -errno;
    spot->fd = openat(spot->directory, spot->name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (!depth)
        walk->top = spot->fd;
    return spot->fd < 0 ? -errno : 0;
}

static int make_other(struct walk *walk, const struct inode *inode, struct spot *spot)
{
    char *target = (char *)walk->extraction.chunk;
    int error = 0;
    if (S_ISREG(inode->mode)) {
        spot->fd =
            openat(spot->directory, spot->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        error = spot->fd < 0 ? -errno : 0;
    } else if (!S_ISLNK(inode->mode)) {
        if (mknodat(spot->directory, spot->name, (inode->mode & S_IFMT) | 0600, inode->device))
            error = -errno;
    } else if (!(error =
                     files_readlink(pool_files(walk->extraction.pool), inode->number, target)) &&
               symlinkat(target, spot->directory, spot->name)) {
        error = -errno;
    }
    return error;
}

/* Where an earlier name of the inode went. */
struct first_copy {
    bool damaged;
    char path[];
};

static int remember(struct walk *walk, uint64_t number, const char *below, bool damaged)
{
    struct map_slot *slot = map_insert(&walk->linked, number);
    struct first_copy *first = slot ? malloc(sizeof *first + strlen(below)) : NULL;
    if (!first)
        return -ENOMEM;
    first->damaged = damaged;
    snprintf(first->path, strlen(below), "%s", below + 1);
    free(slot->pointer);
    slot->pointer = first;
    return 0;
}

static bool link_to_first(struct walk *walk, uint64_t number, const struct spot *spot,
                          bool *damaged)
{
    const struct map_slot *slot = map_find(&walk->linked, number);
    const struct first_copy *first = slot ? slot->pointer : NULL;
    const bool linked = first && !linkat(walk->top, first->path, spot->directory, spot->name, 0);
    walk->extraction.refused[REFUSED_LINK] += first && !linked;
    *damaged = linked && first->damaged;
    return linked;
}

static int copy_inode(struct walk *walk, const struct inode *inode, struct spot *spot,
                      const char *below, unsigned depth, bool *damaged)
{
    const bool directory = S_ISDIR(inode->mode);
    int error = directory ? make_directory(walk, spot, depth) : make_other(walk, inode, spot);
    if (!error && directory)
        error = fill_directory(walk, inode->number, spot->fd, below, depth, damaged);
    if (!error && S_ISREG(inode->mode))
        error = extract_data(&walk->extraction, inode, spot->fd, damaged);
    if (!error)
        extract_attributes(&walk->extraction, inode, spot);
    *damaged |= inode->lost;
    if (spot->fd >= 0 && close(spot->fd) && !error)
        error = -errno;
    /* No half of a file is left to be taken for the whole. */
    if (error && spot->fd >= 0 && !directory)
        unlinkat(spot->directory, spot->name, 0);
    if (!error && !directory && depth && inode->links > 1)
        error = remember(walk, inode->number, below, *damaged);
    return error;
}

static bool is_fatal(int error)
{
    return error == -ECANCELED || error == -EROFS || error == -ENOMEM || error_is_full(error);
}

/* A destination on NFS can give the same error, so the pool is asked. */
static bool was_deleted(struct walk *walk, const struct inode *inode, int error)
{
    return error == -ESTALE && files_get(pool_files(walk->extraction.pool), inode->number,
                                         &(struct inode){0}) == -ESTALE;
}

static int extract_name(struct walk *walk, const struct inode *inode, struct spot spot,
                        const char *below, unsigned depth)
{
    bool damaged = false;
    int error = progress_report(walk->extraction.pool, walk->extraction.progress);
    if (!error && !link_to_first(walk, inode->number, &spot, &damaged))
        error = copy_inode(walk, inode, &spot, below, depth, &damaged);
    walk->files += !error;
    if (is_fatal(error) || (error && !depth))
        return error;
    /* A file that was deleted meanwhile is no loss. */
    return (error || damaged) && !was_deleted(walk, inode, error) ? note_loss(walk, below, error)
                                                                  : 0;
}

/* ---- The job ---- */

static bool is_empty_directory(const char *path)
{
    char names[SECTOR];
    const int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    const ssize_t size = fd < 0 ? -1 : io_posix.list(&io_posix, fd, names, sizeof names);
    if (fd >= 0)
        close(fd);
    return !size || (size == sizeof "lost+found" && strcmp(names, "lost+found") == 0);
}

static int check_destination(struct walk *walk, const struct inode *inode)
{
    struct pool *pool = walk->extraction.pool;
    const char *path = walk->destination, *inside = walk->extraction.progress->mount_point;
    struct stat status;
    if (inside && !path_within(path, inside))
        inside = NULL;
    const char *disk = pool_disk_containing(pool, path);
    if (disk)
        inside = disk;
    if (inside)
        return problem_usage(walk->problem,
                             "%s lies within %s, which is the pool's own. Name a place outside.",
                             path, inside);
    if (!lstat(path, &status) && !(S_ISDIR(inode->mode) && is_empty_directory(path)))
        return problem_usage(walk->problem,
                             "%s exists, and extract overwrites nothing. Name a new path%s.", path,
                             S_ISDIR(inode->mode) ? ", or an empty directory" : "");
    return 0;
}

static int extract_tree(struct walk *walk, const struct inode *inode)
{
    struct catalog *catalog = pool_catalog(walk->extraction.pool);
    char above[PATH_MAX];
    path_copy(above, walk->destination);
    path_up(above);
    const int fd = open(above, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return problem_usage(walk->problem, "%s: %s. Name a place in a directory that exists.",
                             above, strerror(errno));
    catalog_lock(catalog);
    walk->newest = catalog_counters(catalog)->next_id - 1;
    catalog_unlock(catalog, 0);
    add_up(walk, inode, 0);
    const char *name = strrchr(walk->destination, '/') + 1;
    int error = extract_name(walk, inode, (struct spot){fd, name, -1}, "", 0);
    close(fd);
    /* The copy may be all that is left once the user gives up on the pool. */
    const bool opens = S_ISDIR(inode->mode) || S_ISREG(inode->mode);
    const int copy = error ? -1 : open(opens ? walk->destination : above, O_RDONLY | O_CLOEXEC);
    if (copy >= 0) {
        error = syncfs(copy) ? -errno : 0;
        close(copy);
    } else if (!error) {
        sync();
    }
    if (error == -ECANCELED)
        return problem_set(walk->problem, error, "stopped. %s has only some of the files.",
                           walk->destination);
    if (error)
        return problem_set(walk->problem, -EIO,
                           "cannot write %s: %s. Fix that, or name another place.",
                           walk->destination, strerror(-error));
    return 0;
}

static void note_refusals(struct walk *walk)
{
    static const char *const kinds[REFUSALS] = {
        [REFUSED_OWNER] = "owners, which only root can set",
        [REFUSED_MODE] = "modes",
        [REFUSED_TIMES] = "times",
        [REFUSED_XATTR] = "extended attributes",
        [REFUSED_LINK] = "hard links, which became copies",
    };
    for (size_t i = 0; i < REFUSALS; i++) {
        if (walk->extraction.refused[i])
            json_array_append_new(walk->notes,
                                  json_sprintf("The destination refused %" PRIu64 " %s.",
                                               walk->extraction.refused[i], kinds[i]));
    }
}

static int conclude(struct walk *walk, json_t **result)
{
    const struct lost_pages losses = {.attributes = walk->extraction.unread_attributes};
    const bool complete = !json_array_size(walk->lost) && !losses.attributes;
    add_lost_page_notes(&losses, walk->notes);
    note_refusals(walk);
    *result = json_pack("{s:b, s:I, s:I, s:O, s:O}", "complete", complete, "files",
                        (json_int_t)walk->files, "bytes_written",
                        (json_int_t)walk->extraction.progress->bytes_written, "lost_files",
                        walk->lost, "notes", walk->notes);
    if (!*result)
        return pool_explain(-ENOMEM, "list what was copied", walk->problem);
    return complete ? EXIT_CLEAN : EXIT_UNREPAIRED;
}

static int find_destination(const json_t *request, const struct progress *progress,
                            char path[PATH_MAX], struct problem *problem)
{
    char given[PATH_MAX];
    if (progress->guest)
        return problem_set(problem, -EACCES,
                           "another user mounted the pool, so only root may extract from it. Use "
                           "sudo, or copy from the mount point.");
    int error = job_get_path(request, "destination", given, problem);
    if (!error && (error = path_resolve(given, path)))
        return problem_usage(problem, "%s: %s. Check the path.", given, strerror(-error));
    return error;
}

int job_extract(struct pool *pool, const json_t *request, struct progress *progress,
                json_t **result, struct problem *problem)
{
    char source[PATH_MAX], destination[PATH_MAX];
    struct inode inode;
    int code = find_destination(request, progress, destination, problem);
    if (!code)
        code = locate(pool, request, progress, source, &inode, problem);
    if (code)
        return code;
    struct walk *walk = calloc(1, sizeof *walk);
    if (!walk)
        return pool_explain(-ENOMEM, "extract", problem);
    walk->extraction.pool = pool;
    walk->extraction.progress = progress;
    walk->problem = problem;
    walk->source = source;
    walk->destination = destination;
    walk->lost = json_array();
    walk->notes = json_array();
    code = check_destination(walk, &inode);
    if (!code)
        code = extract_tree(walk, &inode);
    if (!code)
        code = conclude(walk, result);
    map_clear_pointers(&walk->linked);
    json_decref(walk->lost);
    json_decref(walk->notes);
    free(walk);
    return code;
}
