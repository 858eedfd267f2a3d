/* The ops on files, and what their failures mean for a disk. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"

struct file *file_new(struct disk_handle *handle, enum folder folder, const char *name)
{
    struct file *file = malloc(sizeof *file);
    if (!file)
        return NULL;
    *file = (struct file){.handle = handle, .references = 1, .folder = folder, .fd = -1};
    snprintf(file->name, sizeof file->name, "%s", name);
    handle->references++;
    return file;
}

struct file *file_hold(struct file *file)
{
    file->references++;
    return file;
}

struct disk_handle *file_handle(const struct file *file)
{
    return file->handle;
}

static ssize_t run_close(struct queued_op *op)
{
    struct file *file = op->file;
    if (file->fd >= 0) {
        lock_acquire(&file->handle->files_lock);
        LIST_REMOVE(file, sibling);
        lock_release(&file->handle->files_lock);
        disk_io(op->disk)->close(disk_io(op->disk), file->fd);
    }
    handle_release(file->handle);
    free(file);
    return 0;
}

void file_release(struct file *file)
{
    if (!file || --file->references)
        return;
    file->closing = (struct queued_op){
        .run = run_close, .disk = file->handle->disk, .file = file, .ordered = true};
    if (file->fd < 0)
        run_close(&file->closing);
    else
        queue_detached(&file->closing);
}

static void take_descriptor(struct file *file, int fd)
{
    struct disk_handle *handle = file->handle;
    lock_acquire(&handle->files_lock);
    if (file->fd < 0)
        LIST_INSERT_HEAD(&handle->files, file, sibling);
    file->fd = fd;
    if (handle->revoked)
        disk_io(handle->disk)->revoke(disk_io(handle->disk), fd);
    lock_release(&handle->files_lock);
}

static ssize_t run_revoke(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    struct disk_handle *handle = op->buffer;
    lock_acquire(&handle->files_lock);
    handle->revoked = true;
    for (const struct file *file = LIST_FIRST(&handle->files); file;
         file = LIST_NEXT(file, sibling))
        io->revoke(io, file->fd);
    lock_release(&handle->files_lock);
    for (size_t i = 0; i < FOLDERS; i++) {
        if (handle->folders[i] >= 0)
            io->revoke(io, handle->folders[i]);
    }
    handle_release(handle);
    return 0;
}

void handle_retire(struct disk_handle *handle)
{
    if (!handle || !disk_io(handle->disk)->revoke) {
        handle_release(handle);
        return;
    }
    handle->revoking = (struct queued_op){
        .run = run_revoke, .disk = handle->disk, .buffer = handle, .ordered = true};
    queue_detached(&handle->revoking);
}

static int folder_of(const struct file *file)
{
    return file->handle->folders[file->folder];
}

static struct queued_op *add(struct batch *batch, struct file *file,
                             ssize_t (*run)(struct queued_op *))
{
    return batch_add(batch, file->handle->disk, file, run);
}

/* ---- Reads ---- */

static ssize_t after_read(const struct queued_op *op, ssize_t result)
{
    if (result >= 0 || result == -ENOENT || error_is_shortage((int)result))
        return result;
    disk_count_error(op->disk, DISK_ERROR_READ);
    handle_verify(op->file->handle);
    return result;
}

static int measure(struct queued_op *op, int dir, const char *name)
{
    struct io_stat status = {0};
    const int error = disk_io(op->disk)->stat(disk_io(op->disk), dir, name, &status);
    op->size_seen = status.size;
    return error;
}

static int open_file(struct queued_op *op, int flags)
{
    struct file *file = op->file;
    if (folder_of(file) < 0)
        return -ENOENT;
    const int fd = disk_io(op->disk)->open(disk_io(op->disk), folder_of(file), file->name, flags);
    if (fd < 0)
        return fd;
    take_descriptor(file, fd);
    return measure(op, fd, "");
}

