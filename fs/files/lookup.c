/* Finding names: one by one, a directory at a time, or from an inode back to the root. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/catalog/salvage.h"
#include "fs/files/internal.h"

static int get_or_guess(struct files *files, uint64_t number, struct inode *inode)
{
    const int error = inode_get_or_guess(files->catalog, number, inode);
    return error == -ENOENT ? -ESTALE : error;
}

static int look_up(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
        const int error = get_or_guess(files, parent, inode);
        if (error || !name[1])
            return error;
        return S_ISDIR(inode->mode) ? get_or_guess(files, inode->parent, inode) : -ENOTDIR;
    }
    if (strlen(name) > NAME_MAX)
        return -ENAMETOOLONG;
    struct entry entry;
    const int error = entry_salvage_find(files->catalog, parent, name, &entry);
    return error ? error : get_or_guess(files, entry.inode, inode);
}

int files_lookup(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    catalog_lock(files->catalog);
    int error = map_reserve(&files->held, 1);
    if (!error)
        error = look_up(files, parent, name, inode);
    if (!error)
        node_hold(files, inode->number);
    return catalog_unlock(files->catalog, error);
}

/* The cookies 1 and 2 are "." and "..". */
enum {
    DOTS = 2
};

/* Set in the cookies that follow lost names, so that the listing ends in an error. */
static const uint64_t past_gap = UINT64_C(1) << 62;

struct listing {
    struct files *files;
    uint64_t after; /* the last entry's own cookie */
    bool hold, any, full, gap;
    files_visitor *visit;
    void *context;
};

static int list_entry(void *context, const struct entry *entry, const struct inode *inode)
{
    struct listing *listing = context;
    const uint64_t cookie = (entry->cookie + DOTS) | (listing->gap ? past_gap : 0);
    if (listing->hold && map_reserve(&listing->files->held, 1))
        return -ENOMEM;
    listing->full = !listing->visit(listing->context, entry->name, inode, cookie);
    if (listing->full)
        return 1;
    listing->any = true;
    listing->after = entry->cookie;
    if (listing->hold && inode->mode)
        node_hold(listing->files, inode->number);
    return 0;
}

/* Lists one entry that the usual query cannot reach, as a page is lost. -ENOENT at the end. */
static int list_salvaged(struct listing *listing, uint64_t directory)
{
    struct catalog *catalog = listing->files->catalog;
    struct entry entry;
    struct inode inode;
    int error = entry_salvage_next(catalog, directory, listing->after, &entry, &listing->gap);
    if (error)
        return error;
    error = inode_get_or_guess(catalog, entry.inode, &inode);
    if (error == -EIO || error == -ENOENT)
        inode = (struct inode){.number = entry.inode, .lost = true};
    else if (error)
        return error;
    return list_entry(listing, &entry, &inode);
}

static int list_entries(struct listing *listing, uint64_t directory)
{
    int result = 0;
    while (!result) {
        result =
            entry_each(listing->files->catalog, directory, listing->after, list_entry, listing);
        if (result != -EIO)
            break;
        result = list_salvaged(listing, directory);
    }
    if (result < 0 && result != -ENOENT)
        return result;
    return listing->gap && !listing->full ? -EIO : 0;
}

static int list(struct listing *listing, uint64_t number, uint64_t cookie)
{
    struct inode directory;
    int error = get_or_guess(listing->files, number, &directory);
    if (error || !S_ISDIR(directory.mode))
        return error ? error : -ENOTDIR;
    const struct inode above = {.number = directory.parent, .mode = S_IFDIR};
    if ((cookie < 1 && !listing->visit(listing->context, ".", &directory, 1)) ||
        (cookie < 2 && !listing->visit(listing->context, "..", &above, 2)))
        return 0;
    listing->gap = cookie & past_gap;
    listing->after = max_u64(cookie & ~past_gap, DOTS) - DOTS;
    error = list_entries(listing, number);
    /* Accepted entries are held, so they must be delivered. The next call meets the error again. */
    return listing->any ? 0 : error;
}

int files_list(struct files *files, uint64_t number, uint64_t cookie, bool hold,
               files_visitor *visit, void *context)
{
    struct listing listing = {.files = files, .hold = hold, .visit = visit, .context = context};
    catalog_lock(files->catalog);
    return catalog_unlock(files->catalog, list(&listing, number, cookie));
}

/* Puts a name before the path. For NULL, the number stands in for a name that is lost. */
static int prepend(char **path, const char *name, uint64_t number)
{
    char *longer;
    const char *rest = *path ? *path : "";
    if ((name ? asprintf(&longer, "/%s%s", name, rest)
              : asprintf(&longer, "<inode %" PRIu64 ">%s", number, rest)) < 0)
        return -ENOMEM;
    free(*path);
    *path = longer;
    return 0;
}

/* A path may be longer than PATH_MAX, so it is built on the heap, from its last name up. */
static int path_of(struct files *files, struct entry entry, char **path)
{
    catalog_assert_locked(files->catalog);
    for (uint64_t steps = catalog_counters(files->catalog)->inodes; steps; steps--) {
        const uint64_t directory = entry.parent;
        int error = prepend(path, entry.name, 0);
        if (error || directory == ROOT_INODE)
            return error;
        entry.parent = entry.cookie = 0;
        error = entry_salvage_next_of_inode(files->catalog, directory, &entry);
        if (error)
            return error == -ENOENT || error == -EIO ? prepend(path, NULL, directory) : error;
    }
    return -EIO;
}

int files_paths(struct files *files, uint64_t number, int (*visit)(void *context, const char *path),
                void *context)
{
    struct entry entry = {0};
    for (int count = 0;; count++) {
        char *path = NULL;
        catalog_lock(files->catalog);
        const int found = entry_salvage_next_of_inode(files->catalog, number, &entry);
        if (found == -ENOENT || (found == -EIO && count))
            return catalog_unlock(files->catalog, count);
        int error = found == -EIO ? prepend(&path, NULL, number)
                    : found       ? found
                                  : path_of(files, entry, &path);
        catalog_unlock(files->catalog, 0);
        if (!error)
            error = visit(context, path);
        free(path);
        if (error || found)
            return error ? error : 1;
    }
}
