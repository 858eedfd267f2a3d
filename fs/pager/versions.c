/* Filling the page map: from its stored pages at the open, and from the database for any gaps. */
#include <errno.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

int pager_load_versions(struct pager *pager)
{
    const uint32_t total = map_page_count(pager->stamp.page_count);
    uint8_t *pages = malloc(min_u64(total, CHUNK_PAGES) * PAGE);
    int error = pages ? 0 : -ENOMEM;
    for (uint32_t done = 0, count; done < total && !error; done += count) {
        count = (uint32_t)min_u64(CHUNK_PAGES, min_u64(total, page_map_known_after(done)) - done);
        const int missing = pager_load(pager, MAP_FIRST + done, count, EFFORT_ALL, pages);
        error = missing < 0 ? missing : 0;
        for (uint32_t i = 0; i < count && !error; i++) {
            const uint8_t *page = pages + (size_t)i * PAGE;
            const uint32_t number = MAP_FIRST + done + i;
            const uint64_t version = pager_version(pager, number);
            if (version && pager_page_fits(pager, page, number, version, 0))
                error = page_map_load(&pager->versions, number, page);
        }
        if (!pager->versions.pages.count)
            break;
    }
    pager->mapped = pager->versions.pages.count;
    free(pages);
    return error;
}

static int learn_chunk(struct pager *pager, uint32_t first, uint32_t count, uint8_t *pages)
{
    const int missing = pager_load(pager, first, count, EFFORT_NEWEST, pages);
    int error = missing < 0 ? missing : 0;
    for (uint32_t i = 0; i < count && !error; i++) {
        struct stamp stamp;
        if (!pager_version(pager, first + i) &&
            page_check(pages + (size_t)i * PAGE, pager->seed, &stamp))
            error = page_map_set(&pager->versions, first + i, stamp_version(&stamp));
    }
    return error;
}

int pager_learn_versions(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    const uint32_t total = pager->stamp.page_count;
    uint8_t *pages = NULL;
    int error = 0;
    for (uint32_t first = 1, count; first <= total && !error; first += count) {
        const bool known = pager_version(pager, first);
        count = known ? 1 : (uint32_t)min_u64(CHUNK_PAGES, total + 1 - first);
        if (!known && !pages)
            pages = malloc(min_u64(total, CHUNK_PAGES) * PAGE);
        if (!known)
            error = pages ? learn_chunk(pager, first, count, pages) : -ENOMEM;
    }
    free(pages);
    pager->mapped |= !error;
    if (!pager->mapped)
        page_map_free(&pager->versions);
    return error;
}
