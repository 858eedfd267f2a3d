/* Finding copies that are gone or rotten, and writing new ones. */
#include <errno.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/catalog/mirror_internal.h"

/* Writes the first `count` pages as a new file, and renames it into place. */
static int write_file(struct mirror *mirror, struct file *file, uint32_t count)
{
    int error = 0;
    for (uint32_t done = 0; done < count && !error; done += CHUNK_PAGES) {
        const uint32_t pages = (uint32_t)min_u64(CHUNK_PAGES, count - done);
        struct batch *batch = batch_new(mirror->set, 5, (size_t)pages * PAGE);
        error = batch ? mirror_load(mirror, done + 1, pages, true, batch_memory(batch)) : -ENOMEM;
        if (error) {
            batch_free(batch);
            break;
        }
        if (!done)
            batch_create(batch, file);
        batch_write(batch, file, batch_memory(batch), (size_t)pages * PAGE, (uint64_t)done * PAGE);
        if (done + pages == count) {
            batch_sync(batch, file);
            batch_install(batch, file);
            batch_sync_folder(batch, file);
        }
        error = batch_finish(batch);
    }
    struct batch *cleanup = error ? batch_new(mirror->set, 1, 0) : NULL;
    if (cleanup) {
        batch_unlink(cleanup, file);
        batch_finish(cleanup);
    }
    return error;
}

int mirror_resync(struct mirror *mirror, struct disk *disk, uint64_t *written)
{
    struct copy *copy = &mirror->copies[disk_index(disk)];
    struct link *link = disk_link(disk);
    if (!link)
        return -ENODEV;
    struct file *db = file_new(link, FOLDER_ROOT, CATALOG_FILE NEW_SUFFIX);
    struct file *log = file_new(link, FOLDER_ROOT, CATALOG_LOG NEW_SUFFIX);
    link_release(link);
    int error = db && log ? write_file(mirror, db, mirror->stamp.page_count) : -ENOMEM;
    if (!error)
        error = write_file(mirror, log, 1);
    if (error) {
        /* A rename may have happened, and left the copy's open files without a name. */
        copy->writable = false;
        file_release(db);
        file_release(log);
        return error;
    }
    copy_set_files(mirror, copy, db, log);
    pthread_mutex_lock(&mirror->lock);
    copy->stamp = mirror->stamp;
    copy->base = mirror->stamp.sequence;
    copy->log_end = PAGE;
    copy->source = copy->complete = copy->writable = true;
    copy->damaged = false;
    pthread_mutex_unlock(&mirror->lock);
    copy_reserve_log(mirror, copy);
    *written += (mirror->stamp.page_count + UINT64_C(1)) * PAGE;
    return 0;
}

/* An open file that lost its name is still read from, until a new copy replaces it. */
static void check_names(struct mirror *mirror, struct batch *batch, unsigned patience_ms)
{
    static const char *const names[] = {CATALOG_FILE, CATALOG_LOG};
    for (size_t i = 0; i < disks_count(mirror->set); i++) {
        const struct copy *copy = &mirror->copies[i];
        for (size_t j = 0; j < COUNT(names) && copy->db && copy->complete; j++) {
            struct file *file = file_new(file_link(copy->db), FOLDER_ROOT, names[j]);
            if (file)
                batch_stat(batch, file);
            file_release(file);
        }
    }
    if (!batch_wait_until(batch, clock_ms() + patience_ms))
        return;
    pthread_mutex_lock(&mirror->lock);
    for (size_t i = 0; i < disks_count(mirror->set); i++) {
        if (batch_error(batch, disks_at(mirror->set, i)) == -ENOENT)
            mirror->copies[i].complete = false;
    }
    pthread_mutex_unlock(&mirror->lock);
}

void mirror_check(struct mirror *mirror, unsigned patience_ms)
{
    for (size_t i = 0; i < disks_count(mirror->set); i++) {
        struct copy *copy = &mirror->copies[i];
        const struct file *file = copy->db ? copy->db : copy->log;
        if (file && !link_readable(file_link(file)))
            copy_drop(mirror, copy);
    }
    struct batch *batch = batch_new(mirror->set, 2 * disks_count(mirror->set), 0);
    if (batch)
        check_names(mirror, batch, patience_ms);
    batch_free(batch);
}

