/* Scrubbing the catalog: reads every page of every copy, to find rot and lost writes. */
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

/* Reads pages of one file of a copy from its device. Returns NULL when out of memory. */
static struct batch *read_afresh(struct pager *pager, struct file *file, uint64_t first,
                                 size_t count, uint64_t *read)
{
    struct batch *batch = first ? NULL : batch_new(pager->set, 1, 0);
    if (batch) {
        batch_evict(batch, file);
        batch_finish(batch);
        batch = NULL;
    }
    if (copy_read_pages(pager->set, file, first, count, &batch)) {
        batch_free(batch);
        return NULL;
    }
    *read += count * PAGE;
    return batch;
}

/* The version that each of some pages should have, or 0 where no copy has the page. */
static void find_versions(const struct pager *pager, struct batch *const *batches, uint32_t first,
                          uint32_t count, uint64_t *versions)
{
    for (uint32_t j = 0; j < count; j++) {
        const struct map_slot *logged = map_find(&pager->logged, first + j);
        const uint64_t known = pager_version(pager, first + j);
        struct stamp stamp;
        versions[j] =
            logged && page_check(logged->pointer, pager->seed, &stamp) ? stamp_version(&stamp) : 0;
        for (size_t i = 0; i < DISKS_MAX && !logged; i++) {
            const uint8_t *page = batches[i] ? batch_memory(batches[i]) + (size_t)j * PAGE : NULL;
            if (page && pager_page_fits(pager, page, first + j, known, pager->base) &&
                page_check(page, pager->seed, &stamp))
                versions[j] = max_u64(versions[j], stamp_version(&stamp));
        }
    }
}

/* A page that the copy's log supersedes may be anything: a checkpoint may have been cut short. */
static bool is_sound(const struct pager *pager, const struct copy *copy, const uint8_t *page,
                     uint32_t number, uint64_t version)
{
    const struct map_slot *logged = map_find(&pager->logged, number);
    if (number == 1)
        return page && pager_page_fits(pager, page, 1, 0, UINT64_MAX);
    if (logged && page_sequence(logged->pointer) > copy->base)
        return true;
    return page && pager_page_fits(pager, page, number, version, 0);
}

/*
 * Finds a page that no copy in sync has: a map page in memory, any other in the remaining copies.
 */
static int seek_elsewhere(struct pager *pager, uint32_t number, uint64_t *version)
{
    uint8_t page[PAGE];
    if (number >= MAP_FIRST) {
        *version = map_find(&pager->versions.pages, number) ? pager_version(pager, number) : 0;
        return 0;
    }
    const int missing = pager_load(pager, number, 1, EFFORT_ALL, page);
    return missing < 0 ? missing : 0;
}

static int scrub_chunk(struct pager *pager, uint32_t first, uint32_t count, uint64_t *read)
{
    struct batch *batches[DISKS_MAX] = {NULL};
    const size_t disks = disks_count(pager->set);
    uint64_t versions[CHUNK_PAGES];
    int error = 0;
    for (size_t i = 0; i < disks && !error; i++) {
        struct file *file = pager->copies[i].files[page_file(first)];
        if (file && pager->copies[i].in_sync &&
            !(batches[i] = read_afresh(pager, file, page_index(first), count, read)))
            error = -ENOMEM;
    }
    find_versions(pager, batches, first, count, versions);
    for (uint32_t j = 0; j < count && !error; j++) {
        if (!versions[j])
            error = seek_elsewhere(pager, first + j, &versions[j]);
        for (size_t i = 0; i < disks && versions[j]; i++) {
            const struct copy *copy = &pager->copies[i];
            const uint8_t *page = batches[i] ? batch_memory(batches[i]) + (size_t)j * PAGE : NULL;
            if (copy->in_sync && copy_is_readable(copy) &&
                !is_sound(pager, copy, page, first + j, versions[j]))
                copy_mark_damaged(pager, i);
        }
    }
    for (size_t i = 0; i < disks; i++)
        batch_free(batches[i]);
    return error;
}

static int scrub_pages(struct pager *pager, uint32_t first, uint32_t count, uint64_t *read)
{
    int error = 0;
    for (uint32_t done = 0; done < count && !error; done += CHUNK_PAGES)
        error =
            scrub_chunk(pager, first + done, (uint32_t)min_u64(CHUNK_PAGES, count - done), read);
    return error;
}

/* Only a log that this process wrote has a known end. Any other was verified when it was opened. */
static int scrub_log(struct pager *pager, size_t index, uint64_t *read)
{
    const struct copy *copy = &pager->copies[index];
    struct file *log = copy->files[COPY_LOG];
    const uint64_t pages = log && copy->writable && copy->end_known ? copy->log_end / PAGE : 0;
    for (uint64_t at = 0; at < pages; at += CHUNK_PAGES) {
        const size_t count = min_u64(CHUNK_PAGES, pages - at);
        struct batch *batch = read_afresh(pager, log, at, count, read);
        if (!batch)
            return -ENOMEM;
        for (size_t i = 0; i < count; i++) {
            struct stamp stamp;
            if (!page_check(batch_memory(batch) + i * PAGE, pager->seed, &stamp))
                copy_mark_damaged(pager, index);
        }
        batch_free(batch);
    }
    return 0;
}

int pager_verify(struct pager *pager, uint64_t *read)
{
    pager_assert_commit_locked(pager);
    const uint32_t count = pager->stamp.page_count;
    int error = scrub_pages(pager, 1, count, read);
    if (!error && pager->mapped)
        error = scrub_pages(pager, MAP_FIRST, map_page_count(count), read);
    for (size_t i = 0; i < disks_count(pager->set) && !error; i++)
        error = scrub_log(pager, i, read);
    return error;
}
