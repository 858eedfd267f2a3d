#include "fs/disk/peek.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "fs/disk/internal.h"

static int read_afresh(const struct io *io, int root, struct peek *peek)
{
    const int fd = io->open(io, root, peek->name, O_RDONLY);
    if (fd < 0)
        return fd;
    const ssize_t got = io->read(io, fd, peek->bytes, peek->size, peek->offset);
    io->close(io, fd);
    peek->got = got < 0 ? 0 : (size_t)got;
    return got < 0 ? (int)got : 0;
}

static ssize_t run_peek(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const int root = io->open(io, AT_FDCWD, op->disk->path, O_RDONLY | O_DIRECTORY);
    if (root < 0)
        return root;
    const int error = read_afresh(io, root, op->buffer);
    io->close(io, root);
    return error;
}

const struct op *batch_peek(struct batch *batch, struct disk *disk, struct peek *peek)
{
    struct queued_op *op = batch_add(batch, disk, NULL, run_peek);
    op->buffer = peek;
    return &op->outcome;
}

static ssize_t run_peek_stat(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct disk_handle *handle = op->file->handle;
    struct peek *peek = op->buffer;
    if (!handle_readable(handle))
        return -ENODEV;
    return io->stat(io, handle->folders[FOLDER_ROOT], peek->name, &peek->stat);
}

const struct op *batch_peek_stat(struct batch *batch, struct file *file, struct peek *peek)
{
    struct queued_op *op = batch_add(batch, file->handle->disk, file, run_peek_stat);
    op->buffer = peek;
    return &op->outcome;
}

static ssize_t run_guard(struct queued_op *op)
{
    struct file *file = op->file;
    struct peek *peek = op->buffer;
    if (!handle_readable(file->handle) ||
        read_afresh(disk_io(op->disk), file->handle->folders[FOLDER_ROOT], peek) ||
        peek->accept(peek))
        return 0;
    file->error = -EREMCHG;
    return file->error;
}

const struct op *batch_guard(struct batch *batch, struct file *file, struct peek *peek)
{
    struct queued_op *op = batch_add(batch, file->handle->disk, file, run_guard);
    op->buffer = peek;
    op->ordered = true;
    return &op->outcome;
}

static ssize_t run_set_aside(struct queued_op *op)
{
    const struct io *io = disk_io(op->disk);
    const struct file *file = op->file;
    char aside[FILE_NAME_MAX + 4];
    if (!handle_writable(file->handle))
        return -ENODEV;
    snprintf(aside, sizeof aside, "%s.old", file->name);
    const int error = io->rename(io, file->handle->folders[file->folder], file->name, aside);
    return error == -ENOENT ? 0 : error;
}

const struct op *batch_set_aside(struct batch *batch, struct file *file)
{
    struct queued_op *op = batch_add(batch, file->handle->disk, file, run_set_aside);
    op->ordered = true;
    return &op->outcome;
}