/* Reads pages of one file of a copy from its device. Returns NULL when out of memory. */
static struct batch *read_afresh(struct mirror *mirror, struct file *file, uint64_t first,
                                 size_t count, uint64_t *read)
{
    struct batch *batch = first ? NULL : batch_new(mirror->set, 1, 0);
    if (batch) {
        batch_evict(batch, file);
        batch_finish(batch);
        batch = NULL;
    }
    if (copy_read_pages(mirror->set, file, first, count, &batch)) {
        batch_free(batch);
        return NULL;
    }
    *read += count * PAGE;
    return batch;
}

/*
 * A page that the copy's log supersedes may be anything, as a checkpoint may have been cut short
 * there. For the rest, a sound page that is older than another copy's `newest` is a lost write.
 */
static bool is_sound(const struct mirror *mirror, const struct copy *copy, const uint8_t *page,
                     uint32_t number, uint64_t newest)
{
    const struct map_slot *logged = map_find(&mirror->logged, number);
    if (number == 1)
        return mirror_page_fits(mirror, page, 1, UINT64_MAX);
    if (logged)
        newest = page_sequence(logged->pointer);
    if (logged && newest > copy->base)
        return true;
    return mirror_page_fits(mirror, page, number, newest) && page_sequence(page) == newest;
}

static int scrub_databases(struct mirror *mirror, uint32_t first, uint32_t count, uint64_t *read)
{
    struct batch *batches[DISKS_MAX] = {NULL};
    const size_t disks = disks_count(mirror->set);
    uint64_t newest[CHUNK_PAGES] = {0};
    int error = 0;
    for (size_t i = 0; i < disks && !error; i++) {
        const struct copy *copy = &mirror->copies[i];
        if (copy->db && copy->source &&
            !(batches[i] = read_afresh(mirror, copy->db, first - 1, count, read)))
            error = -ENOMEM;
        for (uint32_t j = 0; batches[i] && j < count; j++) {
            const uint8_t *page = batch_memory(batches[i]) + (size_t)j * PAGE;
            if (mirror_page_fits(mirror, page, first + j, mirror->base))
                newest[j] = max_u64(newest[j], page_sequence(page));
        }
    }
    for (size_t i = 0; i < disks; i++) {
        for (uint32_t j = 0; batches[i] && j < count; j++) {
            const uint8_t *page = batch_memory(batches[i]) + (size_t)j * PAGE;
            if (!is_sound(mirror, &mirror->copies[i], page, first + j, newest[j]))
                copy_mark_damaged(mirror, i);
        }
        batch_free(batches[i]);
    }
    return error;
}

/* Only a log that this process wrote has a known end. Any other was verified when it was opened. */
static int scrub_log(struct mirror *mirror, size_t index, uint64_t *read)
{
    const struct copy *copy = &mirror->copies[index];
    const uint64_t pages = copy->log && copy->writable ? copy->log_end / PAGE : 0;
    for (uint64_t at = 0; at < pages; at += CHUNK_PAGES) {
        const size_t count = min_u64(CHUNK_PAGES, pages - at);
        struct batch *batch = read_afresh(mirror, copy->log, at, count, read);
        if (!batch)
            return -ENOMEM;
        for (size_t i = 0; i < count; i++) {
            struct stamp stamp;
            if (!page_check(batch_memory(batch) + i * PAGE, mirror->seed, &stamp))
                copy_mark_damaged(mirror, index);
        }
        batch_free(batch);
    }
    return 0;
}

int mirror_scrub(struct mirror *mirror, uint64_t *read)
{
    int error = 0;
    const uint32_t count = mirror->stamp.page_count;
    for (uint32_t done = 0; done < count && !error; done += CHUNK_PAGES)
        error =
            scrub_databases(mirror, done + 1, (uint32_t)min_u64(CHUNK_PAGES, count - done), read);
    for (size_t i = 0; i < disks_count(mirror->set) && !error; i++)
        error = scrub_log(mirror, i, read);
    return error;
}
