/*
 * Ops that reach a file in a disk's root by name, opening it afresh. A descriptor that was opened
 * earlier would miss a rename, and on a network filesystem also another machine's writes.
 */
#ifndef XORFS_DISK_PEEK_H
#define XORFS_DISK_PEEK_H

#include "fs/disk/batch.h"

/* The struct and its bytes must lie in the batch's memory, and `name` must be a string constant. */
struct peek {
    const char *name;
    uint64_t offset;
    size_t size;
    uint8_t *bytes;
    /* For batch_guard. It runs in the disk's queue, and may use nothing outside the batch. */
    bool (*accept)(const struct peek *peek);
    const void *context;

    size_t got;
    struct io_stat stat;
};

/* Reads from whatever is at the disk's path, attached or not. The result is 0 or an error. */
const struct op *batch_peek(struct batch *batch, struct disk *disk, struct peek *peek);

/* Fills in only peek->stat. `file` just selects the disk handle. */
const struct op *batch_peek_stat(struct batch *batch, struct file *file, struct peek *peek);

/*
 * Reads in the change queue of `file`'s disk. If peek->accept rejects the bytes, this and every
 * later change to `file` fails with -EREMCHG. Bytes that cannot be read prove nothing, and pass.
 */
const struct op *batch_guard(struct batch *batch, struct file *file, struct peek *peek);

/* A change: renames NAME to NAME.old, if it exists. */
const struct op *batch_set_aside(struct batch *batch, struct file *file);

#endif
