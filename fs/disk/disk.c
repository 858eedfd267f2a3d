/* The set of disks, their links, and their health. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"

bool error_is_full(int error)
{
    return error == -ENOSPC || error == -EDQUOT || error == -EFBIG || error == -EMLINK;
}

bool error_is_shortage(int error)
{
    return error == -ENOMEM || error == -EMFILE || error == -ENFILE;
}

int disks_create(const struct disks_options *options, struct disks **set)
{
    *set = malloc(sizeof **set);
    if (!*set)
        return -ENOMEM;
    **set = (struct disks){.options = *options,
                           .lock = PTHREAD_MUTEX_INITIALIZER,
                           .idle = PTHREAD_COND_INITIALIZER,
                           .drained = PTHREAD_COND_INITIALIZER,
                           .references = 1};
    return 0;
}

void disks_destroy(struct disks *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < set->count; i++)
        disk_detach(set->disks[i]);
    queue_stop(set);
}

void disks_free(struct disks *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->disks[i]->lock_fd >= 0)
            set->options.io->close(set->options.io, set->disks[i]->lock_fd);
        free(set->disks[i]);
    }
    free(set);
}

const struct listener *disks_listener(const struct disks *set)
{
    return &set->options.listener;
}

bool disks_synchronous(const struct disks *set)
{
    return set->options.synchronous;
}

int disks_random(const struct disks *set, void *buffer, size_t size)
{
    return set->options.io->random(set->options.io, buffer, size);
}

static int add_locked(struct disks *set, const char *path, struct disk **out)
{
    for (size_t i = 0; i < set->count; i++) {
        *out = set->disks[i];
        if (strcmp((*out)->path, path) == 0)
            return 0;
    }
    if (set->count == DISKS_MAX)
        return -E2BIG;
    struct disk *disk = malloc(sizeof *disk + strlen(path) + 1);
    if (!disk)
        return -ENOMEM;
    *disk = (struct disk){.set = set, .index = set->count, .lock_fd = -1, .changed = clock_ms()};
    memcpy(disk->path, path, strlen(path) + 1);
    for (size_t i = 0; i < LANES; i++)
        disk->lanes[i] = (struct lane){.disk = disk, .wake = PTHREAD_COND_INITIALIZER};
    *out = set->disks[disk->index] = disk;
    set->count++;
    return 0;
}

int disks_add(struct disks *set, const char *path, struct disk **disk)
{
    pthread_mutex_lock(&set->lock);
    const int error = add_locked(set, path, disk);
    pthread_mutex_unlock(&set->lock);
    return error;
}

size_t disks_count(const struct disks *set)
{
    return set->count;
}

struct disk *disks_at(const struct disks *set, size_t index)
{
    return set->disks[index];
}

struct disks *disk_set(const struct disk *disk)
{
    return disk->set;
}

size_t disk_index(const struct disk *disk)
{
    return disk->index;
}

const char *disk_path(const struct disk *disk)
{
    return disk->path;
}

uint64_t disks_generation(const struct disks *set)
{
    return set->generation;
}

/* ---- Links ---- */

struct disk *link_disk(const struct link *link)
{
    return link->disk;
}

uint32_t link_member(const struct link *link)
{
    return link->member;
}

bool link_readable(const struct link *link)
{
    return link && !link->gone;
}

bool link_writable(const struct link *link)
{
    return link_readable(link) && !link->failed && link->member;
}

struct link *disk_link(struct disk *disk)
{
    pthread_mutex_lock(&disk->set->lock);
    struct link *link = link_readable(disk->link) ? disk->link : NULL;
    if (link)
        link->references++;
    pthread_mutex_unlock(&disk->set->lock);
    return link;
}

struct link *disks_member_link(struct disks *set, uint32_t member)
{
    struct link *found = NULL;
    pthread_mutex_lock(&set->lock);
    for (size_t i = 0; i < set->count && !found; i++) {
        struct link *link = set->disks[i]->link;
        if (link_readable(link) && link->member == member) {
            link->references++;
            found = link;
        }
    }
    pthread_mutex_unlock(&set->lock);
    return found;
}

static ssize_t run_link_close(struct op *op)
{
    struct link *link = op->buffer;
    for (size_t i = 0; i < FOLDERS; i++) {
        if (link->folders[i] >= 0)
            disk_io(link->disk)->close(disk_io(link->disk), link->folders[i]);
    }
    free(link);
    return 0;
}

void link_release(struct link *link)
{
    if (!link || --link->references)
        return;
    link->closing =
        (struct op){.run = run_link_close, .disk = link->disk, .buffer = link, .ordered = true};
    queue_detached(&link->closing);
}

