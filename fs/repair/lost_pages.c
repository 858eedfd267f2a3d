/* Finding which files are lost with the catalog pages that no copy has. */
#include <errno.h>
#include <sys/stat.h>

#include "fs/catalog/history.h"
#include "fs/catalog/salvage.h"
#include "fs/repair/health.h"

/* How much is read before the catalog lock is released. */
enum {
    PAGES_AT_ONCE = 16,
    INODES_AT_ONCE = 64
};

static int count_pages(struct pool *pool, struct progress *progress, uint64_t *pages)
{
    const uint32_t count = pager_stamp(pool_pager(pool)).page_count;
    int result = 0;
    for (uint64_t done = 0; done < count && !result; done += PAGES_AT_ONCE) {
        catalog_lock(pool_catalog(pool));
        result = catalog_count_lost_pages(pool_catalog(pool), (uint32_t)done + 1, PAGES_AT_ONCE);
        catalog_unlock(pool_catalog(pool), 0);
        *pages += result > 0 ? (uint64_t)result : 0;
        if (result >= 0)
            result = progress_report(pool, progress);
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

static int try_inode(struct catalog *catalog, uint64_t number, struct map *inodes,
                     struct lost_pages *lost)
{
    struct inode inode;
    char target[PATH_MAX];
    int error = inode_get(catalog, number, &inode);
    if (!error) {
        lost->attributes += xattr_list(catalog, number, NULL, 0) == -EIO;
        error = S_ISDIR(inode.mode)   ? try_entries(catalog, number)
                : S_ISLNK(inode.mode) ? inode_target(catalog, number, target)
                : inode.size          ? try_extents(catalog, number)
                                      : 0;
    }
    if (error == -EIO)
        return map_insert(inodes, number) ? 0 : -ENOMEM;
    return error == -ENOENT ? 0 : error;
}

static int try_inodes(struct pool *pool, struct progress *progress, struct lost_pages *lost)
{
    int error = 0;
    for (uint64_t number = 0; !error;) {
        catalog_lock(pool_catalog(pool));
        for (unsigned i = 0; i < INODES_AT_ONCE && !error; i++) {
            error = inode_next_number(pool_catalog(pool), number, &number);
            if (!error)
                error = try_inode(pool_catalog(pool), number, &progress->lost, lost);
        }
        catalog_unlock(pool_catalog(pool), 0);
        if (!error)
            error = progress_report(pool, progress);
    }
    return error == -ENOENT ? 0 : error;
}

int lost_pages_find(struct pool *pool, bool anyway, struct progress *progress,
                    struct lost_pages *lost)
{
    struct pool_row row = {0};
    *lost = (struct lost_pages){0};
    catalog_lock(pool_catalog(pool));
    int error = catalog_unlock(pool_catalog(pool), pool_row_get(pool_catalog(pool), &row));
    if (!anyway && !error && !row.lost_pages && !pager_count_lost(pool_pager(pool)))
        return 0;
    error = count_pages(pool, progress, &lost->pages);
    return error || !lost->pages ? error : try_inodes(pool, progress, lost);
}

int lost_pages_save(struct pool *pool, const struct lost_pages *lost)
{
    struct pool_row row;
    catalog_lock(pool_catalog(pool));
    int error = pool_row_get(pool_catalog(pool), &row);
    if (!error && row.lost_pages != lost->pages) {
        row.lost_pages = lost->pages;
        error = pool_row_put(pool_catalog(pool), &row);
    }
    return catalog_unlock(pool_catalog(pool), error);
}
