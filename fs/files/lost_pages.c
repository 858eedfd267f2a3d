/*
 * Catalog pages that no copy has. A change that met one halfway would fail the catalog, and which
 * pages a change needs cannot be told beforehand. So changes are refused while a page is known to
 * be lost.
 */
#include <errno.h>

#include "fs/base/clock.h"
#include "fs/catalog/history.h"
#include "fs/catalog/salvage.h"
#include "fs/files/internal.h"

enum {
    PAGES_AT_ONCE = 16, /* for each hold of the catalog's lock */
    FEW_PAGES = 8192,
    RETRY_MS = 1000
};

void pages_reset(struct files *files)
{
    catalog_assert_locked(files->catalog);
    struct pool_row row;
    files->pages_read = 0;
    files->pages_lost = false;
    files->pages_unverified = !pool_row_get(files->catalog, &row) && row.lost_pages;
}

/* Returns 1 while there are more. */
static int read_some(struct files *files)
{
    struct pager *pager = catalog_pager(files->catalog);
    catalog_lock(files->catalog);
    const uint32_t done = files->pages_read;
    const bool more = done < pager_page_count(pager);
    const int unread = more ? catalog_count_lost_pages(files->catalog, done + 1, PAGES_AT_ONCE) : 0;
    if (!unread)
        files->pages_read = more ? done + PAGES_AT_ONCE : UINT32_MAX;
    catalog_unlock(files->catalog, 0);
    return unread < 0 ? unread : unread ? -EIO : more;
}

int files_check_pages(struct files *files, const atomic_bool *cancel)
{
    if (pager_count_lost(catalog_pager(files->catalog)))
        return -EIO;
    int result;
    while ((result = read_some(files)) > 0) {
        if (cancel && *cancel)
            return -ECANCELED;
    }
    if (!result)
        files->pages_unverified = false;
    return result;
}

bool files_lack_pages(struct files *files)
{
    return files->pages_unverified ? files_check_pages(files, NULL) != 0
                                   : pager_count_lost(catalog_pager(files->catalog)) > 0;
}

bool pages_are_cheap_to_check(struct files *files)
{
    return files->pages_read == UINT32_MAX ||
           pager_stamp(catalog_pager(files->catalog)).page_count <= FEW_PAGES;
}

void pages_refresh(struct files *files)
{
    const bool known = files->pages_lost;
    if (!files->writable || (known && clock_ms() < files->pages_retry_at &&
                             files->pages_generation == disks_generation(files->set)))
        return;
    const bool lost = files_lack_pages(files);
    if (lost) {
        files->pages_retry_at = clock_ms() + RETRY_MS;
        files->pages_generation = disks_generation(files->set);
    }
    if (lost != known && atomic_exchange(&files->pages_lost, lost) < lost)
        report(disks_listener(files->set), EVENT_WARNING,
               "a page of the catalog cannot be read from any disk, so changes are refused. Run "
               "`xorfs status`.");
}
