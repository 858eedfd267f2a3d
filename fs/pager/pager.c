/* The pages in memory, and the state of the copies. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/hash.h"
#include "fs/pager/internal.h"

const char *const copy_file_names[COPY_FILES] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP};

int pager_create(struct disks *set, const struct id *pool, struct pager **pager)
{
    *pager = calloc(1, sizeof **pager);
    if (!*pager)
        return -ENOMEM;
    (*pager)->set = set;
    (*pager)->seed = hash64(pool->bytes, ID_SIZE, 0);
    (*pager)->mapped = true;
    (*pager)->lock = (struct lock)LOCK_INITIALIZER(LOCK_PAGER);
    return 0;
}

void pager_free(struct pager *pager)
{
    if (!pager)
        return;
    for (size_t i = 0; i < DISKS_MAX; i++)
        copy_drop(pager, &pager->copies[i]);
    map_clear_pointers(&pager->dirty);
    map_clear_pointers(&pager->sealed);
    map_clear_pointers(&pager->logged);
    free(pager->backlog.frames);
    page_map_free(&pager->versions);
    map_clear(&pager->lost);
    free(pager);
}

void pager_set_locks(struct pager *pager, const struct lock *commit_lock,
                     const struct lock *catalog_lock)
{
    pager->commit_lock = commit_lock;
    pager->catalog_lock = catalog_lock;
}

static void swap_bytes(void *a, void *b, size_t size)
{
    for (uint8_t *left = a, *right = b; size--; left++, right++) {
        const uint8_t byte = *left;
        *left = *right;
        *right = byte;
    }
}

void pager_replace(struct pager *pager, struct pager *other)
{
    pager_assert_commit_locked(pager);
    pager_assert_catalog_locked(pager);
    pager_discard(pager);
    pager->page_count = pager->sealed_count = other->sealed_count;
    pager->epoch = pager->epoch_number = 0;
    pager->lost_commits = other->lost_commits;
    pager->mapped = other->mapped;
    lock_acquire(&pager->lock);
    swap_bytes(&pager->sealed, &other->sealed, sizeof pager->sealed);
    swap_bytes(&pager->logged, &other->logged, sizeof pager->logged);
    swap_bytes(&pager->versions, &other->versions, sizeof pager->versions);
    swap_bytes(&pager->lost, &other->lost, sizeof pager->lost);
    swap_bytes(&pager->backlog, &other->backlog, sizeof pager->backlog);
    swap_bytes(pager->copies, other->copies, sizeof pager->copies);
    pager->base = other->base;
    pager->stamp = other->stamp;
    pager->unsettled = false;
    lock_release(&pager->lock);
    pager_free(other);
}

void copy_set_files(struct pager *pager, struct copy *copy, struct file *const files[COPY_FILES])
{
    struct file *old[COPY_FILES];
    lock_acquire(&pager->lock);
    memcpy(old, copy->files, sizeof old);
    memcpy(copy->files, files, sizeof old);
    lock_release(&pager->lock);
    for (size_t i = 0; i < COPY_FILES; i++)
        file_release(old[i]);
}

void copy_drop(struct pager *pager, struct copy *copy)
{
    copy_forget_append(pager, copy);
    copy_set_files(pager, copy, (struct file *[COPY_FILES]){NULL});
    lock_acquire(&pager->lock);
    copy->owed = 0;
    copy->stamp = (struct stamp){0};
    copy->in_sync = copy->complete = copy->writable = copy->written = copy->end_known = false;
    copy->damaged = copy->changed = false;
    lock_release(&pager->lock);
}

bool copy_is_readable(const struct copy *copy)
{
    const struct file *file =
        copy->files[COPY_DATABASE] ? copy->files[COPY_DATABASE] : copy->files[COPY_LOG];
    return file && handle_readable(file_handle(file));
}

bool copy_is_writable_at(const struct copy *copy, const struct stamp *stamp)
{
    const struct file *db = copy->files[COPY_DATABASE];
    return db && copy->complete && copy->in_sync && !copy->changed &&
           stamp_equal(&copy->stamp, stamp) && handle_writable(file_handle(db));
}

bool copy_is_lagging(const struct copy *copy)
{
    return copy->owed && copy_is_writable_at(copy, &copy->stamp);
}

void copy_note_failure(struct pager *pager, struct copy *copy, int error)
{
    pager_assert_commit_locked(pager);
    copy->writable = false;
    if (error == -ENOENT)
        copy_drop(pager, copy);
    if (error == -EREMCHG)
        copy->changed = true;
}

struct disk *copy_disk(const struct copy *copy)
{
    return handle_disk(file_handle(copy->files[COPY_DATABASE]));
}

struct stamp pager_stamp(struct pager *pager)
{
    lock_acquire(&pager->lock);
    const struct stamp stamp = pager->stamp;
    lock_release(&pager->lock);
    return stamp;
}

bool pager_lost_commits(const struct pager *pager)
{
    return pager->lost_commits;
}

bool pager_is_unread(struct pager *pager, const struct disk *disk)
{
    bool unread = false;
    lock_acquire(&pager->lock);
    for (size_t i = 0; i < DISKS_MAX; i++)
        unread |= pager->copies[i].unread && (!disk || i == disk_index(disk));
    lock_release(&pager->lock);
    return unread;
}

void pager_set_wait_limit(struct pager *pager, uint64_t ms)
{
    pager->wait_ms = ms;
}

bool pager_is_waiting(const struct pager *pager)
{
    return pager->waiting;
}

void pager_abandon(struct pager *pager)
{
    pager->abandoned = true;
}

bool pager_unsettled(struct pager *pager)
{
    lock_acquire(&pager->lock);
    const bool unsettled = pager->unsettled;
    lock_release(&pager->lock);
    return unsettled;
}

bool pager_is_lagging(struct pager *pager)
{
    bool any = false;
    lock_acquire(&pager->lock);
    for (size_t i = 0; i < disks_count(pager->set); i++)
        any |= pager->copies[i].owed > 0;
    lock_release(&pager->lock);
    return any;
}

/* While a commit is on its way, the copies at the one before are not behind. */
static bool is_level(const struct pager *pager, const struct copy *copy)
{
    lock_assert_held(&pager->lock);
    return stamp_equal(&copy->stamp, &pager->stamp) ||
           (pager->unsettled && stamp_equal(&copy->stamp, &pager->before));
}

