/* Inodes: their attributes, their holds, and deleting them. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/base/clock.h"
#include "fs/catalog/salvage.h"
#include "fs/files/acl.h"
#include "fs/files/internal.h"

int node_get(struct files *files, uint64_t number, struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    const int error = inode_get(files->catalog, number, inode);
    return error == -ENOENT ? -ESTALE : error;
}

int node_get_regular(struct files *files, uint64_t number, struct inode *inode)
{
    const int error = node_get(files, number, inode);
    if (error || S_ISREG(inode->mode))
        return error;
    return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
}

void node_hold(struct files *files, uint64_t number)
{
    catalog_assert_locked(files->catalog);
    map_insert(&files->held, number)->number++;
}

static int destroy(struct files *files, struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    *node_writing_slot(files, inode->number) = 0;
    int error = data_clear(files, inode, 0, INT64_MAX);
    if (!error)
        error = reserve_set(files, inode, 0);
    return error ? error : inode_delete(files->catalog, inode->number);
}

int node_save_links(struct files *files, struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    if (!inode->links && !map_find(&files->held, inode->number))
        return destroy(files, inode);
    const int error = inode_update(files->catalog, inode);
    return error ? error : inode_update_links(files->catalog, inode);
}

int files_get(struct files *files, uint64_t number, struct inode *inode)
{
    catalog_lock(files->catalog);
    const int error = inode_get_or_guess(files->catalog, number, inode);
    return catalog_unlock(files->catalog, error == -ENOENT ? -ESTALE : error);
}

void files_forget(struct files *files, uint64_t number, uint64_t count)
{
    int error = change_begin(files, false);
    struct map_slot *slot = map_find(&files->held, number);
    if (slot && slot->number > count) {
        slot->number -= count;
    } else if (slot) {
        struct inode inode;
        map_remove(&files->held, number);
        if (!error && !node_get(files, number, &inode) && !inode.links)
            error = destroy(files, &inode);
    }
    change_end(files, error);
}

int files_held(struct files *files, uint64_t **numbers, size_t *count)
{
    catalog_lock(files->catalog);
    *numbers = malloc((files->held.count + 1) * sizeof **numbers);
    *count = 0;
    size_t cursor = 0;
    for (const struct map_slot *slot; *numbers && (slot = map_next(&files->held, &cursor));)
        (*numbers)[(*count)++] = slot->key;
    return catalog_unlock(files->catalog, *numbers ? 0 : -ENOMEM);
}

static int next_orphan(struct files *files, uint64_t *number)
{
    catalog_assert_locked(files->catalog);
    int error;
    while (!(error = inode_next_orphan(files->catalog, *number, number)) &&
           map_find(&files->held, *number))
        continue;
    return error;
}

bool files_have_orphans(struct files *files)
{
    catalog_lock(files->catalog);
    return !catalog_unlock(files->catalog, next_orphan(files, &(uint64_t){0}));
}

int files_reap_orphans(struct files *files)
{
    if (!files_have_orphans(files) || !pages_are_cheap_to_check(files) ||
        files_check_pages(files, NULL))
        return 0;
    int error = change_begin(files, false);
    for (uint64_t number = 0; !error && !(error = next_orphan(files, &number));) {
        struct inode inode;
        if (!(error = node_get(files, number, &inode)))
            error = destroy(files, &inode);
    }
    return change_end(files, error == -ENOENT ? 0 : error);
}

static int resize(struct files *files, struct inode *inode, uint64_t size)
{
    if (!S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    if (size > INT64_MAX)
        return -EFBIG;
    int error = data_clear(files, inode, size, INT64_MAX);
    if (!error && size <= inode->size)
        error = reserve_set(files, inode, min_u64(inode->reserved, size - inode->stored));
    inode->size = size;
    return error;
}

static int set_fields(struct files *files, unsigned fields, const struct inode *wanted,
                      struct inode *inode)
{
    inode->ctime = fields & SET_CTIME ? wanted->ctime : clock_wall();
    if (fields & SET_SIZE) {
        if (wanted->size != inode->size)
            inode->mtime = inode->ctime;
        const int error = resize(files, inode, wanted->size);
        if (error)
            return error;
    }
    if (fields & SET_NO_SETUID)
        inode->mode &= ~(uint32_t)S_ISUID;
    if (fields & SET_NO_SETGID)
        inode->mode &= ~(uint32_t)S_ISGID;
    if (fields & SET_MODE)
        inode->mode = (inode->mode & S_IFMT) | (wanted->mode & ALLPERMS);
    if (fields & SET_UID)
        inode->uid = wanted->uid;
    if (fields & SET_GID)
        inode->gid = wanted->gid;
    if (fields & SET_ATIME)
        inode->atime = wanted->atime;
    if (fields & SET_MTIME)
        inode->mtime = wanted->mtime;
    return inode_update(files->catalog, inode);
}

int files_set(struct files *files, uint64_t number, unsigned fields, struct inode *inode)
{
    const struct inode wanted = *inode;
    struct stored_acl acl = {0};
    int error = fields & SET_SIZE ? discard_prepare(files, number, wanted.size) : 0;
    if (error)
        return error;
    error = change_begin(files, false);
    if (!error)
        error = node_get(files, number, inode);
    if (!error && fields & SET_MODE)
        error = xattrs_load_acl(files, number, ACL_ACCESS_NAME, &acl);
    if (!error)
        error = set_fields(files, fields, &wanted, inode);
    if (!error)
        error = xattrs_save_access_acl(files, inode, &acl);
    free(acl.bytes);
    return change_end(files, error);
}

int files_extend(struct files *files, uint64_t number, uint64_t size)
{
    struct inode inode;
    /* A size that is reached already needs no change, and so cannot be refused. */
    if (!files_get(files, number, &inode) && inode.size >= size)
        return 0;
    int error = change_begin(files, false);
    if (!error)
        error = node_get_regular(files, number, &inode);
    if (!error && inode.size < size && !(error = resize(files, &inode, size)))
        error = inode_update(files->catalog, &inode);
    return change_end(files, error);
}

int files_readlink(struct files *files, uint64_t number, char target[PATH_MAX])
{
    catalog_lock(files->catalog);
    const int error = catalog_unlock(files->catalog, inode_target(files->catalog, number, target));
    return error == -ENOENT ? -ESTALE : error ? error : target[0] ? 0 : -EINVAL;
}
