/* Finding out what a path holds, making it a disk, and opening it. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/disk/internal.h"

static int read_label(const struct io *io, int root, struct label *label)
{
    const int fd = io->open(io, root, LABEL_FILE, O_RDONLY);
    if (fd < 0)
        return fd;
    char text[LABEL_MAX];
    const ssize_t size = io->read(io, fd, text, sizeof text, 0);
    io->close(io, fd);
    return size < 0 ? (int)size : label_parse(text, (size_t)size, label);
}

/* Fills in the probe result's kind, label, intact, remains and root. See contents_judge. */
static int examine(const struct io *io, int root, bool thorough, struct probe_result *probe)
{
    struct contents contents = {0};
    int error = io->stat(io, root, "", &probe->root);
    if (!error)
        error = contents_list(io, root, &contents);
    if (error)
        return error;
    error = read_label(io, root, &probe->label);
    if (error == -EACCES || error_is_shortage(error))
        return error;
    probe->intact = !error && contents.marked && contents.has_shards;
    if (error)
        probe->label = contents.marker;
    if (error == -EPROTONOSUPPORT) {
        probe->kind = PROBE_NEWER;
    } else if (!error || contents.marked) {
        probe->kind = PROBE_LABELLED;
    } else {
        const enum remains remains =
            contents_judge(io, root, &contents, thorough, &probe->label.pool);
        probe->kind = remains == REMAINS_NONE ? PROBE_EMPTY : PROBE_FOREIGN;
        probe->remains = remains == REMAINS_SHARDS;
    }
    return 0;
}

bool probe_is_vacant(const struct probe_result *probe, const struct id *pool)
{
    return probe->kind == PROBE_NOTHING || probe->kind == PROBE_EMPTY ||
           (probe->remains && id_equal(&probe->label.pool, pool));
}

static int describe_drive(const struct io *io, int fd, struct io_space *space)
{
    const int error = io->space(io, fd, space);
    if (!error && io->identify)
        io->identify(io, fd, space);
    return error;
}

static int examine_drive(const struct io *io, int fd, struct probe_result *probe)
{
    struct io_space space;
    const int error = describe_drive(io, fd, &space);
    if (error)
        return error;
    probe->inode = probe->kind == PROBE_NOTHING ? 0 : probe->root.inode ^ space.salt;
    probe->drive = space.drive;
    probe->shared = space.shared;
    probe->local = space.local;
    probe->read_only = space.read_only;
    probe->bound = space.bound;
    return 0;
}

bool probes_share_drive(const struct probe_result *a, const struct probe_result *b)
{
    return a->root.device == b->root.device || (a->shared && a->shared == b->shared);
}

