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

uint64_t mirror_version(const struct mirror *mirror, uint32_t number)
{
    return number == MAP_FIRST ? stamp_version(&mirror->stamp)
                               : page_map_version(&mirror->versions, number);
}

bool mirror_page_fits(const struct mirror *mirror, const uint8_t *page, uint32_t number,
                      uint64_t version, uint64_t base)
{
    struct stamp stamp;
    return page_check(page, mirror->seed, &stamp) == number &&
           (version ? stamp_version(&stamp) == version : stamp.sequence <= base);
}

/* One call of mirror_load. */
struct load {
    uint32_t first, count;
    uint8_t *pages;
    uint64_t base;
    uint32_t missing;
    bool unsure;   /* some page's version is not known */
    bool thorough; /* so every source is asked */
    bool answered; /* a source could be read, whatever it held */
    bool present;  /* a source's disk is attached */
    struct wish {
        uint64_t version;
        bool logged, found;
    } wishes[CHUNK_PAGES];
    struct candidate {
        struct file *file;
        bool source;
        uint64_t lacks[CHUNK_PAGES / 64];
    } candidates[DISKS_MAX];
};

/* Takes what memory has, and the files that may have the rest. */
static void begin_load(struct mirror *mirror, struct load *load, size_t disks)
{
    pthread_mutex_lock(&mirror->lock);
    for (uint32_t i = 0; i < load->count; i++) {
        const struct map_slot *slot = map_find(&mirror->logged, load->first + i);
        if (!slot && load->first >= MAP_FIRST)
            slot = map_find(&mirror->versions.pages, load->first + i);
        struct wish *wish = &load->wishes[i];
        *wish = (struct wish){mirror_version(mirror, load->first + i), slot, slot};
        if (slot)
            memcpy(load->pages + (size_t)i * PAGE, slot->pointer, PAGE);
        else
            memset(load->pages + (size_t)i * PAGE, 0, PAGE);
        load->missing += !slot;
        load->unsure |= !slot && !wish->version;
    }
    load->base = mirror->base;
    for (size_t i = 0; i < disks; i++) {
        const struct copy *copy = &mirror->copies[i];
        struct file *file = copy->files[page_file(load->first)];
        const bool here = load->missing && copy_is_readable(copy);
        load->candidates[i] = (struct candidate){.file = here && file ? file_hold(file) : NULL,
                                                 .source = here && copy->source && !copy->changed};
        load->present |= load->candidates[i].source;
        load->thorough |= load->candidates[i].source && copy->damaged;
    }
    pthread_mutex_unlock(&mirror->lock);
}

/*
 * A page whose version is known may come from anywhere. Any other must come from a source, and
 * there the newest wins. `pages` is NULL for a file that is not there.
 */
static void take_pages(const struct mirror *mirror, struct load *load, const uint8_t *pages,
                       struct candidate *from)
{
    for (uint32_t i = 0; i < load->count; i++) {
        struct wish *wish = &load->wishes[i];
        const uint8_t *page = pages ? pages + (size_t)i * PAGE : NULL;
        uint8_t *taken = load->pages + (size_t)i * PAGE;
        if (wish->logged || (!wish->version && !from->source))
            continue;
        if (!page || !mirror_page_fits(mirror, page, load->first + i, wish->version, load->base)) {
            from->lacks[i / 64] |= UINT64_C(1) << i % 64;
        } else if (!wish->found || page_sequence(page) > page_sequence(taken)) {
            memcpy(taken, page, PAGE);
            load->missing -= !wish->found;
            wish->found = true;
        }
    }
}

static int load_from(struct mirror *mirror, struct load *load, struct candidate *from)
{
    struct batch *batch = NULL;
    const int error = from->file ? copy_read_pages(mirror->set, from->file, page_index(load->first),
                                                   load->count, &batch)
                                 : 0;
    if (!error)
        take_pages(mirror, load, batch ? batch_memory(batch) : NULL, from);
    load->answered |= from->source && !error && (!batch || !batch_error(batch, NULL));
    batch_free(batch);
    return error;
}

/* A disk that has just come back is read before the pool has taken it in, which needs pages. */
static int load_by_path(struct mirror *mirror, struct load *load, struct disk *disk)
{
    const size_t size = (size_t)load->count * PAGE;
    struct batch *batch = batch_new(mirror->set, 1, size + sizeof(struct peek));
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
        take_pages(mirror, load, peek->bytes, &(struct candidate){0});
    batch_free(batch);
    return 0;
}

