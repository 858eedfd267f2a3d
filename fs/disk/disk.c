/* The set of disks, their handles, and their health. */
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
                           .lock = LOCK_INITIALIZER(LOCK_DISKS),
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
    lock_assert_held(&set->lock);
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
    for (size_t i = 0; i < QUEUES; i++)
        disk->queues[i] = (struct queue){.disk = disk, .wake = PTHREAD_COND_INITIALIZER};
    *out = set->disks[disk->index] = disk;
    set->count++;
    return 0;
}

int disks_add(struct disks *set, const char *path, struct disk **disk)
{
    lock_acquire(&set->lock);
    const int error = add_locked(set, path, disk);
    lock_release(&set->lock);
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

/* ---- Handles ---- */

struct disk *handle_disk(const struct disk_handle *handle)
{
    return handle->disk;
}

uint32_t handle_member(const struct disk_handle *handle)
{
    return handle->member;
}

bool handle_readable(const struct disk_handle *handle)
{
    return handle && !handle->gone;
}

bool handle_writable(const struct disk_handle *handle)
{
    return handle && !handle->gone && !handle->failed && handle->member;
}

struct disk_handle *disk_get_handle(struct disk *disk)
{
    lock_acquire(&disk->set->lock);
    struct disk_handle *handle = handle_readable(disk->handle) ? disk->handle : NULL;
    if (handle)
        handle->references++;
    lock_release(&disk->set->lock);
    return handle;
}

struct disk_handle *disks_member_handle(struct disks *set, uint32_t member)
{
    struct disk_handle *found = NULL;
    lock_acquire(&set->lock);
    for (size_t i = 0; i < set->count && !found; i++) {
        struct disk_handle *handle = set->disks[i]->handle;
        if (handle_readable(handle) && handle->member == member) {
            handle->references++;
            found = handle;
        }
    }
    lock_release(&set->lock);
    return found;
}

static ssize_t run_handle_close(struct queued_op *op)
{
    struct disk_handle *handle = op->buffer;
    for (size_t i = 0; i < FOLDERS; i++) {
        if (handle->folders[i] >= 0)
            disk_io(handle->disk)->close(disk_io(handle->disk), handle->folders[i]);
    }
    free(handle);
    return 0;
}

void handle_release(struct disk_handle *handle)
{
    if (!handle || --handle->references)
        return;
    handle->closing = (struct queued_op){
        .run = run_handle_close, .disk = handle->disk, .buffer = handle, .ordered = true};
    queue_detached(&handle->closing);
}

static bool handles_share_drive(const struct disk_handle *a, const struct disk_handle *b)
{
    return a->root.device == b->root.device || (a->shared && a->shared == b->shared);
}

/* Recounts all disks, since a change to one alters the count of each that shares its filesystem. */
static void count_sharing(struct disks *set)
{
    lock_assert_held(&set->lock);
    for (size_t i = 0; i < set->count; i++) {
        struct disk *disk = set->disks[i];
        disk->sharing = 1;
        for (size_t j = 0; j < set->count && disk->handle; j++) {
            const struct disk_handle *other = set->disks[j]->handle;
            disk->sharing +=
                j != i && handle_writable(other) && handles_share_drive(other, disk->handle);
        }
    }
}

void disks_note_handle_change(struct disks *set)
{
    lock_assert_held(&set->lock);
    count_sharing(set);
    set->generation++;
}

void handle_break_locked(struct disk_handle *handle, bool gone, int why)
{
    lock_assert_held(&handle->disk->set->lock);
    struct disk *disk = handle->disk;
    const bool announce = handle_writable(handle) && !disk->set->silent;
    if (handle->gone || (handle->failed && !gone))
        return;
    handle->gone = gone;
    handle->failed = true;
    disk->failed = why != -ENOENT;
    disk->changed = clock_ms();
    disks_note_handle_change(disk->set);
    if (!announce)
        return;
    const char *cause = why == -ETIMEDOUT ? "it stopped answering" : strerror(-why);
    if (disk->failed)
        report(disks_listener(disk->set), EVENT_DISK_LOST, "disk %s failed: %s", disk->path, cause);
    else
        report(disks_listener(disk->set), EVENT_DISK_LOST, "disk %s is gone", disk->path);
}

void handle_break(struct disk_handle *handle, bool gone, int why)
{
    lock_acquire(&handle->disk->set->lock);
    handle_break_locked(handle, gone, why);
    lock_release(&handle->disk->set->lock);
}

int handle_verify(struct disk_handle *handle)
{
    const struct io *io = disk_io(handle->disk);
    struct io_stat status;
    int error = io->stat(io, AT_FDCWD, handle->disk->path, &status);
    if (!error && (status.device != handle->root.device || status.inode != handle->root.inode))
        error = -ENOENT;
    if (!error && handle->labelled)
        error = io->stat(io, handle->folders[FOLDER_ROOT], LABEL_FILE, &status);
    if (!error && handle->folders[FOLDER_SHARDS] >= 0) {
        error = io->stat(io, handle->folders[FOLDER_ROOT], SHARDS_FOLDER, &status);
        if (!error && status.inode != handle->shards_inode)
            error = -ENOENT;
    }
    if (!error || error_is_shortage(error))
        return 0;
    handle_break(handle, true, error);
    return -ENODEV;
}

void disk_assign(struct disk *disk, uint32_t member)
{
    lock_acquire(&disk->set->lock);
    if (disk->handle)
        disk->handle->member = member;
    disks_note_handle_change(disk->set);
    lock_release(&disk->set->lock);
}

/* ---- Health and space ---- */

void disk_count_error(struct disk *disk, enum disk_error kind)
{
    disk->errors[kind]++;
}

struct disk_health disk_health(struct disk *disk)
{
    struct disks *set = disk->set;
    lock_acquire(&set->lock);
    struct disk_health health = {.readable = handle_readable(disk->handle),
                                 .writable = handle_writable(disk->handle),
                                 .failed = disk->failed,
                                 .changed = disk->changed};
    if (health.readable) {
        const uint64_t share = space_free(disk) / disk->sharing;
        health.member = disk->handle->member;
        health.slow = disk->slow;
        const uint64_t *typical = disk->pace.typical_ns;
        health.latency_us =
            (typical[TIMING_READ] ? typical[TIMING_READ] : typical[TIMING_SYNC]) / 1000;
        health.total = disk->space.total / disk->sharing;
        /* A write that was queued for an earlier handle may have been counted as done twice. */
        const uint64_t queued = disk->queued, pending = queued - min_u64(queued, disk->accounted);
        health.free = share - min_u64(share, pending);
    }
    lock_release(&set->lock);
    for (size_t i = 0; i < DISK_ERROR_KINDS; i++)
        health.errors[i] = disk->errors[i];
    return health;
}

static ssize_t run_check(struct queued_op *op)
{
    const int error = handle_verify(op->file->handle);
    return error ? error : space_measure(op->file->handle);
}

static void check(struct disks *set, unsigned wait_ms, bool upkeep)
{
    const size_t count = set->count;
    struct batch *batch = batch_new(set, 2 * count, 0);
    if (!batch)
        return;
    for (size_t i = 0; i < count; i++) {
        struct disk_handle *handle = disk_get_handle(set->disks[i]);
        struct file *root = handle ? file_new(handle, FOLDER_ROOT, ".") : NULL;
        if (root)
            batch_add(batch, set->disks[i], root, run_check);
        if (root && upkeep)
            space_add_upkeep(batch, root);
        file_release(root);
        handle_release(handle);
    }
    batch_wait_until(batch, clock_ms() + wait_ms);
    batch_free(batch);
}

void disks_check(struct disks *set, unsigned wait_ms)
{
    check(set, wait_ms, true);
}

void disks_measure(struct disks *set, unsigned wait_ms)
{
    check(set, wait_ms, false);
}

bool disks_can_prefetch(struct disks *set)
{
    return set->prefetching;
}
