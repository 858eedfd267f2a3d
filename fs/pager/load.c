/* Reading pages from whichever copy has them right. */
#include <errno.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/pager/internal.h"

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
    for (size_t i = 0; singly && i < count && handle_readable(file_handle(file)); i++) {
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

void copy_mark_damaged(struct pager *pager, size_t index)
{
    struct disk *disk = disks_at(pager->set, index);
    if (disk_health(disk).readable)
        disk_count_error(disk, DISK_ERROR_CHECKSUM);
    pager->copies[index].damaged = true;
}

uint64_t pager_version(const struct pager *pager, uint32_t number)
{
    return number == MAP_FIRST ? stamp_version(&pager->stamp)
                               : page_map_version(&pager->versions, number);
}

bool pager_page_fits(const struct pager *pager, const uint8_t *page, uint32_t number,
                     uint64_t version, uint64_t base)
{
    struct stamp stamp;
    return page_check(page, pager->seed, &stamp) == number &&
           (version ? stamp_version(&stamp) == version : stamp.sequence <= base);
}

/* One call of pager_load. */
struct load {
    uint32_t first, count;
    uint8_t *pages;
    uint64_t base;
    uint32_t missing;
    bool unsure;   /* some page's version is not known */
    bool thorough; /* in that case, read every copy that is in sync */
    bool answered; /* a copy that is in sync could be read, whatever it held */
    bool present;  /* the disk of such a copy is attached */
    struct wanted_page {
        uint64_t version;
        bool logged, found;
    } wanted[CHUNK_PAGES];
    struct replica {
        struct file *file;
        bool in_sync, slow;
        uint64_t lacks[CHUNK_PAGES / 64];
    } replicas[DISKS_MAX];
};

/* Copies the pages that are in memory, and takes references to the files that may have the rest. */
static void begin_load(struct pager *pager, struct load *load, size_t disks)
{
    lock_acquire(&pager->lock);
    for (uint32_t i = 0; i < load->count; i++) {
        const struct map_slot *slot = map_find(&pager->logged, load->first + i);
        if (!slot && load->first >= MAP_FIRST)
            slot = map_find(&pager->versions.pages, load->first + i);
        struct wanted_page *wanted = &load->wanted[i];
        *wanted = (struct wanted_page){pager_version(pager, load->first + i), slot, slot};
        if (slot)
            memcpy(load->pages + (size_t)i * PAGE, slot->pointer, PAGE);
        else
            memset(load->pages + (size_t)i * PAGE, 0, PAGE);
        load->missing += !slot;
        load->unsure |= !slot && !wanted->version;
    }
    load->base = pager->base;
    for (size_t i = 0; i < disks; i++) {
        const struct copy *copy = &pager->copies[i];
        struct file *file = copy->files[page_file(load->first)];
        const bool here = load->missing && copy_is_readable(copy);
        load->replicas[i] = (struct replica){.file = here && file ? file_hold(file) : NULL,
                                             .in_sync = here && copy->in_sync && !copy->changed,
                                             .slow = here && disk_is_slow(disks_at(pager->set, i))};
        load->present |= load->replicas[i].in_sync;
        load->thorough |= load->replicas[i].in_sync && copy->damaged;
    }
    lock_release(&pager->lock);
}

/*
 * Takes the good pages among those read from one copy. A page whose version is known may come from
 * any copy. Otherwise the copy must be in sync, and the newest page wins. `pages` is NULL if the
 * file is missing.
 */
static void take_pages(const struct pager *pager, struct load *load, const uint8_t *pages,
                       struct replica *from)
{
    for (uint32_t i = 0; i < load->count; i++) {
        struct wanted_page *wanted = &load->wanted[i];
        const uint8_t *page = pages ? pages + (size_t)i * PAGE : NULL;
        uint8_t *taken = load->pages + (size_t)i * PAGE;
        if (wanted->logged || (!wanted->version && !from->in_sync))
            continue;
        if (!page || !pager_page_fits(pager, page, load->first + i, wanted->version, load->base)) {
            from->lacks[i / 64] |= UINT64_C(1) << i % 64;
        } else if (!wanted->found || page_sequence(page) > page_sequence(taken)) {
            memcpy(taken, page, PAGE);
            load->missing -= !wanted->found;
            wanted->found = true;
        }
    }
}

static int load_from(struct pager *pager, struct load *load, struct replica *from)
{
    struct batch *batch = NULL;
    const int error = from->file ? copy_read_pages(pager->set, from->file, page_index(load->first),
                                                   load->count, &batch)
                                 : 0;
    if (!error)
        take_pages(pager, load, batch ? batch_memory(batch) : NULL, from);
    load->answered |= from->in_sync && !error && (!batch || !batch_error(batch, NULL));
    batch_free(batch);
    return error;
}

/* Reads from a disk that has returned but is not yet attached, since admitting it needs pages. */
static int load_by_path(struct pager *pager, struct load *load, struct disk *disk)
{
    const size_t size = (size_t)load->count * PAGE;
    struct batch *batch = batch_new(pager->set, 1, size + sizeof(struct peek));
    if (!batch)
        return -ENOMEM;
    struct peek *peek = (struct peek *)(batch_memory(batch) + size);
    *peek = (struct peek){.name = copy_file_names[page_file(load->first)],
                          .offset = page_index(load->first) * PAGE,
                          .size = size,
                          .bytes = memset(batch_memory(batch), 0, size)};
    const struct op *op = batch_peek(batch, disk, peek);
    batch_wait(batch);
    if (!op->result)
        take_pages(pager, load, peek->bytes, &(struct replica){0});
    batch_free(batch);
    return 0;
}

/*
 * Marks a copy damaged if it is in sync but lacks a page that was found. Records pages that none
 * has.
 */
static void note_damage(struct pager *pager, const struct load *load, size_t disks)
{
    for (size_t i = 0; i < disks; i++) {
        const struct replica *from = &load->replicas[i];
        for (uint32_t j = 0; from->in_sync && j < load->count; j++) {
            if (from->lacks[j / 64] >> j % 64 & 1 && load->wanted[j].found &&
                (!from->file || handle_readable(file_handle(from->file))))
                copy_mark_damaged(pager, i);
        }
    }
    lock_acquire(&pager->lock);
    for (uint32_t i = 0; i < load->count && load->first < MAP_FIRST; i++) {
        if (load->wanted[i].found)
            map_remove(&pager->lost, load->first + i);
        else if (load->present)
            map_insert(&pager->lost, load->first + i);
    }
    lock_release(&pager->lock);
}

static int run_load(struct pager *pager, struct load *load, enum effort effort)
{
    const size_t disks = disks_count(pager->set);
    load->missing = 0;
    load->unsure = load->answered = load->present = false;
    load->thorough = effort != EFFORT_LEAST;
    begin_load(pager, load, disks);
    int error = 0;
    /*
     * A lost write leaves an old page with a valid checksum. So where the version is not known, a
     * second copy is read too.
     */
    bool done = !load->missing;
    for (size_t turn = 0; turn < 2 * disks && !done && !error; turn++) {
        /* Slow disks have their turns last. */
        struct replica *from = &load->replicas[turn < disks ? turn : turn - disks];
        if (!from->in_sync || from->slow != (turn >= disks))
            continue;
        const bool had_all = !load->missing;
        error = load_from(pager, load, from);
        done = effort != EFFORT_ALL && (load->unsure ? had_all && !load->thorough : !load->missing);
    }
    for (size_t i = 0; i < disks && load->missing && !error; i++) {
        if (load->replicas[i].file && !load->replicas[i].in_sync)
            error = load_from(pager, load, &load->replicas[i]);
    }
    for (size_t i = 0; i < disks && load->missing && !load->answered && !error; i++)
        error = load_by_path(pager, load, disks_at(pager->set, i));
    if (!error)
        note_damage(pager, load, disks);
    for (size_t i = 0; i < disks; i++)
        file_release(load->replicas[i].file);
    return error ? error : (int)load->missing;
}

int pager_load(struct pager *pager, uint32_t first, uint32_t count, enum effort effort,
               uint8_t *pages)
{
    struct load load;
    load.first = first;
    load.count = count;
    load.pages = pages;
    return run_load(pager, &load, effort);
}

int pager_fetch(struct pager *pager, uint32_t number, bool may_wait, uint8_t page[PAGE])
{
    enum {
        RETRY_MS = 100
    };
    struct load load;
    load.first = number;
    load.count = 1;
    load.pages = page;
    int missing = run_load(pager, &load, EFFORT_LEAST);
    uint64_t waited = 0;
    for (;
         missing > 0 && may_wait && !load.answered && !pager->abandoned && waited < pager->wait_ms;
         waited += RETRY_MS) {
        if (!atomic_exchange(&pager->waiting, true))
            report(disks_listener(pager->set), EVENT_WARNING, "%s", PAGER_WAITING);
        clock_sleep(RETRY_MS);
        missing = run_load(pager, &load, EFFORT_LEAST);
    }
    if (waited)
        pager->waiting = false;
    return missing > 0 ? -EIO : missing;
}

size_t pager_count_lost(struct pager *pager)
{
    enum {
        MAX_RETRIES = 256
    };
    uint32_t numbers[MAX_RETRIES];
    uint8_t page[PAGE];
    size_t count = 0, cursor = 0;
    lock_acquire(&pager->lock);
    for (const struct map_slot *slot;
         count < COUNT(numbers) && (slot = map_next(&pager->lost, &cursor));)
        numbers[count++] = (uint32_t)slot->key;
    for (size_t i = 0; i < count; i++) {
        if (numbers[i] > pager->stamp.page_count) {
            map_remove(&pager->lost, numbers[i]);
            numbers[i] = 0;
        }
    }
    lock_release(&pager->lock);
    for (size_t i = 0; i < count; i++) {
        if (numbers[i])
            pager_load(pager, numbers[i], 1, EFFORT_LEAST, page);
    }
    lock_acquire(&pager->lock);
    count = pager->lost.count;
    lock_release(&pager->lock);
    return count;
}
