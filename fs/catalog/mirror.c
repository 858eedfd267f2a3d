/* The pages in memory, and reading the rest from whichever copy has them whole. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/hash.h"
#include "fs/catalog/mirror_internal.h"

int mirror_create(struct disks *set, const struct id *pool, struct mirror **mirror)
{
    *mirror = calloc(1, sizeof **mirror);
    if (!*mirror)
        return -ENOMEM;
    (*mirror)->set = set;
    (*mirror)->seed = hash64(pool->bytes, ID_SIZE, 0);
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
    free(mirror);
}

void copy_set_files(struct mirror *mirror, struct copy *copy, struct file *db, struct file *log)
{
    pthread_mutex_lock(&mirror->lock);
    struct file *old_db = copy->db, *old_log = copy->log;
    copy->db = db;
    copy->log = log;
    pthread_mutex_unlock(&mirror->lock);
    file_release(old_db);
    file_release(old_log);
}

void copy_drop(struct mirror *mirror, struct copy *copy)
{
    copy_set_files(mirror, copy, NULL, NULL);
    pthread_mutex_lock(&mirror->lock);
    copy->stamp = (struct stamp){0};
    copy->source = copy->complete = copy->writable = false;
    pthread_mutex_unlock(&mirror->lock);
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

bool mirror_has_unread_copies(const struct mirror *mirror)
{
    return mirror->unread_copies;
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
    const struct file *file = copy->db ? copy->db : copy->log;
    /* While a commit is on its way, the copies at the one before are not behind. */
    const bool level = stamp_equal(&copy->stamp, &mirror->stamp) ||
                       (mirror->unsettled && stamp_equal(&copy->stamp, &mirror->before));
    if (!copy->stamp.sequence || !file || !link_readable(file_link(file)))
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

bool mirror_page_fits(const struct mirror *mirror, const uint8_t *page, uint32_t number,
                      uint64_t base)
{
    struct stamp stamp;
    return page_check(page, mirror->seed, &stamp) == number && stamp.sequence <= base;
}

int copy_read_pages(struct disks *set, struct file *file, uint64_t first, size_t count,
                    struct batch **out)
{
    struct batch *batch = batch_new(set, 1 + count, 2 * count * PAGE);
    if (!batch)
        return -ENOMEM;
    uint8_t *pages = batch_memory(batch), *scratch = pages + count * PAGE;
    const struct op *op = batch_read(batch, file, scratch, count * PAGE, first * PAGE);
    batch_wait(batch);
    memset(pages, 0, count * PAGE);
    if (op->result > 0)
        memcpy(pages, scratch, (size_t)op->result);
    const bool singly = op->result < 0 && count > 1;
    for (size_t i = 0; singly && i < count && link_readable(file_link(file)); i++) {
        op = batch_read(batch, file, scratch, PAGE, (first + i) * PAGE);
        batch_wait(batch);
        if (op->result == PAGE)
            memcpy(pages + i * PAGE, scratch, PAGE);
    }
    *out = batch;
    for (size_t i = 0; i < batch_count(batch); i++) {
        if (error_is_shortage((int)batch_op(batch, i)->result))
            return (int)batch_op(batch, i)->result;
    }
    return 0;
}

void copy_mark_damaged(struct mirror *mirror, size_t index)
{
    struct disk *disk = disks_at(mirror->set, index);
    if (disk_health(disk).readable)
        disk_count_error(disk, DISK_ERROR_CHECKSUM);
    mirror->copies[index].damaged = true;
}

/* One call of mirror_load. */
struct load {
    uint32_t first, count, left;
    uint8_t *pages;
    uint64_t base;
    bool have[CHUNK_PAGES];
    struct file *sources[DISKS_MAX];
};

static int load_from(struct mirror *mirror, struct load *load, size_t source)
{
    struct batch *batch = NULL;
    const int error =
        copy_read_pages(mirror->set, load->sources[source], load->first - 1, load->count, &batch);
    for (uint32_t i = 0; i < load->count && !error; i++) {
        const uint8_t *page = batch_memory(batch) + (size_t)i * PAGE;
        uint8_t *taken = load->pages + (size_t)i * PAGE;
        if (load->have[i] && page_sequence(page) <= page_sequence(taken))
            continue;
        if (mirror_page_fits(mirror, page, load->first + i, load->base)) {
            memcpy(taken, page, PAGE);
            load->left -= !load->have[i];
            load->have[i] = true;
        } else if (!load->have[i]) {
            copy_mark_damaged(mirror, source);
        }
    }
    batch_free(batch);
    return error;
}

int mirror_load(struct mirror *mirror, uint32_t first, uint32_t count, bool compare, uint8_t *pages)
{
    struct load load = {.first = first, .count = count, .left = count, .pages = pages};
    const size_t disks = disks_count(mirror->set);
    pthread_mutex_lock(&mirror->lock);
    for (uint32_t i = 0; i < count; i++) {
        const struct map_slot *slot = map_find(&mirror->logged, first + i);
        if (slot) {
            memcpy(pages + (size_t)i * PAGE, slot->pointer, PAGE);
            load.have[i] = true;
            load.left--;
        }
    }
    load.base = mirror->base;
    for (size_t i = 0; i < disks && load.left; i++) {
        const struct copy *copy = &mirror->copies[i];
        if (copy->source && copy->db && link_readable(file_link(copy->db)))
            load.sources[i] = file_hold(copy->db);
        compare |= load.sources[i] && copy->damaged;
    }
    pthread_mutex_unlock(&mirror->lock);

    int error = 0;
    bool confirmed = false;
    for (size_t i = 0; i < disks; i++) {
        if (load.sources[i] && (compare || !confirmed) && !error) {
            confirmed = !load.left;
            error = load_from(mirror, &load, i);
        }
        file_release(load.sources[i]);
    }
    return error ? error : load.left ? -EIO : 0;
}

int mirror_read(struct mirror *mirror, uint32_t number, uint8_t page[PAGE])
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
        return mirror_load(mirror, number, 1, false, page);
    return 0;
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
    int error = mirror_read(mirror, 1, page);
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
