#include "fs/pager/vfs.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/pager/internal.h"

struct vfs {
    sqlite3_vfs base;
    struct pager *pager;
    bool may_wait; /* under the catalog lock */
    char name[40];
};

struct vfs_file {
    sqlite3_file base;
    const struct vfs *vfs;
};

static struct pager *pager_of(sqlite3_file *file)
{
    return ((struct vfs_file *)file)->vfs->pager;
}

static int file_read(sqlite3_file *file, void *buffer, int size, sqlite3_int64 offset)
{
    uint8_t page[PAGE];
    if (offset % PAGE + size > PAGE)
        return SQLITE_IOERR_READ;
    if (offset / PAGE >= pager_page_count(pager_of(file))) {
        memset(buffer, 0, (size_t)size);
        return SQLITE_IOERR_SHORT_READ;
    }
    const struct vfs *vfs = ((struct vfs_file *)file)->vfs;
    const int error = (vfs->may_wait ? pager_read_or_wait
                                     : pager_read)(vfs->pager, (uint32_t)(offset / PAGE + 1), page);
    /* Not SQLITE_IOERR, which rolls the transaction back, nor SQLITE_CORRUPT, which bars writes. */
    if (error)
        return error == -ENOMEM ? SQLITE_IOERR_NOMEM : SQLITE_CANTOPEN;
    memcpy(buffer, page + offset % PAGE, (size_t)size);
    return SQLITE_OK;
}

static int file_write(sqlite3_file *file, const void *buffer, int size, sqlite3_int64 offset)
{
    if (size != PAGE || offset % PAGE)
        return SQLITE_IOERR_WRITE;
    const int error = pager_write(pager_of(file), (uint32_t)(offset / PAGE + 1), buffer);
    return error ? SQLITE_IOERR_NOMEM : SQLITE_OK;
}

static int file_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    pager_truncate(pager_of(file), (uint32_t)(size / PAGE));
    return SQLITE_OK;
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)pager_page_count(pager_of(file)) * PAGE;
    return SQLITE_OK;
}

/* Syncs and locks do nothing here: the pager syncs, and the pool locks its disks. */
static int file_accept(sqlite3_file *file, int argument)
{
    (void)file, (void)argument;
    return SQLITE_OK;
}

/* As xClose this is SQLITE_OK, and as xDeviceCharacteristics it promises nothing. */
static int file_nothing(sqlite3_file *file)
{
    (void)file;
    return 0;
}

static int file_reserved(sqlite3_file *file, int *reserved)
{
    (void)file;
    *reserved = 0;
    return SQLITE_OK;
}

static int file_control(sqlite3_file *file, int operation, void *argument)
{
    (void)file, (void)operation, (void)argument;
    return SQLITE_NOTFOUND;
}

static int file_sector(sqlite3_file *file)
{
    (void)file;
    return PAGE;
}

static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = file_nothing,
    .xRead = file_read,
    .xWrite = file_write,
    .xTruncate = file_truncate,
    .xSync = file_accept,
    .xFileSize = file_size,
    .xLock = file_accept,
    .xUnlock = file_accept,
    .xCheckReservedLock = file_reserved,
    .xFileControl = file_control,
    .xSectorSize = file_sector,
    .xDeviceCharacteristics = file_nothing,
};

static int vfs_open(sqlite3_vfs *base, const char *name, sqlite3_file *file, int flags,
                    int *granted)
{
    (void)name;
    file->pMethods = NULL;
    if (!(flags & SQLITE_OPEN_MAIN_DB))
        return SQLITE_CANTOPEN;
    *(struct vfs_file *)file = (struct vfs_file){{&methods}, (struct vfs *)base};
    if (granted)
        *granted = flags;
    return SQLITE_OK;
}

static int vfs_delete(sqlite3_vfs *base, const char *name, int sync)
{
    (void)base, (void)name, (void)sync;
    return SQLITE_OK;
}

static int vfs_access(sqlite3_vfs *base, const char *name, int flags, int *exists)
{
    (void)base, (void)name, (void)flags;
    *exists = 0;
    return SQLITE_OK;
}

static int vfs_full_path(sqlite3_vfs *base, const char *name, int size, char *out)
{
    (void)base;
    snprintf(out, (size_t)size, "%s", name);
    return SQLITE_OK;
}

static int vfs_register(struct vfs *vfs)
{
    const sqlite3_vfs *system = sqlite3_vfs_find(NULL);
    if (!system)
        return SQLITE_NOMEM;
    snprintf(vfs->name, sizeof vfs->name, "xorfs-%p", (void *)vfs);
    vfs->base = (sqlite3_vfs){
        .iVersion = 1,
        .szOsFile = sizeof(struct vfs_file),
        .mxPathname = 64,
        .zName = vfs->name,
        .xOpen = vfs_open,
        .xDelete = vfs_delete,
        .xAccess = vfs_access,
        .xFullPathname = vfs_full_path,
        .xRandomness = system->xRandomness,
        .xSleep = system->xSleep,
        .xCurrentTime = system->xCurrentTime,
    };
    return sqlite3_vfs_register(&vfs->base, 0);
}

int vfs_create(struct pager *pager, struct vfs **out)
{
    struct vfs *vfs = calloc(1, sizeof *vfs);
    *out = NULL;
    if (!vfs)
        return -ENOMEM;
    vfs->pager = pager;
    const int code = vfs_register(vfs);
    if (code != SQLITE_OK) {
        free(vfs);
        return code == SQLITE_NOMEM ? -ENOMEM : -EIO;
    }
    *out = vfs;
    return 0;
}

void vfs_free(struct vfs *vfs)
{
    if (vfs)
        sqlite3_vfs_unregister(&vfs->base);
    free(vfs);
}

const char *vfs_name(const struct vfs *vfs)
{
    return vfs->name;
}

void vfs_set_may_wait(struct vfs *vfs, bool may_wait)
{
    pager_assert_catalog_locked(vfs->pager);
    vfs->may_wait = may_wait;
}