static ssize_t run_open(struct queued_op *op)
{
    return handle_readable(op->file->handle) ? after_read(op, open_file(op, O_RDONLY)) : -ENODEV;
}

static ssize_t run_stat(struct queued_op *op)
{
    if (!handle_readable(op->file->handle) || folder_of(op->file) < 0)
        return -ENODEV;
    return after_read(op, measure(op, folder_of(op->file), op->file->name));
}

static ssize_t run_read(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    if (!handle_readable(op->file->handle))
        return -ENODEV;
    return after_read(op, io->read(io, op->file->fd, op->buffer, op->length, op->offset));
}

static ssize_t run_evict(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    return handle_readable(op->file->handle) ? io->evict(io, op->file->fd) : -ENODEV;
}

static ssize_t run_list(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    if (!handle_readable(op->file->handle))
        return -ENODEV;
    return after_read(op, io->list(io, op->file->fd, op->buffer, op->length));
}

static struct queued_op *with_range(struct queued_op *op, void *buffer, size_t size,
                                    uint64_t offset)
{
    op->buffer = buffer;
    op->length = size;
    op->offset = offset;
    return op;
}

const struct op *batch_open(struct batch *batch, struct file *file)
{
    return &add(batch, file, run_open)->outcome;
}

const struct op *batch_stat(struct batch *batch, struct file *file)
{
    return &add(batch, file, run_stat)->outcome;
}

const struct op *batch_read(struct batch *batch, struct file *file, void *buffer, size_t size,
                            uint64_t offset)
{
    struct queued_op *op = with_range(add(batch, file, run_read), buffer, size, offset);
    op->cacheable = true;
    op->timing = TIMING_READ;
    return &op->outcome;
}

bool file_can_prefetch(const struct file *file)
{
    return file->handle->keeps_cache && disk_io(file->handle->disk)->prefetch;
}

/* It runs until the range has been read, so that the queue can limit and time such calls. */
static ssize_t run_prefetch(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    struct file *file = op->file;
    const bool readable = handle_readable(file->handle);
    if (readable)
        io->prefetch(io, file->fd, op->offset, op->length);

    lock_acquire(&op->disk->set->lock);
    op_finish(op, 0);
    lock_release(&op->disk->set->lock);

    uint8_t last;
    if (readable)
        io->read(io, file->fd, &last, 1, op->offset + op->length - 1);
    /* The batch may be kept for long, and must not keep a deleted file's space. */
    op->file = NULL;
    file_release(file);
    return 0;
}

void batch_prefetch(struct batch *batch, struct file *file, uint64_t offset, size_t size,
                    enum priority priority)
{
    struct queued_op *op = add(batch, file, run_prefetch);
    with_range(op, NULL, size, offset);
    op->priority = priority;
    op->timing = TIMING_PREFETCH;
}

const struct op *batch_evict(struct batch *batch, struct file *file)
{
    return &add(batch, file, run_evict)->outcome;
}

const struct op *batch_list(struct batch *batch, struct file *file, char *names, size_t size)
{
    return &with_range(add(batch, file, run_list), names, size, 0)->outcome;
}

/* ---- Changes ---- */

/* Returns how long ago someone else changed a folder since we last looked, or -1 if nobody has. */
static int64_t outside_change_age(struct disk_handle *handle)
{
    const struct io *io = disk_io(handle->disk);
    const struct timespec wall = clock_wall();
    int64_t age_ms = -1;
    for (size_t i = 0; i < FOLDERS; i++) {
        struct io_stat status;
        if (io->stat(io, handle->folders[i], "", &status) || status.changed_ns == handle->seen[i])
            continue;
        handle->seen[i] = status.changed_ns;
        int64_t age = wall.tv_sec * 1000 + (wall.tv_nsec - status.changed_ns) / 1000000;
        if (age < 0)
            age = 0;
        if (age_ms < 0 || age < age_ms)
            age_ms = age;
    }
    return age_ms;
}

