/* Finding names: one by one, a directory at a time, or from an inode back to the root. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/files/internal.h"

static int look_up(struct files *files, uint64_t parent, const char *name, struct inode *inode)
{
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
        const int error = node_get(files, parent, inode);
        if (error || !name[1])
            return error;
        return S_ISDIR(inode->mode) ? node_get(files, inode->parent, inode) : -ENOTDIR;
    }
    if (strlen(name) > NAME_MAX)
        return -ENAMETOOLONG;
    struct entry entry;
    const int error = entry_find(files->catalog, parent, name, &entry);
    return error ? error : node_get(files, entry.inode, inode);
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

struct listing {
    struct files *files;
    bool hold, any;
    files_visitor *visit;
    void *context;
};

static int list_entry(void *context, const struct entry *entry, const struct inode *inode)
{
    struct listing *listing = context;
    if (listing->hold && map_reserve(&listing->files->held, 1))
        return -ENOMEM;
    if (!listing->visit(listing->context, entry->name, inode, entry->cookie + DOTS))
        return 1;
    listing->any = true;
    if (listing->hold)
        node_hold(listing->files, inode->number);
    return 0;
}

static int list(struct listing *listing, uint64_t number, uint64_t cookie)
{
    struct inode directory;
    const int error = node_get(listing->files, number, &directory);
    if (error || !S_ISDIR(directory.mode))
        return error ? error : -ENOTDIR;
    const struct inode above = {.number = directory.parent, .mode = S_IFDIR};
    if ((cookie < 1 && !listing->visit(listing->context, ".", &directory, 1)) ||
        (cookie < 2 && !listing->visit(listing->context, "..", &above, 2)))
        return 0;
    const int rows = entry_each(listing->files->catalog, number, max_u64(cookie, DOTS) - DOTS,
                                list_entry, listing);
    /* What was taken is held, so it must be delivered. The next call meets the error again. */
    return rows < 0 && !listing->any ? rows : 0;
}

int files_list(struct files *files, uint64_t number, uint64_t cookie, bool hold,
               files_visitor *visit, void *context)
{
    struct listing listing = {.files = files, .hold = hold, .visit = visit, .context = context};
    catalog_lock(files->catalog);
    return catalog_unlock(files->catalog, list(&listing, number, cookie));
}

/* A path may be longer than PATH_MAX, so it is built on the heap, from its last name up. */
static int path_of(struct files *files, struct entry entry, char **path)
{
    *path = NULL;
    for (uint64_t steps = catalog_counters(files->catalog)->inodes; steps; steps--) {
        char *longer;
        if (asprintf(&longer, "/%s%s", entry.name, *path ? *path : "") < 0)
            return -ENOMEM;
        free(*path);
        *path = longer;
        const uint64_t directory = entry.parent;
        if (directory == ROOT_INODE)
            return 0;
        entry.parent = entry.cookie = 0;
        const int error = entry_next_of_inode(files->catalog, directory, &entry);
        if (error)
            return error == -ENOENT ? -EIO : error;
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
        int error = entry_next_of_inode(files->catalog, number, &entry);
        if (error == -ENOENT)
            return catalog_unlock(files->catalog, count);
        if (!error)
            error = path_of(files, entry, &path);
        catalog_unlock(files->catalog, 0);
        if (!error)
            error = visit(context, path);
        free(path);
        if (error)
            return error;
    }
}
