#include "fs/repair/lost_pages.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "fs/catalog/salvage.h"

/* For each hold of the catalog's lock. */
enum {
    PAGES_AT_ONCE = 16,
    INODES_AT_ONCE = 64
};

static int count_pages(struct pool *pool, struct progress *progress, uint64_t *pages)
{
    const uint32_t count = pager_stamp(pool_pager(pool)).page_count;
    int result = 0;
    for (uint64_t done = 0; done < count && !result; done += PAGES_AT_ONCE) {
        catalog_lock(pool->catalog);
        result = catalog_count_lost_pages(pool->catalog, (uint32_t)done + 1, PAGES_AT_ONCE);
        catalog_unlock(pool->catalog, 0);
        *pages += result > 0 ? (uint64_t)result : 0;
        if (result >= 0)
            result = progress_pause(pool, progress);
    }
    return result;
}

static int try_extents(struct catalog *catalog, uint64_t inode)
{
    struct extent found[64];
    for (uint64_t offset = 0;;) {
        const int count = extents_of_file(catalog, inode, offset, INT64_MAX, found, COUNT(found));
        if (count < (int)COUNT(found))
            return count < 0 ? count : 0;
        offset = found[count - 1].offset + found[count - 1].length;
    }
}

static int try_entries(struct catalog *catalog, uint64_t directory)
{
    struct entry entry = {.cookie = 0};
    bool gap = false;
    int error = 0;
    while (!error && !gap)
        error = entry_salvage_next(catalog, directory, entry.cookie, &entry, &gap);
    return gap ? -EIO : error == -ENOENT ? 0 : error;
}

static int try_inode(struct catalog *catalog, uint64_t number, struct map *lost,
                     struct losses *losses)
{
    struct inode inode;
    char target[PATH_MAX];
    int error = inode_get(catalog, number, &inode);
    if (!error) {
        losses->attributes += xattr_list(catalog, number, NULL, 0) == -EIO;
        error = S_ISDIR(inode.mode)   ? try_entries(catalog, number)
                : S_ISLNK(inode.mode) ? inode_target(catalog, number, target)
                : inode.size          ? try_extents(catalog, number)
                                      : 0;
    }
    if (error == -EIO)
        return map_insert(lost, number) ? 0 : -ENOMEM;
    return error == -ENOENT ? 0 : error;
}

static int try_inodes(struct pool *pool, struct progress *progress, struct losses *losses)
{
    int error = 0;
    for (uint64_t number = 0; !error;) {
        catalog_lock(pool->catalog);
        for (unsigned i = 0; i < INODES_AT_ONCE && !error; i++) {
            error = inode_next_number(pool->catalog, number, &number);
            if (!error)
                error = try_inode(pool->catalog, number, &progress->lost, losses);
        }
        catalog_unlock(pool->catalog, 0);
        if (!error)
            error = progress_pause(pool, progress);
    }
    return error == -ENOENT ? 0 : error;
}

int losses_find(struct pool *pool, bool anyway, struct progress *progress, struct losses *losses)
{
    struct pool_row row = {0};
    *losses = (struct losses){0};
    catalog_lock(pool->catalog);
    int error = catalog_unlock(pool->catalog, pool_row_get(pool->catalog, &row));
    if (!anyway && !error && !row.lost_pages && !pager_count_lost(pool_pager(pool)))
        return 0;
    error = count_pages(pool, progress, &losses->pages);
    return error || !losses->pages ? error : try_inodes(pool, progress, losses);
}

int losses_save(struct pool *pool, const struct losses *losses)
{
    struct pool_row row;
    catalog_lock(pool->catalog);
    int error = pool_row_get(pool->catalog, &row);
    if (!error && row.lost_pages != losses->pages) {
        row.lost_pages = losses->pages;
        error = pool_row_put(pool->catalog, &row);
    }
    return catalog_unlock(pool->catalog, error);
}

void losses_add_notes(const struct losses *losses, json_t *notes)
{
    if (losses->pages)
        json_array_append_new(
            notes, json_sprintf("No disk that is here has %" PRIu64 " of the catalog's pages. "
                                "Bring the other disks back, or save the files with `xorfs "
                                "extract` and make a new pool.",
                                losses->pages));
    if (losses->attributes)
        json_array_append_new(notes, json_sprintf("The extended attributes and ACLs of %" PRIu64
                                                  " files cannot be read.",
                                                  losses->attributes));
}