/* Making a name while `rm -rf` runs would make it fail, so wait until outside changes stop. */
int handle_await_quiet(struct disk_handle *handle)
{
    enum {
        MAX_ROUNDS = 8
    };
    const int64_t quiet_ms = handle->disk->set->options.quiet_ms;
    for (unsigned round = 0; quiet_ms && round < MAX_ROUNDS; round++) {
        const int64_t age_ms = outside_change_age(handle);
        if (age_ms < 0 && round == 0)
            break;
        const int error = handle_verify(handle);
        if (error || age_ms < 0 || age_ms >= quiet_ms)
            return error;
        clock_sleep((uint64_t)(quiet_ms - age_ms));
    }
    return 0;
}

void handle_note_own_change(struct disk_handle *handle)
{
    if (handle->disk->set->options.quiet_ms)
        outside_change_age(handle);
}

static int change_create(struct queued_op *op)
{
    const int flags = O_RDWR | O_CREAT | O_EXCL;
    int error = open_file(op, flags);
    if (error == -EEXIST) {
        error = disk_io(op->disk)->unlink(disk_io(op->disk), folder_of(op->file), op->file->name);
        error = error ? error : open_file(op, flags);
    }
    return error;
}

static int change_open(struct queued_op *op)
{
    return open_file(op, O_RDWR);
}

/*
 * -ENOENT if the open file was deleted, or is a shard that someone has shortened, as by copying an
 * older one over it. Its data is lost either way, and appending would hide that behind a hole.
 */
static int check_whole(const struct queued_op *op)
{
    const struct file *file = op->file;
    struct io_stat status;
    const int error = disk_io(op->disk)->stat(disk_io(op->disk), file->fd, "", &status);
    if (error)
        return error;
    return !status.links || (file->folder == FOLDER_SHARDS && status.size < file->end) ? -ENOENT
                                                                                       : 0;
}

static int change_write(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    struct file *file = op->file;
    int error = file->synced && file->folder == FOLDER_SHARDS ? check_whole(op) : 0;
    file->synced = false;
    if (!error)
        error = io->write(io, file->fd, op->buffer, op->length, op->offset);
    if (!error && op->length)
        file->end = max_u64(file->end, op->offset + op->length);
    return error;
}

/* A copy made with `cp -al` has the same shard files, and may still need what this pool drops. */
static bool cuts_shared_shard(const struct queued_op *op)
{
    struct io_stat status;
    return op->file->folder == FOLDER_SHARDS &&
           !disk_io(op->disk)->stat(disk_io(op->disk), op->file->fd, "", &status) &&
           status.links > 1 && op->offset < status.size;
}

static int change_truncate(struct queued_op *op)
{
    if (cuts_shared_shard(op))
        return 0;
    op->file->end = min_u64(op->file->end, op->offset);
    return disk_io(op->disk)->truncate(disk_io(op->disk), op->file->fd, op->offset);
}

static int change_punch(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const int error =
        cuts_shared_shard(op) ? 0 : io->punch(io, op->file->fd, op->offset, op->length);
    return error == -EOPNOTSUPP || error == -ENOSYS || error == -EINVAL ? 0 : error;
}

static int change_write_back(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    return io->write_back ? io->write_back(io, op->file->fd) : 0;
}

static int change_sync(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const int error = io->sync(io, op->file->fd);
    op->file->synced = true;
    return error ? error : check_whole(op);
}

static int change_sync_folder(struct queued_op *op)
{
    return disk_io(op->disk)->sync(disk_io(op->disk), folder_of(op->file));
}

static int change_install(struct queued_op *op)
{
    const struct file *file = op->file;
    char final[FILE_NAME_MAX];
    snprintf(final, sizeof final, "%.*s", (int)(strlen(file->name) - strlen(NEW_SUFFIX)),
             file->name);
    return disk_io(op->disk)->rename(disk_io(op->disk), folder_of(file), file->name, final);
}