/* A source is damaged if it lacks a page that was found. A page that none has is lost. */
static void note_damage(struct mirror *mirror, const struct load *load, size_t disks)
{
    for (size_t i = 0; i < disks; i++) {
        const struct candidate *from = &load->candidates[i];
        for (uint32_t j = 0; from->source && j < load->count; j++) {
            if (from->lacks[j / 64] >> j % 64 & 1 && load->wishes[j].found &&
                (!from->file || link_readable(file_link(from->file))))
                copy_mark_damaged(mirror, i);
        }
    }
    pthread_mutex_lock(&mirror->lock);
    for (uint32_t i = 0; i < load->count && load->first < MAP_FIRST; i++) {
        if (load->wishes[i].found)
            map_remove(&mirror->lost, load->first + i);
        else if (load->present)
            map_insert(&mirror->lost, load->first + i);
    }
    pthread_mutex_unlock(&mirror->lock);
}

static int run_load(struct mirror *mirror, struct load *load, enum effort effort)
{
    const size_t disks = disks_count(mirror->set);
    load->missing = 0;
    load->unsure = load->answered = load->present = false;
    load->thorough = effort != EFFORT_LEAST;
    begin_load(mirror, load, disks);
    int error = 0;
    /* A lost write leaves an old page with a sound checksum, so doubt asks a second source. */
    bool done = !load->missing;
    for (size_t i = 0; i < disks && !done && !error; i++) {
        if (!load->candidates[i].source)
            continue;
        const bool had_all = !load->missing;
        error = load_from(mirror, load, &load->candidates[i]);
        done = effort != EFFORT_ALL && (load->unsure ? had_all && !load->thorough : !load->missing);
    }
    for (size_t i = 0; i < disks && load->missing && !error; i++) {
        if (load->candidates[i].file && !load->candidates[i].source)
            error = load_from(mirror, load, &load->candidates[i]);
    }
    for (size_t i = 0; i < disks && load->missing && !load->answered && !error; i++)
        error = load_by_path(mirror, load, disks_at(mirror->set, i));
    if (!error)
        note_damage(mirror, load, disks);
    for (size_t i = 0; i < disks; i++)
        file_release(load->candidates[i].file);
    return error ? error : (int)load->missing;
}

int mirror_load(struct mirror *mirror, uint32_t first, uint32_t count, enum effort effort,
                uint8_t *pages)
{
    struct load load;
    load.first = first;
    load.count = count;
    load.pages = pages;
    return run_load(mirror, &load, effort);
}

int mirror_fetch(struct mirror *mirror, uint32_t number, bool patient, uint8_t page[PAGE])
{
    enum {
        RETRY_MS = 100
    };
    struct load load;
    load.first = number;
    load.count = 1;
    load.pages = page;
    int missing = run_load(mirror, &load, EFFORT_LEAST);
    uint64_t waited = 0;
    for (; missing > 0 && patient && !load.answered && !mirror->abandoned &&
           waited < mirror->patience_ms;
         waited += RETRY_MS) {
        if (!atomic_exchange(&mirror->waiting, true))
            report(disks_listener(mirror->set), EVENT_WARNING, "%s", MIRROR_WAITING);
        clock_sleep(RETRY_MS);
        missing = run_load(mirror, &load, EFFORT_LEAST);
    }
    if (waited)
        mirror->waiting = false;
    return missing > 0 ? -EIO : missing;
}

size_t mirror_count_lost(struct mirror *mirror)
{
    enum {
        MOST_RETRIES = 256
    };
    uint32_t numbers[MOST_RETRIES];
    uint8_t page[PAGE];
    size_t count = 0, cursor = 0;
    pthread_mutex_lock(&mirror->lock);
    for (const struct map_slot *slot;
         count < COUNT(numbers) && (slot = map_next(&mirror->lost, &cursor));)
        numbers[count++] = (uint32_t)slot->key;
    for (size_t i = 0; i < count; i++) {
        if (numbers[i] > mirror->stamp.page_count) {
            map_remove(&mirror->lost, numbers[i]);
            numbers[i] = 0;
        }
    }
    pthread_mutex_unlock(&mirror->lock);
    for (size_t i = 0; i < count; i++) {
        if (numbers[i])
            mirror_load(mirror, numbers[i], 1, EFFORT_LEAST, page);
    }
    pthread_mutex_lock(&mirror->lock);
    count = mirror->lost.count;
    pthread_mutex_unlock(&mirror->lock);
    return count;
}
