/* Making, removing and renaming names. Each call checks all that it can before it changes a row. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/clock.h"
#include "fs/files/internal.h"

/* A name in a directory, and what it names if it exists. */
struct place {
    struct inode parent, child;
    struct entry entry;
    bool exists;
};

static int place_find(struct files *files, uint64_t parent, const char *name, struct place *place)
{
    catalog_assert_locked(files->catalog);
    if (strlen(name) > NAME_MAX)
        return -ENAMETOOLONG;
    if (!name[0] || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return -EINVAL;
    int error = node_get(files, parent, &place->parent);
    if (error)
        return error;
    if (!S_ISDIR(place->parent.mode))
        return -ENOTDIR;
    if (!place->parent.links)
        return -ENOENT;
    error = entry_find(files->catalog, parent, name, &place->entry);
    place->exists = !error;
    if (error != -ENOENT)
        return error ? error : node_get(files, place->entry.inode, &place->child);
    place->entry.parent = parent;
    place->entry.cookie = 0;
    snprintf(place->entry.name, sizeof place->entry.name, "%s", name);
    return 0;
}

static int place_find_free(struct files *files, uint64_t parent, const char *name,
                           struct place *place)
{
    const int error = place_find(files, parent, name, place);
    if (error || place->exists)
        return error ? error : -EEXIST;
    return map_reserve(&files->held, 1);
}

/* Gives the place's name to an inode, under the cookie that it has, or else a new one. */
static int place_fill(struct files *files, struct place *place, uint64_t number)
{
    if (!place->entry.cookie)
        place->entry.cookie = catalog_counters(files->catalog)->next_id++;
    place->entry.inode = number;
    return entry_insert(files->catalog, &place->entry);
}

/* Saves a directory whose entries changed, and that gained so many subdirectories. */
static int touch_directory(struct files *files, struct inode *directory, int gained,
                           struct timespec now)
{
    directory->mtime = directory->ctime = now;
    directory->links = (uint32_t)((int64_t)directory->links + gained);
    return gained ? node_save_links(files, directory) : inode_update(files->catalog, directory);
}

/* Takes mode, uid, gid and device from *inode, and fills in the rest. */
static void new_inode(struct files *files, const struct inode *parent, const char *target,
                      struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    const struct timespec now = clock_wall();
    const bool directory = S_ISDIR(inode->mode), inherits = parent->mode & S_ISGID;
    *inode = (struct inode){
        .number = catalog_counters(files->catalog)->next_id++,
        .mode = inode->mode | (inherits && directory ? S_ISGID : 0),
        .uid = inode->uid,
        .gid = inherits ? parent->gid : inode->gid,
        .links = directory ? 2 : 1,
        .size = target ? strlen(target) : 0,
        .device = inode->device,
        .parent = directory ? parent->number : 0,
        /* A crash forgets the last numbers given out, so they may come again in the next epoch. */
        .generation = pager_stamp(catalog_pager(files->catalog)).epoch_number,
        .atime = now,
        .mtime = now,
        .ctime = now,
    };
}

static int insert_child(struct files *files, struct place *place, const char *target,
                        const struct inode *inode)
{
    place->entry.cookie = inode->number;
    int error = inode_insert(files->catalog, inode, target);
    if (!error)
        error = place_fill(files, place, inode->number);
    return error ? error
                 : touch_directory(files, &place->parent, S_ISDIR(inode->mode), inode->ctime);
}

static int make(struct files *files, struct place *place, const char *target, uint32_t mask,
                struct inode *inode)
{
    new_inode(files, &place->parent, target, inode);
    const int error = xattrs_inherit(files, place->parent.number, mask, inode);
    return error ? error : insert_child(files, place, target, inode);
}

int files_make(struct files *files, uint64_t parent, const char *name, const char *target,
               struct inode *inode)
{
    return files_make_masked(files, parent, name, target, 0, inode);
}

int files_make_masked(struct files *files, uint64_t parent, const char *name, const char *target,
                      uint32_t mask, struct inode *inode)
{
    if (!(inode->mode & S_IFMT) || S_ISLNK(inode->mode) != (target != NULL))
        return -EINVAL;
    if (target && (!target[0] || strlen(target) >= PATH_MAX))
        return target[0] ? -ENAMETOOLONG : -ENOENT;
    struct place place;
    int error = change_begin(files, true);
    if (!error)
        error = place_find_free(files, parent, name, &place);
    if (!error)
        error = make(files, &place, target, mask, inode);
    if (!error)
        node_hold(files, inode->number);
    return change_end(files, error);
}

static int make_unnamed(struct files *files, const struct inode *parent, uint32_t mask,
                        struct inode *inode)
{
    if (!S_ISDIR(parent->mode))
        return -ENOTDIR;
    int error = map_reserve(&files->held, 1);
    if (error)
        return error;
    new_inode(files, parent, NULL, inode);
    inode->links = 0;
    error = xattrs_inherit(files, parent->number, mask, inode);
    return error ? error : inode_insert(files->catalog, inode, NULL);
}

int files_make_unnamed(struct files *files, uint64_t parent, uint32_t mask, struct inode *inode)
{
    if (!S_ISREG(inode->mode))
        return -EINVAL;
    struct inode directory;
    int error = change_begin(files, true);
    if (!error)
        error = node_get(files, parent, &directory);
    if (!error)
        error = make_unnamed(files, &directory, mask, inode);
    if (!error)
        node_hold(files, inode->number);
    return change_end(files, error);
}

static int link_inode(struct files *files, struct place *place, bool unnamed, struct inode *inode)
{
    if (S_ISDIR(inode->mode))
        return -EPERM;
    if ((!inode->links && !unnamed) || inode->links >= INT32_MAX)
        return inode->links ? -EMLINK : -ENOENT;
    inode->links++;
    inode->ctime = clock_wall();
    int error = place_fill(files, place, inode->number);
    if (!error)
        error = node_save_links(files, inode);
    return error ? error : touch_directory(files, &place->parent, 0, inode->ctime);
}

static int add_name(struct files *files, uint64_t number, uint64_t parent, const char *name,
                    bool unnamed, struct inode *inode)
{
    struct place place;
    int error = change_begin(files, true);
    if (!error)
        error = place_find_free(files, parent, name, &place);
    if (!error)
        error = node_get(files, number, inode);
    if (!error)
        error = link_inode(files, &place, unnamed, inode);
    if (!error)
        node_hold(files, number);
    return change_end(files, error);
}

int files_link(struct files *files, uint64_t number, uint64_t parent, const char *name,
               struct inode *inode)
{
    return add_name(files, number, parent, name, false, inode);
}

int files_link_unnamed(struct files *files, uint64_t number, uint64_t parent, const char *name,
                       struct inode *inode)
{
    return add_name(files, number, parent, name, true, inode);
}

int files_next_name(struct files *files, uint64_t number, struct entry *entry)
{
    catalog_lock(files->catalog);
    return catalog_unlock(files->catalog, entry_next_of_inode(files->catalog, number, entry));
}

static int stop_at_once(void *context, const struct entry *entry, const struct inode *inode)
{
    (void)context, (void)entry, (void)inode;
    return 1;
}

/* Whether the place's child may be removed, by a caller that expects a `directory` or not. */
static int check_removable(struct files *files, const struct place *place, bool directory)
{
    if (S_ISDIR(place->child.mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    const int entries =
        directory ? entry_each(files->catalog, place->child.number, 0, stop_at_once, NULL) : 0;
    return entries > 0 ? -ENOTEMPTY : entries;
}

static int unlink_child(struct files *files, struct place *place, struct timespec now)
{
    struct inode *child = &place->child;
    child->links = S_ISDIR(child->mode) || !child->links ? 0 : child->links - 1;
    child->ctime = now;
    if (!child->links && child->stored)
        discard_note(files, child->number);
    const int error = entry_delete(files->catalog, &place->entry);
    return error ? error : node_save_links(files, child);
}

int files_remove(struct files *files, uint64_t parent, const char *name, bool directory)
{
    const struct timespec now = clock_wall();
    struct place place;
    int error = directory ? 0 : discard_prepare_unlink(files, parent, name);
    if (error)
        return error;
    error = change_begin(files, false);
    if (!error)
        error = place_find(files, parent, name, &place);
    if (!error)
        error = place.exists ? check_removable(files, &place, directory) : -ENOENT;
    if (!error)
        error = unlink_child(files, &place, now);
    if (!error)
        error = touch_directory(files, &place.parent, -directory, now);
    return change_end(files, error);
}

/* ---- Renaming ---- */

/* Refuses to put a directory below itself. */
static int check_not_below(struct files *files, const struct inode *moved, const struct inode *into)
{
    struct inode above = *into;
    uint64_t steps = catalog_counters(files->catalog)->inodes;
    while (S_ISDIR(moved->mode) && above.number != ROOT_INODE) {
        if (above.number == moved->number)
            return -EINVAL;
        const int error = steps-- ? node_get(files, above.parent, &above) : -EIO;
        if (error)
            return error;
    }
    return 0;
}

static int check_rename(struct files *files, const struct place *from, const struct place *to,
                        unsigned flags)
{
    int error = check_not_below(files, &from->child, &to->parent);
    if (error || !to->exists)
        return error;
    if (flags & RENAME_EXCHANGE)
        return check_not_below(files, &to->child, &from->parent);
    return check_removable(files, to, S_ISDIR(from->child.mode));
}

static int settle_child(struct files *files, struct inode *child, struct place *place,
                        struct timespec now)
{
    child->ctime = now;
    if (S_ISDIR(child->mode))
        child->parent = place->parent.number;
    const int error = place_fill(files, place, child->number);
    return error ? error : inode_update(files->catalog, child);
}

/*
 * A name that is replaced keeps its cookie, and so does an entry that only changes its name. A
 * program that renames files while it lists their directory then meets each one once.
 */
static int move_entry(struct files *files, struct place *from, struct place *to, bool exchange)
{
    const struct timespec now = clock_wall();
    const bool same = from->parent.number == to->parent.number;
    const int arriving = S_ISDIR(from->child.mode), leaving = to->exists && S_ISDIR(to->child.mode);
    if (same && !to->exists)
        to->entry.cookie = from->entry.cookie;
    int error = entry_delete(files->catalog, &from->entry);
    if (!error && to->exists)
        error = exchange ? entry_delete(files->catalog, &to->entry) : unlink_child(files, to, now);
    if (!error)
        error = settle_child(files, &from->child, to, now);
    if (!error && exchange)
        error = settle_child(files, &to->child, from, now);
    const int from_gains = (exchange ? leaving : 0) - arriving, to_gains = arriving - leaving;
    if (!error && !same)
        error = touch_directory(files, &from->parent, from_gains, now);
    return error ? error
                 : touch_directory(files, &to->parent, to_gains + (same ? from_gains : 0), now);
}

static int rename_place(struct files *files, struct place *from, struct place *to, unsigned flags)
{
    if (!from->exists || (flags & RENAME_EXCHANGE && !to->exists))
        return -ENOENT;
    if (to->exists && flags & RENAME_NOREPLACE)
        return -EEXIST;
    if (to->exists && to->child.number == from->child.number)
        return 0;
    const int error = check_rename(files, from, to, flags);
    return error ? error : move_entry(files, from, to, flags & RENAME_EXCHANGE);
}

/* The rename has changed the directory, so the place is found anew. A whiteout needs no ACL. */
static int leave_whiteout(struct files *files, uint64_t parent, const char *name,
                          struct inode *whiteout)
{
    struct place place;
    const int error = place_find(files, parent, name, &place);
    /* Two names of one file both stay. */
    if (error || place.exists)
        return error;
    new_inode(files, &place.parent, NULL, whiteout);
    return insert_child(files, &place, NULL, whiteout);
}

static int rename_entry(struct files *files, uint64_t parent, const char *name, uint64_t new_parent,
                        const char *new_name, unsigned flags, struct inode *whiteout)
{
    if (flags && flags != RENAME_NOREPLACE && (flags != RENAME_EXCHANGE || whiteout))
        return -EINVAL;
    int error = flags & RENAME_NOREPLACE
                    ? 0
                    : lost_prepare_rename(files, parent, name, new_parent, new_name);
    if (error)
        return error;
    struct place from, to;
    /* An overlay deletes by leaving a whiteout, so that too must work on a full pool. */
    error = change_begin(files, false);
    if (!error)
        error = place_find(files, parent, name, &from);
    if (!error)
        error = place_find(files, new_parent, new_name, &to);
    if (!error)
        error = rename_place(files, &from, &to, flags);
    if (!error && whiteout)
        error = leave_whiteout(files, parent, name, whiteout);
    return change_end(files, error);
}

int files_rename(struct files *files, uint64_t parent, const char *name, uint64_t new_parent,
                 const char *new_name, unsigned flags)
{
    return rename_entry(files, parent, name, new_parent, new_name, flags, NULL);
}

int files_rename_whiteout(struct files *files, uint64_t parent, const char *name,
                          uint64_t new_parent, const char *new_name, unsigned flags, uint32_t uid,
                          uint32_t gid)
{
    struct inode whiteout = {.mode = S_IFCHR, .uid = uid, .gid = gid};
    return rename_entry(files, parent, name, new_parent, new_name,
                        flags & ~(unsigned)RENAME_WHITEOUT, &whiteout);
}