static int change_unlink(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const int error = io->unlink(io, folder_of(op->file), op->file->name);
    return error == -ENOENT ? 0 : error;
}

void handle_judge_failure(struct disk_handle *handle, int error)
{
    if (error_is_full(error)) {
        space_note_refusal(handle, 0);
    } else if (!error_is_shortage(error) && !handle_verify(handle) && error != -ENOENT) {
        disk_count_error(handle->disk, DISK_ERROR_WRITE);
        handle_break(handle, false, error);
    }
}

/*
 * Runs a change. If a catalog write, unlink or truncation finds the disk full, deletes ballast and
 * retries. A sync is never retried, but the writes that follow its failure get the space.
 */
static int change_making_space(struct queued_op *op)
{
    const bool frees = op->change == change_unlink || op->change == change_truncate;
    const bool syncs = op->change == change_sync || op->change == change_sync_folder ||
                       op->change == change_write_back;
    int error = op->change(op);
    while ((error == -ENOSPC || error == -EDQUOT) && (frees || op->file->folder == FOLDER_ROOT) &&
           space_drop_ballast(op->file->handle) && !syncs)
        error = op->change(op);
    while (error == -ENOSPC && op->change == change_write &&
           space_drop_ballast_for_data(op->file->handle)) {
        error = op->change(op);
        space_note_refusal(op->file->handle, 0);
    }
    return error;
}

static ssize_t run_change(struct queued_op *op)
{
    struct file *file = op->file;
    struct disk_handle *handle = file->handle;
    const bool renames =
        op->change == change_create || op->change == change_install || op->change == change_unlink;
    int error = op->change == change_unlink ? 0 : file->error;
    if (!error && renames && handle_writable(handle))
        error = handle_await_quiet(handle);
    if (!error && !handle_writable(handle))
        error = -ENODEV;
    if (!error) {
        error = change_making_space(op);
        if (renames)
            handle_note_own_change(handle);
        if (error == -EFBIG)
            space_note_refusal(handle, op->offset + op->length);
        else if (error)
            handle_judge_failure(handle, error);
    }
    if (op->change == change_write)
        op->disk->written += op->length;
    if (op->change == change_sync && file->folder == FOLDER_ROOT && !error)
        op->disk->committed = op->disk->written;
    if (!file->error)
        file->error = error;
    return error;
}

static struct queued_op *add_change(struct batch *batch, struct file *file,
                                    int (*change)(struct queued_op *))
{
    struct queued_op *op = add(batch, file, run_change);
    op->change = change;
    op->timing = change == change_sync ? TIMING_SYNC : TIMING_NONE;
    op->ordered = true;
    return op;
}

const struct op *batch_create(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_create)->outcome;
}

const struct op *batch_open_to_write(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_open)->outcome;
}

const struct op *batch_write(struct batch *batch, struct file *file, void *buffer, size_t size,
                             uint64_t offset)
{
    file->handle->disk->queued += size;
    return &with_range(add_change(batch, file, change_write), buffer, size, offset)->outcome;
}

const struct op *batch_truncate(struct batch *batch, struct file *file, uint64_t size)
{
    return &with_range(add_change(batch, file, change_truncate), NULL, 0, size)->outcome;
}

const struct op *batch_punch(struct batch *batch, struct file *file, uint64_t offset, size_t size)
{
    return &with_range(add_change(batch, file, change_punch), NULL, size, offset)->outcome;
}

const struct op *batch_write_back(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_write_back)->outcome;
}

const struct op *batch_sync(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_sync)->outcome;
}

const struct op *batch_sync_folder(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_sync_folder)->outcome;
}

const struct op *batch_install(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_install)->outcome;
}

const struct op *batch_unlink(struct batch *batch, struct file *file)
{
    return &add_change(batch, file, change_unlink)->outcome;
}
