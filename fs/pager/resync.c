/* Giving a disk a whole new copy. */
#include <errno.h>
#include <stdio.h>

#include "fs/base/bytes.h"
#include "fs/pager/internal.h"

struct resync {
    struct mirror *mirror;
    struct link *link;
    struct file *files[COPY_FILES];
    uint32_t holes; /* database pages that no copy has */
};

/* Writes `count` pages from `first` on as a new file, durably. */
static int write_file(struct resync *resync, struct file *file, uint32_t first, uint32_t count)
{
    struct mirror *mirror = resync->mirror;
    int error = 0;
    uint32_t done = 0;
    do {
        const uint32_t pages = (uint32_t)min_u64(CHUNK_PAGES, count - done);
        struct batch *batch = batch_new(mirror->set, 3, (size_t)pages * PAGE);
        const int missing =
            batch ? mirror_load(mirror, first + done, pages, EFFORT_NEWEST, batch_memory(batch))
                  : -ENOMEM;
        if (missing < 0) {
            batch_free(batch);
            return missing;
        }
        resync->holes += first < MAP_FIRST ? (uint32_t)missing : 0;
        if (!done)
            batch_create(batch, file);
        if (pages)
            batch_write(batch, file, batch_memory(batch), (size_t)pages * PAGE,
                        (uint64_t)done * PAGE);
        done += pages;
        if (done == count)
            batch_sync(batch, file);
        error = batch_finish(batch);
    } while (done < count && !error);
    return error;
}

static bool has_other_source(const struct mirror *mirror, const struct copy *target)
{
    for (size_t i = 0; i < disks_count(mirror->set); i++) {
        const struct copy *copy = &mirror->copies[i];
        if (copy_is_readable(copy) && copy->source && !copy->changed &&
            (copy != target || stamp_equal(&copy->stamp, &mirror->stamp)))
            return true;
    }
    return false;
}

/* An old catalog that is whole may be worth more than a new one with holes. */
static int set_old_copy_aside(const struct resync *resync)
{
    struct batch *batch = batch_new(resync->mirror->set, COPY_FILES, 0);
    int error = batch ? 0 : -ENOMEM;
    for (size_t i = 0; i < COPY_FILES && !error; i++) {
        struct file *file = file_new(resync->link, FOLDER_ROOT, copy_file_names[i]);
        if (file)
            batch_set_aside(batch, file);
        error = file ? 0 : -ENOMEM;
        file_release(file);
    }
    if (error) {
        batch_free(batch);
        return error;
    }
    return batch_finish(batch);
}

/* The database comes before the log, which would otherwise take the old one's last commits. */
static int install(const struct resync *resync)
{
    static const enum copy_file order[] = {COPY_DATABASE, COPY_MAP, COPY_LOG};
    int error = 0;
    for (size_t i = 0; i < COUNT(order) && !error; i++) {
        struct file *file = resync->files[order[i]];
        struct batch *batch = batch_new(resync->mirror->set, 3, sizeof(struct owner_guard));
        if (!batch)
            return -ENOMEM;
        owner_guard(batch, file, &resync->mirror->claim, (struct owner_guard *)batch_memory(batch));
        batch_install(batch, file);
        batch_sync_folder(batch, file);
        error = batch_finish(batch);
    }
    return error;
}

static int write_copy(struct resync *resync, struct copy *copy)
{
    struct mirror *mirror = resync->mirror;
    const uint64_t generation = disks_generation(mirror->set);
    const uint32_t count = mirror->stamp.page_count;
    int error = write_file(resync, resync->files[COPY_LOG], 1, 1);
    if (!error && resync->holes)
        return -EIO;
    if (!error)
        error = write_file(resync, resync->files[COPY_DATABASE], 1, count);
    if (!error)
        error = write_file(resync, resync->files[COPY_MAP], MAP_FIRST,
                           mirror->mapped ? map_page_count(count) : 0);
    if (error)
        return error;

    /* A page is lost only if the copies that should have it were there throughout. */
    if (resync->holes &&
        (generation != disks_generation(mirror->set) || !has_other_source(mirror, copy)))
        return -EIO;

    /* From here on the copy's open files may lose their names. */
    pthread_mutex_lock(&mirror->lock);
    copy->complete = copy->writable = false;
    pthread_mutex_unlock(&mirror->lock);
    if (resync->holes && copy->stamp.sequence && !stamp_equal(&copy->stamp, &mirror->stamp))
        error = set_old_copy_aside(resync);
    return error ? error : install(resync);
}

static void abort_resync(const struct resync *resync)
{
    struct batch *batch = batch_new(resync->mirror->set, COPY_FILES, 0);
    for (size_t i = 0; i < COPY_FILES; i++) {
        if (batch && resync->files[i])
            batch_unlink(batch, resync->files[i]);
        file_release(resync->files[i]);
    }
    if (batch)
        batch_finish(batch);
}

int mirror_resync(struct mirror *mirror, struct disk *disk, uint64_t *written)
{
    struct copy *copy = &mirror->copies[disk_index(disk)];
    if (copy->changed && copy_is_readable(copy))
        return -EIO;
    struct resync resync = {.mirror = mirror, .link = disk_link(disk)};
    int error = resync.link ? 0 : -ENODEV;
    for (size_t i = 0; i < COPY_FILES && !error; i++) {
        char name[FILE_NAME_MAX];
        snprintf(name, sizeof name, "%s" NEW_SUFFIX, copy_file_names[i]);
        resync.files[i] = file_new(resync.link, FOLDER_ROOT, name);
        error = resync.files[i] ? 0 : -ENOMEM;
    }
    if (!error)
        error = write_copy(&resync, copy);
    link_release(resync.link);
    if (error) {
        abort_resync(&resync);
        copy->changed = error == -EREMCHG;
        return copy->changed ? -EIO : error;
    }

    copy_set_files(mirror, copy, resync.files);
    pthread_mutex_lock(&mirror->lock);
    copy->stamp = mirror->stamp;
    copy->base = mirror->stamp.sequence;
    copy->log_end = PAGE;
    copy->source = copy->complete = copy->writable = copy->written = copy->end_known = true;
    copy->unread = false;
    copy->damaged = copy->changed = false;
    pthread_mutex_unlock(&mirror->lock);
    copy_reserve_log(mirror, copy, PAGE);
    *written += (mirror->stamp.page_count + UINT64_C(1)) * PAGE;
    return 0;
}
