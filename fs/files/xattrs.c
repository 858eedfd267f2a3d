/* Extended attributes, and what the two that hold ACLs do to modes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/clock.h"
#include "fs/files/acl.h"
#include "fs/files/internal.h"

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS_NAME) == 0 || strcmp(name, ACL_DEFAULT_NAME) == 0;
}

static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "security.", "trusted."};
    if (strlen(name) > XATTR_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < COUNT(spaces); i++) {
        if (starts_with(name, spaces[i]))
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    }
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

int files_xattr_get(struct files *files, uint64_t number, const char *name, void *out,
                    size_t capacity)
{
    const int error = check_name(name);
    if (error)
        return error;
    catalog_lock(files->catalog);
    const int size =
        catalog_unlock(files->catalog, xattr_get(files->catalog, number, name, out, capacity));
    if (size < 0)
        return size == -ENOENT ? -ENODATA : size;
    return capacity && (size_t)size > capacity ? -ERANGE : size;
}

int files_xattr_list(struct files *files, uint64_t number, bool trusted, char out[XATTR_LIST_MAX])
{
    catalog_lock(files->catalog);
    const int size =
        catalog_unlock(files->catalog, xattr_list(files->catalog, number, out, XATTR_LIST_MAX));
    if (size < 0 || size > XATTR_LIST_MAX)
        return size < 0 ? size : -E2BIG;
    size_t kept = 0;
    for (size_t at = 0, length; at < (size_t)size; at += length) {
        length = strlen(out + at) + 1;
        if (trusted || !starts_with(out + at, "trusted.")) {
            memmove(out + kept, out + at, length);
            kept += length;
        }
    }
    return (int)kept;
}

/* Returns 1 or 0, or an error. */
static int exists(struct files *files, uint64_t number, const char *name)
{
    const int size = xattr_get(files->catalog, number, name, NULL, 0);
    return size >= 0 ? 1 : size == -ENOENT ? 0 : size;
}

static int put_plain(struct files *files, uint64_t number, const char *name, const void *value,
                     size_t size, unsigned flags)
{
    const int present = exists(files, number, name);
    if (present < 0)
        return present;
    if (flags & (present ? PUT_CREATE : PUT_REPLACE))
        return present ? -EEXIST : -ENODATA;
    /* Linux cannot return a longer list, so no program could copy the file. */
    const size_t most = XATTR_LIST_MAX - sizeof ACL_ACCESS_NAME - sizeof ACL_DEFAULT_NAME;
    const int listed = present ? 0 : xattr_list(files->catalog, number, NULL, 0);
    if (listed < 0 || (size_t)listed + strlen(name) + 1 > most)
        return listed < 0 ? listed : -ENOSPC;
    return xattr_put(files->catalog, number, name, value, size);
}

static int put_acl(struct files *files, struct inode *inode, const char *name, const uint8_t *acl,
                   size_t size, unsigned flags)
{
    if (!acl_is_valid(acl, size))
        return -EINVAL;
    if (S_ISLNK(inode->mode))
        return -EOPNOTSUPP;
    if (strcmp(name, ACL_DEFAULT_NAME) == 0)
        return S_ISDIR(inode->mode) ? xattr_put(files->catalog, inode->number, name, acl, size)
                                    : -EACCES;
    inode->mode &= ~(uint32_t)(ACCESSPERMS | (flags & PUT_DROP_SETGID ? S_ISGID : 0));
    inode->mode |= acl_permissions(acl, size);
    return acl_is_extended(size) ? xattr_put(files->catalog, inode->number, name, acl, size)
                                 : xattr_delete(files->catalog, inode->number, name);
}

static int save_changed(struct files *files, struct inode *inode)
{
    inode->ctime = clock_wall();
    return inode_update(files->catalog, inode);
}

int files_xattr_put(struct files *files, uint64_t number, const char *name, const void *value,
                    size_t size, unsigned flags)
{
    int error = size > XATTR_SIZE_MAX ? -E2BIG : check_name(name);
    if (error)
        return error;
    struct inode inode;
    error = change_begin(files, true);
    if (!error)
        error = node_get(files, number, &inode);
    if (!error)
        error = is_acl(name) ? put_acl(files, &inode, name, value, size, flags)
                             : put_plain(files, number, name, value, size, flags);
    return change_end(files, error ? error : save_changed(files, &inode));
}

static int remove_from(struct files *files, struct inode *inode, const char *name)
{
    const int present = exists(files, inode->number, name);
    if (present <= 0)
        return present || is_acl(name) ? present : -ENODATA;
    const int error = xattr_delete(files->catalog, inode->number, name);
    return error ? error : save_changed(files, inode);
}

int files_xattr_remove(struct files *files, uint64_t number, const char *name)
{
    int error = check_name(name);
    if (error)
        return error;
    struct inode inode;
    error = change_begin(files, false);
    if (!error)
        error = node_get(files, number, &inode);
    return change_end(files, error ? error : remove_from(files, &inode, name));
}

/* ---- ACLs and modes ---- */

int xattrs_load_acl(struct files *files, uint64_t number, const char *name, struct stored_acl *acl)
{
    catalog_assert_locked(files->catalog);
    *acl = (struct stored_acl){0};
    const int size = xattr_get(files->catalog, number, name, NULL, 0);
    if (size < 0 || size > XATTR_SIZE_MAX)
        return size == -ENOENT ? 0 : size < 0 ? size : -EIO;
    uint8_t *bytes = malloc((size_t)size + 1);
    const int got = bytes ? xattr_get(files->catalog, number, name, bytes, (size_t)size) : -ENOMEM;
    if (got != size || !acl_is_valid(bytes, (size_t)size)) {
        free(bytes);
        return got < 0 ? got : -EIO;
    }
    *acl = (struct stored_acl){bytes, (size_t)size};
    return 0;
}

int xattrs_save_access_acl(struct files *files, const struct inode *inode, struct stored_acl *acl)
{
    catalog_assert_locked(files->catalog);
    if (!acl_is_extended(acl->size))
        return 0;
    acl_set_permissions(acl->bytes, acl->size, inode->mode);
    return xattr_put(files->catalog, inode->number, ACL_ACCESS_NAME, acl->bytes, acl->size);
}

int xattrs_inherit(struct files *files, uint64_t parent, uint32_t mask, struct inode *inode)
{
    catalog_assert_locked(files->catalog);
    if (S_ISLNK(inode->mode))
        return 0;
    struct stored_acl acl;
    int error = xattrs_load_acl(files, parent, ACL_DEFAULT_NAME, &acl);
    inode->mode &= ~((acl.bytes ? ~acl_permissions(acl.bytes, acl.size) : mask) & ACCESSPERMS);
    if (acl.bytes && S_ISDIR(inode->mode))
        error = xattr_put(files->catalog, inode->number, ACL_DEFAULT_NAME, acl.bytes, acl.size);
    if (!error)
        error = xattrs_save_access_acl(files, inode, &acl);
    free(acl.bytes);
    return error;
}
