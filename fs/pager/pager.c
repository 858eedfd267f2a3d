/* The pages in memory, and the state of the copies. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/hash.h"
#include "fs/pager/internal.h"

const char *const copy_file_names[COPY_FILES] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP};

int mirror_create(struct disks *set, const struct id *pool, struct mirror **mirror)
{
    *mirror = calloc(1, sizeof **mirror);
    if (!*mirror)
        return -ENOMEM;
    (*mirror)->set = set;
    (*mirror)->seed = hash64(pool->bytes, ID_SIZE, 0);
    (*mirror)->mapped = true;
    pthread_mutex_init(&(*mirror)->lock, NULL);
    return 0;
}

void mirror_free(struct mirror *mirror)
{
    if (!mirror)
        return;
    for (size_t i = 0; i < DISKS_MAX; i++)
        copy_drop(mirror, &mirror->copies[i]);
    map_clear_pointers(&mirror->dirty);
    map_clear_pointers(&mirror->sealed);
    map_clear_pointers(&mirror->logged);
    page_map_free(&mirror->versions);
    map_clear(&mirror->lost);
    free(mirror);
}

static void swap_bytes(void *a, void *b, size_t size)
{
    for (uint8_t *left = a, *right = b; size--; left++, right++) {
        const uint8_t byte = *left;
        *left = *right;
        *right = byte;
    }
}

void mirror_replace(struct mirror *mirror, struct mirror *other)
{
    mirror_discard(mirror);
    mirror->page_count = mirror->sealed_count = other->sealed_count;
    mirror->epoch = mirror->epoch_number = 0;
    mirror->lost_commits = other->lost_commits;
    mirror->mapped = other->mapped;
    pthread_mutex_lock(&mirror->lock);
    swap_bytes(&mirror->sealed, &other->sealed, sizeof mirror->sealed);
    swap_bytes(&mirror->logged, &other->logged, sizeof mirror->logged);
    swap_bytes(&mirror->versions, &other->versions, sizeof mirror->versions);
    swap_bytes(&mirror->lost, &other->lost, sizeof mirror->lost);
    swap_bytes(mirror->copies, other->copies, sizeof mirror->copies);
    mirror->base = other->base;
    mirror->stamp = other->stamp;
    mirror->unsettled = false;
    pthread_mutex_unlock(&mirror->lock);
    mirror_free(other);
}

void copy_set_files(struct mirror *mirror, struct copy *copy, struct file *const files[COPY_FILES])
{
    struct file *old[COPY_FILES];
    pthread_mutex_lock(&mirror->lock);
    memcpy(old, copy->files, sizeof old);
    memcpy(copy->files, files, sizeof old);
    pthread_mutex_unlock(&mirror->lock);
    for (size_t i = 0; i < COPY_FILES; i++)
        file_release(old[i]);
}

void copy_drop(struct mirror *mirror, struct copy *copy)
{
    copy_set_files(mirror, copy, (struct file *[COPY_FILES]){NULL});
    pthread_mutex_lock(&mirror->lock);
    copy->stamp = (struct stamp){0};
    copy->source = copy->complete = copy->writable = copy->written = copy->end_known = false;
    copy->damaged = copy->changed = false;
    pthread_mutex_unlock(&mirror->lock);
}

bool copy_is_readable(const struct copy *copy)
{
    const struct file *file =
        copy->files[COPY_DATABASE] ? copy->files[COPY_DATABASE] : copy->files[COPY_LOG];
    return file && link_readable(file_link(file));
}

struct disk *copy_disk(const struct copy *copy)
{
    return link_disk(file_link(copy->files[COPY_DATABASE]));
}

struct stamp mirror_stamp(struct mirror *mirror)
{
    pthread_mutex_lock(&mirror->lock);
    const struct stamp stamp = mirror->stamp;
    pthread_mutex_unlock(&mirror->lock);
    return stamp;
}

bool mirror_lost_commits(const struct mirror *mirror)
{
    return mirror->lost_commits;
}

bool mirror_is_unread(struct mirror *mirror, const struct disk *disk)
{
    bool unread = false;
    pthread_mutex_lock(&mirror->lock);
    for (size_t i = 0; i < DISKS_MAX; i++)
        unread |= mirror->copies[i].unread && (!disk || i == disk_index(disk));
    pthread_mutex_unlock(&mirror->lock);
    return unread;
}

void mirror_set_patience(struct mirror *mirror, uint64_t ms)
{
    mirror->patience_ms = ms;
}

bool mirror_is_waiting(const struct mirror *mirror)
{
    return mirror->waiting;
}

void mirror_abandon(struct mirror *mirror)
{
    mirror->abandoned = true;
}

bool mirror_unsettled(struct mirror *mirror)
{
    pthread_mutex_lock(&mirror->lock);
    const bool unsettled = mirror->unsettled;
    pthread_mutex_unlock(&mirror->lock);
    return unsettled;
}

enum copy_state mirror_copy_state(struct mirror *mirror, const struct disk *disk,
                                  struct stamp *stamp)
{
    const struct copy *copy = &mirror->copies[disk_index(disk)];
    enum copy_state state = COPY_CURRENT;
    pthread_mutex_lock(&mirror->lock);
    /* While a commit is on its way, the copies at the one before are not behind. */
    const bool level = stamp_equal(&copy->stamp, &mirror->stamp) ||
                       (mirror->unsettled && stamp_equal(&copy->stamp, &mirror->before));
    if (copy->changed && copy_is_readable(copy))
        state = COPY_CHANGED;
    else if (!copy->stamp.sequence || !copy_is_readable(copy))
        state = COPY_ABSENT;
    else if (!level)
        state = COPY_STALE;
    else if (copy->damaged || !copy->complete)
        state = COPY_DAMAGED;
    if (stamp)
        *stamp = copy->stamp;
    pthread_mutex_unlock(&mirror->lock);
    return state;
}