/* Whether the copies that do not lag are still a quorum, so that nothing rests on the others. */
static bool can_afford_lag(const struct pager *pager)
{
    unsigned level = 0;
    for (size_t i = 0; i < disks_count(pager->set); i++) {
        const struct copy *copy = &pager->copies[i];
        level += is_level(pager, copy) && copy_is_writable_at(copy, &copy->stamp) && !copy->damaged;
    }
    return level >= pager->quorum;
}

enum copy_state pager_copy_state(struct pager *pager, const struct disk *disk, struct stamp *stamp)
{
    const struct copy *copy = &pager->copies[disk_index(disk)];
    enum copy_state state = COPY_CURRENT;
    lock_acquire(&pager->lock);
    const bool level = is_level(pager, copy) || (copy_is_lagging(copy) && can_afford_lag(pager));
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
    lock_release(&pager->lock);
    return state;
}

static int read_page(struct pager *pager, uint32_t number, bool may_wait, uint8_t page[PAGE])
{
    pager_assert_catalog_locked(pager);
    const struct map_slot *slot = map_find(&pager->dirty, number);
    lock_acquire(&pager->lock);
    if (!slot)
        slot = map_find(&pager->sealed, number);
    if (slot)
        memcpy(page, slot->pointer, PAGE);
    lock_release(&pager->lock);
    if (!slot && number > pager->sealed_count)
        memset(page, 0, PAGE);
    else if (!slot)
        return pager_fetch(pager, number, may_wait, page);
    return 0;
}

int pager_read(struct pager *pager, uint32_t number, uint8_t page[PAGE])
{
    return read_page(pager, number, false, page);
}

int pager_read_or_wait(struct pager *pager, uint32_t number, uint8_t page[PAGE])
{
    return read_page(pager, number, true, page);
}

int pager_write(struct pager *pager, uint32_t number, const uint8_t page[PAGE])
{
    pager_assert_catalog_locked(pager);
    struct map_slot *slot = map_insert(&pager->dirty, number);
    if (slot && !slot->pointer)
        slot->pointer = malloc(PAGE);
    if (!slot || !slot->pointer) {
        map_remove(&pager->dirty, number);
        return -ENOMEM;
    }
    memcpy(slot->pointer, page, PAGE);
    if (number > pager->page_count)
        pager->page_count = number;
    return 0;
}

void pager_truncate(struct pager *pager, uint32_t page_count)
{
    pager_assert_catalog_locked(pager);
    pager->page_count = page_count;
}

size_t pager_dirty_pages(const struct pager *pager)
{
    pager_assert_catalog_locked(pager);
    return pager->dirty.count;
}

uint32_t pager_page_count(const struct pager *pager)
{
    pager_assert_catalog_locked(pager);
    return pager->page_count;
}

void pager_discard(struct pager *pager)
{
    pager_assert_catalog_locked(pager);
    map_clear_pointers(&pager->dirty);
    pager->page_count = pager->sealed_count;
}

/*
 * Dirties the pages that a commit needs though SQLite did not write them: page 1, which carries a
 * copy's stamp, and new pages that SQLite has already freed again.
 */
static int add_implied_pages(struct pager *pager)
{
    uint8_t page[PAGE];
    int error = pager_read_or_wait(pager, 1, page);
    if (!error)
        error = pager_write(pager, 1, page);
    memset(page, 0, sizeof page);
    for (uint32_t number = pager->sealed_count + 1; number <= pager->page_count; number++) {
        if (!error && !map_find(&pager->dirty, number))
            error = pager_write(pager, number, page);
    }
    return error;
}

int pager_seal(struct pager *pager)
{
    pager_assert_commit_locked(pager);
    pager_assert_catalog_locked(pager);
    int error = add_implied_pages(pager);
    lock_acquire(&pager->lock);
    if (!error)
        error = map_reserve(&pager->sealed, pager->dirty.count);
    if (!error) {
        size_t cursor = 0;
        for (const struct map_slot *page; (page = map_next(&pager->dirty, &cursor));) {
            struct map_slot *slot = map_insert(&pager->sealed, page->key);
            free(slot->pointer);
            slot->pointer = page->pointer;
        }
        map_clear(&pager->dirty);
        pager->sealed_count = pager->page_count;
    }
    lock_release(&pager->lock);
    return error;
}
