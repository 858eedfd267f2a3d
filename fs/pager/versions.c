/* Filling the page map: from its own pages at the open, and from the database where they fail. */
#include <errno.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

int mirror_load_versions(struct mirror *mirror)
{
    const uint32_t total = map_page_count(mirror->stamp.page_count);
    uint8_t *pages = malloc(min_u64(total, CHUNK_PAGES) * PAGE);
    int error = pages ? 0 : -ENOMEM;
    for (uint32_t done = 0, count; done < total && !error; done += count) {
        count = (uint32_t)min_u64(CHUNK_PAGES, min_u64(total, page_map_reach(done)) - done);
        const int missing = mirror_load(mirror, MAP_FIRST + done, count, EFFORT_ALL, pages);
        error = missing < 0 ? missing : 0;
        for (uint32_t i = 0; i < count && !error; i++) {
            const uint8_t *page = pages + (size_t)i * PAGE;
            const uint32_t number = MAP_FIRST + done + i;
            const uint64_t version = mirror_version(mirror, number);
            if (version && mirror_page_fits(mirror, page, number, version, 0))
                error = page_map_load(&mirror->versions, number, page);
        }
        if (!mirror->versions.pages.count)
            break;
    }
    mirror->mapped = mirror->versions.pages.count;
    free(pages);
    return error;
}

static int learn_chunk(struct mirror *mirror, uint32_t first, uint32_t count, uint8_t *pages)
{
    const int missing = mirror_load(mirror, first, count, EFFORT_NEWEST, pages);
    int error = missing < 0 ? missing : 0;
    for (uint32_t i = 0; i < count && !error; i++) {
        struct stamp stamp;
        if (!mirror_version(mirror, first + i) &&
            page_check(pages + (size_t)i * PAGE, mirror->seed, &stamp))
            error = page_map_set(&mirror->versions, first + i, stamp_version(&stamp));
    }
    return error;
}

int mirror_learn_versions(struct mirror *mirror)
{
    const uint32_t total = mirror->stamp.page_count;
    uint8_t *pages = NULL;
    int error = 0;
    for (uint32_t first = 1, count; first <= total && !error; first += count) {
        const bool known = mirror_version(mirror, first);
        count = known ? 1 : (uint32_t)min_u64(CHUNK_PAGES, total + 1 - first);
        if (!known && !pages)
            pages = malloc(min_u64(total, CHUNK_PAGES) * PAGE);
        if (!known)
            error = pages ? learn_chunk(mirror, first, count, pages) : -ENOMEM;
    }
    free(pages);
    mirror->mapped |= !error;
    if (!mirror->mapped)
        page_map_free(&mirror->versions);
    return error;
}