static int read_page(struct mirror *mirror, uint32_t number, bool patient, uint8_t page[PAGE])
{
    const struct map_slot *slot = map_find(&mirror->dirty, number);
    pthread_mutex_lock(&mirror->lock);
    if (!slot)
        slot = map_find(&mirror->sealed, number);
    if (slot)
        memcpy(page, slot->pointer, PAGE);
    pthread_mutex_unlock(&mirror->lock);
    if (!slot && number > mirror->sealed_count)
        memset(page, 0, PAGE);
    else if (!slot)
        return mirror_fetch(mirror, number, patient, page);
    return 0;
}

int mirror_read(struct mirror *mirror, uint32_t number, uint8_t page[PAGE])
{
    return read_page(mirror, number, false, page);
}

int mirror_read_patiently(struct mirror *mirror, uint32_t number, uint8_t page[PAGE])
{
    return read_page(mirror, number, true, page);
}

int mirror_write(struct mirror *mirror, uint32_t number, const uint8_t page[PAGE])
{
    struct map_slot *slot = map_insert(&mirror->dirty, number);
    if (slot && !slot->pointer)
        slot->pointer = malloc(PAGE);
    if (!slot || !slot->pointer) {
        map_remove(&mirror->dirty, number);
        return -ENOMEM;
    }
    memcpy(slot->pointer, page, PAGE);
    if (number > mirror->page_count)
        mirror->page_count = number;
    return 0;
}

void mirror_truncate(struct mirror *mirror, uint32_t page_count)
{
    mirror->page_count = page_count;
}

size_t mirror_dirty_pages(const struct mirror *mirror)
{
    return mirror->dirty.count;
}

uint32_t mirror_page_count(const struct mirror *mirror)
{
    return mirror->page_count;
}

void mirror_discard(struct mirror *mirror)
{
    map_clear_pointers(&mirror->dirty);
    mirror->page_count = mirror->sealed_count;
}

/* Page 1 carries the stamp of a copy, and SQLite skips new pages that it has already freed. */
static int add_implied_pages(struct mirror *mirror)
{
    uint8_t page[PAGE];
    int error = mirror_read_patiently(mirror, 1, page);
    if (!error)
        error = mirror_write(mirror, 1, page);
    memset(page, 0, sizeof page);
    for (uint32_t number = mirror->sealed_count + 1; number <= mirror->page_count; number++) {
        if (!error && !map_find(&mirror->dirty, number))
            error = mirror_write(mirror, number, page);
    }
    return error;
}

int mirror_seal(struct mirror *mirror)
{
    int error = add_implied_pages(mirror);
    pthread_mutex_lock(&mirror->lock);
    if (!error)
        error = map_reserve(&mirror->sealed, mirror->dirty.count);
    if (!error) {
        size_t cursor = 0;
        for (const struct map_slot *page; (page = map_next(&mirror->dirty, &cursor));) {
            struct map_slot *slot = map_insert(&mirror->sealed, page->key);
            free(slot->pointer);
            slot->pointer = page->pointer;
        }
        map_clear(&mirror->dirty);
        mirror->sealed_count = mirror->page_count;
    }
    pthread_mutex_unlock(&mirror->lock);
    return error;
}