void link_break_locked(struct link *link, bool gone, int why)
{
    struct disk *disk = link->disk;
    const bool news = link_writable(link) && !disk->set->silent;
    if (link->gone || (link->failed && !gone))
        return;
    link->gone = gone;
    link->failed = true;
    disk->failed = why != -ENOENT;
    disk->changed = clock_ms();
    disk->set->generation++;
    if (!news)
        return;
    const char *cause = why == -ETIMEDOUT ? "it stopped answering" : strerror(-why);
    if (disk->failed)
        report(disks_listener(disk->set), EVENT_DISK_LOST, "disk %s failed: %s", disk->path, cause);
    else
        report(disks_listener(disk->set), EVENT_DISK_LOST, "disk %s is gone", disk->path);
}

void link_break(struct link *link, bool gone, int why)
{
    pthread_mutex_lock(&link->disk->set->lock);
    link_break_locked(link, gone, why);
    pthread_mutex_unlock(&link->disk->set->lock);
}

int link_verify(struct link *link)
{
    const struct io *io = disk_io(link->disk);
    struct io_stat status;
    int error = io->stat(io, AT_FDCWD, link->disk->path, &status);
    if (!error && (status.device != link->root.device || status.inode != link->root.inode))
        error = -ENOENT;
    if (!error && link->labelled)
        error = io->stat(io, link->folders[FOLDER_ROOT], LABEL_FILE, &status);
    if (!error && link->folders[FOLDER_SHARDS] >= 0) {
        error = io->stat(io, link->folders[FOLDER_ROOT], SHARDS_FOLDER, &status);
        if (!error && status.inode != link->shards_inode)
            error = -ENOENT;
    }
    if (!error || error_is_shortage(error))
        return 0;
    link_break(link, true, error);
    return -ENODEV;
}

void disk_assign(struct disk *disk, uint32_t member)
{
    pthread_mutex_lock(&disk->set->lock);
    if (disk->link)
        disk->link->member = member;
    disk->set->generation++;
    pthread_mutex_unlock(&disk->set->lock);
}

/* ---- Health and space ---- */

void disk_count_error(struct disk *disk, enum disk_error kind)
{
    disk->errors[kind]++;
}

static bool links_share_drive(const struct link *a, const struct link *b)
{
    return a->root.device == b->root.device || (a->shared && a->shared == b->shared);
}

struct disk_health disk_health(struct disk *disk)
{
    struct disks *set = disk->set;
    pthread_mutex_lock(&set->lock);
    struct disk_health health = {.readable = link_readable(disk->link),
                                 .writable = link_writable(disk->link),
                                 .failed = disk->failed,
                                 .changed = disk->changed};
    if (health.readable) {
        uint64_t sharing = 1;
        for (size_t i = 0; i < set->count; i++) {
            const struct link *other = set->disks[i]->link;
            sharing +=
                other != disk->link && link_writable(other) && links_share_drive(other, disk->link);
        }
        const uint64_t share = room_free(disk) / sharing;
        health.member = disk->link->member;
        health.total = disk->space.total / sharing;
        /* A write that was queued for an earlier link may have been counted as done twice. */
        const uint64_t queued = disk->queued, owed = queued - min_u64(queued, disk->accounted);
        health.free = share - min_u64(share, owed);
    }
    pthread_mutex_unlock(&set->lock);
    for (size_t i = 0; i < DISK_ERROR_KINDS; i++)
        health.errors[i] = disk->errors[i];
    return health;
}

static ssize_t run_check(struct op *op)
{
    const int error = link_verify(op->file->link);
    return error ? error : room_measure(op->file->link);
}

static void check(struct disks *set, unsigned patience_ms, bool upkeep)
{
    const size_t count = set->count;
    struct batch *batch = batch_new(set, 2 * count, 0);
    if (!batch)
        return;
    for (size_t i = 0; i < count; i++) {
        struct link *link = disk_link(set->disks[i]);
        struct file *root = link ? file_new(link, FOLDER_ROOT, ".") : NULL;
        if (root)
            batch_add(batch, set->disks[i], root, run_check);
        if (root && upkeep)
            room_add_upkeep(batch, root);
        file_release(root);
        link_release(link);
    }
    batch_wait_until(batch, clock_ms() + patience_ms);
    batch_free(batch);
}

void disks_check(struct disks *set, unsigned patience_ms)
{
    check(set, patience_ms, true);
}

void disks_measure(struct disks *set, unsigned patience_ms)
{
    check(set, patience_ms, false);
}
