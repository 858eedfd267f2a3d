/*
 * Asynchronous file I/O on many disks at once. A batch is a list of ops, each one call on one disk.
 * Each disk has one queue for changes, which run in order, and one for reads, which run several at
 * once and by priority. So neither a slow sync nor a slow disk holds up the rest.
 *
 * Fill a batch, start it, wait for it, read each op's result, and free it. A call that hangs may
 * outlive all of that. So buffers must lie in the batch's own memory, and the buffer of a read that
 * failed must not be reused.
 *
 * A failed change fails its disk, unless the disk was full or the process short of resources. It
 * also fails every later change to that file, so a sync is never retried into success.
 */
#ifndef XORFS_DISK_BATCH_H
#define XORFS_DISK_BATCH_H

#include "fs/disk/disk.h"

enum {
    FILE_NAME_MAX = 96
};

enum folder {
    FOLDER_ROOT,
    FOLDER_SHARDS,
    FOLDERS
};

/* A reference-counted name under a disk handle, with its descriptor once an op has opened it. */
struct file;

struct file *file_new(struct disk_handle *handle, enum folder folder, const char *name);
struct file *file_hold(struct file *file);

/* Takes NULL too. The last release closes the file in the background. */
void file_release(struct file *file);
struct disk_handle *file_handle(const struct file *file);

struct batch;

/* The outcome of one call in a batch. It is valid from the wait until the batch is freed. */
struct op {
    ssize_t result; /* bytes for a read or a list, else 0; or a negative errno */
    uint64_t size;  /* of the file, after an open or a stat */
};

/* The arguments that an op was made with. A read's data is in its buffer. */
struct disk *op_disk(const struct op *op);
struct file *op_file(const struct op *op);
const void *op_buffer(const struct op *op);

/* Holds up to `ops` calls, and `memory` uncleared bytes aligned to 64. NULL when out of memory. */
struct batch *batch_new(struct disks *set, size_t ops, size_t memory);
uint8_t *batch_memory(const struct batch *batch);
size_t batch_count(const struct batch *batch);
const struct op *batch_op(const struct batch *batch, size_t index);

/* Starts the ops added since the last start. */
void batch_start(struct batch *batch);

/* Starts, then waits until each op has finished or its disk has timed out. */
void batch_wait(struct batch *batch);

/* The same, but gives up at the clock_ms() `deadline`. Results are valid if it returns true. */
bool batch_wait_until(struct batch *batch, uint64_t deadline);

/* Starts, then waits for all but the disks that are slow or late. Returns whether all are done. */
bool batch_wait_prompt(struct batch *batch);

/* Whether the disk's ops have all finished, so that their results are valid. */
bool batch_is_done(struct batch *batch, const struct disk *disk);

/* Ends the unfinished ops with -ECANCELED. Only for reads, whose buffers may still be written. */
void batch_cancel(struct batch *batch);

/* After a wait: the first error among the ops on this disk, or among all for NULL. */
int batch_error(const struct batch *batch, const struct disk *disk);

/* Lets another thread wait for a batch that has been started. Each hold needs its batch_free. */
struct batch *batch_hold(struct batch *batch);

/* Takes NULL too. Ops that were started still run. */
void batch_free(struct batch *batch);

/* Waits, frees the batch, and returns its first error. */
int batch_finish(struct batch *batch);

/* ---- Reads, in any order. Wait for an open before reading. ---- */

const struct op *batch_open(struct batch *batch, struct file *file);
const struct op *batch_stat(struct batch *batch, struct file *file);
const struct op *batch_read(struct batch *batch, struct file *file, void *buffer, size_t size,
                            uint64_t offset);
const struct op *batch_evict(struct batch *batch, struct file *file);

/* The order in which waiting reads get a disk. */
enum priority {
    PRIORITY_USER,
    PRIORITY_READ_AHEAD,
    PRIORITY_UPKEEP,
    PRIORITIES
};

/* Whether batch_prefetch can do any good on the file's disk, or on any disk. */
bool file_can_prefetch(const struct file *file);
bool disks_can_prefetch(struct disks *set);

/*
 * Has the drive read a range into the page cache in one go. It is only a hint, and cannot fail. The
 * op finishes once the drive has been asked, so that reads which follow wait for those pages.
 */
void batch_prefetch(struct batch *batch, struct file *file, uint64_t offset, size_t size,
                    enum priority priority);

/* `file` is an open "." of a folder. See io.list. */
const struct op *batch_list(struct batch *batch, struct file *file, char *names, size_t size);

/* ---- Changes, in order on each disk ---- */

/* Makes a new, empty file, in place of any that had the name. */
const struct op *batch_create(struct batch *batch, struct file *file);
const struct op *batch_open_to_write(struct batch *batch, struct file *file);
const struct op *batch_write(struct batch *batch, struct file *file, void *buffer, size_t size,
                             uint64_t offset);
const struct op *batch_truncate(struct batch *batch, struct file *file, uint64_t size);

/* Punches a hole, where the filesystem can. Like batch_truncate, it spares a hard-linked shard. */
const struct op *batch_punch(struct batch *batch, struct file *file, uint64_t offset, size_t size);

/* Starts the file's writeback, so that its sync can share a journal commit with other files'. */
const struct op *batch_write_back(struct batch *batch, struct file *file);

/* -ENOENT if the file was deleted or truncated by someone else, since its data is then not safe. */
const struct op *batch_sync(struct batch *batch, struct file *file);
const struct op *batch_sync_folder(struct batch *batch, struct file *file);

/* Renames NAME.new to NAME. */
#define NEW_SUFFIX ".new"
const struct op *batch_install(struct batch *batch, struct file *file);
const struct op *batch_unlink(struct batch *batch, struct file *file);

#endif