static int examine_parent(const struct io *io, struct probe_result *probe)
{
    char parent[PATH_MAX];
    struct io_stat status;
    int error = -ENOENT;
    path_copy(parent, probe->real);
    while (error == -ENOENT && path_up(parent))
        error = io->stat(io, AT_FDCWD, parent, &status);
    if (error)
        return error;
    probe->root.device = status.device;
    probe->creatable = io->may_write(io, parent);
    const int fd = io->open(io, AT_FDCWD, parent, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd == -EACCES ? 0 : fd;
    error = examine_drive(io, fd, probe);
    io->close(io, fd);
    return error;
}

static ssize_t run_probe(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    struct probe_result *probe = op->buffer;
    *probe = (struct probe_result){.kind = PROBE_NOTHING};
    int error = io->locate(io, op->disk->path, probe->real, probe->mount);
    if (error)
        return error;
    const int root = io->open(io, AT_FDCWD, op->disk->path, O_RDONLY | O_DIRECTORY);
    if (root < 0)
        return root == -ENOENT ? examine_parent(io, probe) : root;
    probe->creatable = io->may_write(io, op->disk->path);
    error = examine(io, root, false, probe);
    if (!error)
        error = examine_drive(io, root, probe);
    io->close(io, root);
    return error;
}

int disks_probe(struct disk *const *disks, size_t count, struct probe_result *probes)
{
    if (!count)
        return 0;
    struct batch *batch = batch_new(disks[0]->set, count, count * sizeof *probes);
    if (!batch)
        return -ENOMEM;
    struct probe_result *results = (struct probe_result *)batch_memory(batch);
    for (size_t i = 0; i < count; i++)
        batch_add(batch, disks[i], NULL, run_probe)->buffer = &results[i];
    batch_wait(batch);
    int shortage = 0;
    for (size_t i = 0; i < count; i++) {
        const int error = (int)batch_op(batch, i)->result;
        probes[i] = error ? (struct probe_result){.kind = PROBE_ERROR, .error = error} : results[i];
        if (error)
            path_copy(probes[i].real, disks[i]->path);
        if (error_is_shortage(error))
            shortage = error;
    }
    batch_free(batch);
    return shortage;
}

/* ---- Making a disk ---- */

/* Makes the directory and any missing parents, each durable in the one above. */
static int make_directory(const struct io *io, const char *path)
{
    char partial[PATH_MAX];
    int dir = io->open(io, AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    path_copy(partial, path);
    while (dir == -ENOENT && path_up(partial))
        dir = io->open(io, AT_FDCWD, partial, O_RDONLY | O_DIRECTORY);
    if (dir < 0)
        return dir;
    char *state = NULL;
    char rest[PATH_MAX];
    path_copy(rest, path + strlen(partial));
    for (const char *name = strtok_r(rest, "/", &state); name; name = strtok_r(NULL, "/", &state)) {
        int next = io->mkdir(io, dir, name);
        if (!next || next == -EEXIST)
            next = io->sync(io, dir);
        if (!next)
            next = io->open(io, dir, name, O_RDONLY | O_DIRECTORY);
        io->close(io, dir);
        if (next < 0)
            return next;
        dir = next;
    }
    return dir;
}

static int write_new_file(const struct io *io, int root, const char *name, const char *text,
                          size_t size)
{
    const int fd = io->open(io, root, name, O_WRONLY | O_CREAT | O_EXCL);
    if (fd < 0)
        return fd;
    int error = size ? io->write(io, fd, text, size, 0) : 0;
    if (!error)
        error = io->sync(io, fd);
    io->close(io, fd);
    return error;
}

/*
 * Writes the marker, shard folder and label. The marker comes first, so that a directory left half
 * made is still known to be ours.
 */
static int write_identity(const struct io *io, int root, const struct label *label)
{
    char marker[LABEL_MARKER_MAX], text[LABEL_MAX];
    /* Whoever can open the directory can hold its lock, and keep the pool from opening. */
    if (io->seclude)
        io->seclude(io, root);
    label_marker_format(label, marker);
    int error = write_new_file(io, root, marker, NULL, 0);
    if (!error || error == -EEXIST)
        error = io->sync(io, root);
    if (!error)
        error = io->mkdir(io, root, SHARDS_FOLDER);
    if (error && error != -EEXIST)
        return error;
    io->unlink(io, root, LABEL_FILE NEW_SUFFIX);
    error = write_new_file(io, root, LABEL_FILE NEW_SUFFIX, text, label_format(label, text));
    if (!error)
        error = io->rename(io, root, LABEL_FILE NEW_SUFFIX, LABEL_FILE);
    return error ? error : io->sync(io, root);
}

/* ---- Opening a disk ---- */

struct attachment {
    struct label label;
    bool format;
    struct probe_result probe;
};

static ssize_t run_unlock(struct queued_op *op)
{
    if (op->disk->lock_fd >= 0)
        disk_io(op->disk)->close(disk_io(op->disk), op->disk->lock_fd);
    op->disk->lock_fd = -1;
    return 0;
}

/* The flock has its own descriptor, so that files of an old handle cannot keep it held. */
static int take_lock(struct queued_op *op, int root)
{
    const struct io *io = disk_io(op->disk);
    struct io_stat held, wanted;
    if (op->disk->lock_fd >= 0 && !io->stat(io, op->disk->lock_fd, "", &held) &&
        !io->stat(io, root, "", &wanted) && held.device == wanted.device &&
        held.inode == wanted.inode)
        return 0;
    run_unlock(op);
    const int fd = io->open(io, root, ".", O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return fd;
    const int error = io->lock(io, fd);
    if (error)
        io->close(io, fd);
    else
        op->disk->lock_fd = fd;
    return error;
}

static int lock_and_check(struct queued_op *op, int root)
{
    const struct io *io = disk_io(op->disk);
    struct attachment *attachment = op->buffer;
    const struct probe_result *probe = &attachment->probe;
    int error = take_lock(op, root);
    if (!error)
        error = examine(io, root, true, &attachment->probe);
    if (error)
        return error;
    const bool ours = probe->kind == PROBE_LABELLED &&
                      id_equal(&probe->label.pool, &attachment->label.pool) &&
                      id_equal(&probe->label.disk, &attachment->label.disk);
    if (!ours && !(attachment->format && probe_is_vacant(probe, &attachment->label.pool))) {
        run_unlock(op);
        return -ENOTEMPTY;
    }
    return attachment->format && !probe->intact ? write_identity(io, root, &attachment->label) : 0;
}

static int open_shards(struct disk_handle *handle)
{
    const struct io *io = disk_io(handle->disk);
    struct io_stat status;
    const int shards =
        io->open(io, handle->folders[FOLDER_ROOT], SHARDS_FOLDER, O_RDONLY | O_DIRECTORY);
    const int error = shards < 0 ? shards : io->stat(io, shards, "", &status);
    if (!error) {
        handle->shards_inode = status.inode;
        handle->seen[FOLDER_SHARDS] = status.changed_ns;
        handle->folders[FOLDER_SHARDS] = shards;
    } else if (shards >= 0) {
        io->close(io, shards);
    }
    return error;
}

/* A disk that has lost its label or its shard folder still opens, for what else it holds. */
static int describe_handle(struct disk_handle *handle, struct io_space *space)
{
    const struct io *io = disk_io(handle->disk);
    const int root = handle->folders[FOLDER_ROOT];
    struct io_stat status;
    int error = io->stat(io, root, "", &handle->root);
    if (!error)
        error = describe_drive(io, root, space);
    if (error)
        return error;
    handle->in_memory = space->in_memory;
    handle->local = space->local;
    handle->keeps_cache = space->keeps_cache;
    handle->shared = space->shared;
    handle->seen[FOLDER_ROOT] = handle->root.changed_ns;
    handle->labelled = io->stat(io, root, LABEL_FILE, &status) == 0;
    error = open_shards(handle);
    return error == -ENOENT ? 0 : error;
}

/* Puts `handle`, or NULL, in place of the disk's present handle. */
static void swap_handle(struct disk *disk, struct disk_handle *handle, const struct io_space *space)
{
    lock_acquire(&disk->set->lock);
    struct disk_handle *old = disk->handle;
    const bool too_late = disk->set->stopping && handle;
    if (!too_late) {
        if (old)
            old->gone = true;
        disk->handle = handle;
        disk->changed = clock_ms();
        disks_note_handle_change(disk->set);
    }
    if (handle) {
        disk->failed = false;
        disk->space = *space;
        disk->full = (struct full_state){0};
        disk->pace = (struct pace){0};
        disk->slow = false;
        if (handle->keeps_cache && disk_io(disk)->prefetch)
            disk->set->prefetching = true;
        disk->accounted = disk->queued;
        disk->written = disk->accounted;
    }
    lock_release(&disk->set->lock);
    handle_retire(too_late ? handle : old);
}

static ssize_t run_attach(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct attachment *attachment = op->buffer;
    struct disk_handle *handle = malloc(sizeof *handle);
    if (!handle)
        return -ENOMEM;
    const int root = attachment->format
                         ? make_directory(io, op->disk->path)
                         : io->open(io, AT_FDCWD, op->disk->path, O_RDONLY | O_DIRECTORY);
    *handle = (struct disk_handle){.disk = op->disk,
                                   .references = 1,
                                   .folders = {root, -1},
                                   .files_lock = LOCK_INITIALIZER(LOCK_HANDLE_FILES)};
    struct io_space space;
    int error = root < 0 ? root : lock_and_check(op, root);
    if (!error)
        error = describe_handle(handle, &space);
    if (error)
        handle_release(handle);
    else
        swap_handle(op->disk, handle, &space);
    return error;
}

static ssize_t run_repair_label(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct attachment *attachment = op->buffer;
    struct disk_handle *handle = disk_get_handle(op->disk);
    int error = handle_writable(handle) ? handle_verify(handle) : -ENODEV;
    if (!error)
        error = write_identity(io, handle->folders[FOLDER_ROOT], &attachment->label);
    if (!error && handle->folders[FOLDER_SHARDS] < 0)
        error = open_shards(handle);
    if (!error)
        handle->labelled = true;
    else if (handle_writable(handle))
        handle_judge_failure(handle, error);
    handle_release(handle);
    return error;
}

static int run_in_order(struct disk *disk, ssize_t (*run)(struct queued_op *),
                        const struct label *label, bool format)
{
    struct batch *batch = batch_new(disk->set, 1, sizeof(struct attachment));
    if (!batch)
        return -ENOMEM;
    struct queued_op *op = batch_add(batch, disk, NULL, run);
    op->ordered = true;
    op->buffer = batch_memory(batch);
    if (label)
        *(struct attachment *)op->buffer = (struct attachment){.label = *label, .format = format};
    batch_wait(batch);
    const int error = (int)op->outcome.result;
    batch_free(batch);
    return error;
}

int disk_attach(struct disk *disk, const struct label *label)
{
    return run_in_order(disk, run_attach, label, false);
}

int disk_format(struct disk *disk, const struct label *label)
{
    return run_in_order(disk, run_attach, label, true);
}

int disk_repair_label(struct disk *disk, const struct label *label)
{
    return run_in_order(disk, run_repair_label, label, true);
}

void disk_detach(struct disk *disk)
{
    lock_acquire(&disk->set->lock);
    const bool attached = disk->handle;
    disk->failed = false;
    lock_release(&disk->set->lock);
    if (!attached)
        return;
    /* Changes already queued, such as the unlinks after a commit, run before the handle ends. */
    run_in_order(disk, run_unlock, NULL, false);
    swap_handle(disk, NULL, NULL);
}
