/*
 * The space that fallocate reserves. Data is never written in place, so no blocks are allocated: a
 * file holds a count of bytes that only the filling of its own holes may use.
 */
#include <errno.h>

#include "fs/files/internal.h"
#include "fs/store/usage.h"

static int load_total(struct files *files)
{
    catalog_assert_locked(files->catalog);
    if (files->reserved_known)
        return 0;
    uint64_t total = 0;
    const int error = inode_sum_reserved(files->catalog, &total);
    files->reserved = total;
    files->reserved_known = !error;
    return error;
}

/* Small writes and the catalog's growth take more than their bytes. */
static uint64_t with_margin(uint64_t reserved)
{
    return reserved ? reserved + reserved / 64 + (1 << 20) : 0;
}

uint64_t files_reserved(struct files *files)
{
    catalog_lock(files->catalog);
    const uint64_t reserved = load_total(files) ? 0 : with_margin(files->reserved);
    catalog_unlock(files->catalog, 0);
    return reserved;
}

int reserve_check_growth(struct files *files, uint64_t more)
{
    catalog_assert_locked(files->catalog);
    const int error = load_total(files);
    if (error || !more)
        return error;
    const uint64_t available = store_usage(files->store, store_freed(files->store)).available;
    return more > available || with_margin(files->reserved + more) > available ? -ENOSPC : 0;
}

bool reserve_leaves(struct files *files, size_t size)
{
    catalog_assert_locked(files->catalog);
    const uint64_t reserved = files->reserved;
    return files->reserved_known &&
           (!reserved || with_margin(reserved) + size <= store_available(files->store));
}

int reserve_check_write(struct files *files, const struct inode *inode, uint64_t offset,
                        size_t size)
{
    catalog_assert_locked(files->catalog);
    const int error = load_total(files);
    if (error || reserve_leaves(files, size))
        return error;
    const int64_t holes = data_count_holes(files, inode->number, offset, offset + size);
    if (holes < 0)
        return (int)holes;
    /* The kernel writes whole pages, so a write into a hole may overlap data at both ends. */
    const uint64_t covered = min_u64((uint64_t)holes, inode->reserved);
    return covered && size < covered + 2 * SECTOR ? 0 : -ENOSPC;
}

int reserve_set(struct files *files, struct inode *inode, uint64_t bytes)
{
    catalog_assert_locked(files->catalog);
    if (bytes == inode->reserved)
        return 0;
    files->reserved += bytes - inode->reserved;
    inode->reserved = bytes;
    return inode_update_reserved(files->catalog, inode);
}

int reserve_use(struct files *files, struct inode *inode, uint64_t bytes)
{
    return reserve_set(files, inode, inode->reserved - min_u64(inode->reserved, bytes));
}
