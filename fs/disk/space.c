#include "fs/disk/space.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/base/hash.h"
#include "fs/disk/internal.h"

enum {
    NEARLY_FULL = 1 << 20, /* with less free than this, a refusal needs no other explanation */
    CHUNK = 64 << 10,
    UNCOUNTED_MAX = 64 << 20,
    PIECE_MIN_COW = 1 << 20, /* where even an overwrite takes space */
    PIECE_MAX = 8 << 20,
    CATALOG_SHARE = 8,
    WAIT_MIN_MS = 1000,
    WAIT_BUSY_MS = 5000,
    WAIT_IDLE_MAX_MS = 60000,
    WAIT_MAX_MS = 600000,
};

void disks_keep_ballast(struct disks *set, uint64_t catalog_bytes)
{
    set->catalog_bytes = catalog_bytes;
}

void disks_retry_full(struct disks *set, bool with_backoff)
{
    lock_acquire(&set->lock);
    for (size_t i = 0; i < set->count; i++) {
        set->disks[i]->full.wanted = true;
        set->disks[i]->full.asked |= !with_backoff;
    }
    lock_release(&set->lock);
}

uint64_t space_free(const struct disk *disk)
{
    lock_assert_held(&disk->set->lock);
    return disk->space.free - min_u64(disk->space.free, disk->full.unusable);
}

int space_measure(struct disk_handle *handle)
{
    struct disk *disk = handle->disk;
    const uint64_t written = disk->written;
    struct io_space space;
    const int error = disk_io(disk)->space(disk_io(disk), handle->folders[FOLDER_ROOT], &space);
    if (error)
        return error;
    lock_acquire(&disk->set->lock);
    disk->space = space;
    /* btrfs and ZFS count a write only once it has left memory, which a commit makes sure of. */
    const uint64_t unsynced = written - min_u64(written, disk->committed);
    disk->accounted = written - (space.copies_on_write ? min_u64(unsynced, UNCOUNTED_MAX) : 0);
    lock_release(&disk->set->lock);
    return 0;
}

/* Writes random bytes, since zeros take no space on a filesystem that compresses. */
static int write_filler(const struct disk_handle *handle, int fd, uint64_t offset, uint64_t size)
{
    const struct io *io = disk_io(handle->disk);
    uint64_t *words = malloc(CHUNK);
    if (!words)
        return -ENOMEM;
    uint64_t word = clock_ns() ^ handle->root.inode;
    int error = 0;
    for (uint64_t done = 0; done < size && !error; done += CHUNK) {
        for (size_t i = 0; i < CHUNK / sizeof *words; i++)
            words[i] = word = hash64(&word, sizeof word, i);
        error = io->write(io, fd, words, min_u64(CHUNK, size - done), offset + done);
    }
    free(words);
    return error;
}

/* Leaves no file behind if it fails. */
static int make_filler(struct disk_handle *handle, enum folder folder, const char *name,
                       uint64_t offset, uint64_t size)
{
    const struct io *io = disk_io(handle->disk);
    const int dir = handle->folders[folder];
    int error = dir < 0 ? -ENOENT : handle_await_quiet(handle);
    if (error)
        return error;
    io->unlink(io, dir, name);
    const int fd = io->open(io, dir, name, O_WRONLY | O_CREAT | O_EXCL);
    error = fd < 0 ? fd : write_filler(handle, fd, offset, size);
    /* A network filesystem reports a full disk only at the sync. */
    if (!error && !handle->local)
        error = io->sync(io, fd);
    if (fd >= 0)
        io->close(io, fd);
    if (fd >= 0 && error)
        io->unlink(io, dir, name);
    handle_note_own_change(handle);
    return error;
}

/* ---- Refusals ---- */

void space_note_refusal(struct disk_handle *handle, uint64_t too_far)
{
    struct disk *disk = handle->disk;
    struct full_state *full = &disk->full;
    space_measure(handle);
    const uint64_t now = clock_ms();
    lock_acquire(&disk->set->lock);
    if (!full->unusable && disk->space.free >= NEARLY_FULL) {
        /* If a trial passed lately and the disk refuses again, back off before the next. */
        const bool again = full->tried_at && now - full->tried_at < WAIT_MAX_MS;
        const uint64_t longer = min_u64(max_u64(2 * full->hold_ms, WAIT_MIN_MS), WAIT_MAX_MS);
        *full = (struct full_state){.since = now, .hold_ms = again ? longer : 0};
    }
    if (disk->space.free < NEARLY_FULL)
        disk->space.free = 0;
    full->unusable = disk->space.free;
    full->too_far = max_u64(full->too_far, too_far);
    lock_release(&disk->set->lock);
}

static uint64_t total_written(const struct disks *set)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < set->count; i++)
        bytes += set->disks[i]->written;
    return bytes;
}

/* While the pool is idle, trials become rarer and then stop, so that the drive may sleep. */
static bool trial_is_due(const struct disk *disk)
{
    lock_assert_held(&disk->set->lock);
    const struct full_state *full = &disk->full;
    const uint64_t now = clock_ms();
    if (!full->unusable || full->asked)
        return full->unusable;
    if (!full->tried_at)
        return now - full->since >= full->hold_ms;
    const bool busy = full->wanted || total_written(disk->set) != full->written;
    const uint64_t wait = max_u64((full->tried_at - full->since) / 2, WAIT_MIN_MS);
    return (busy || wait < WAIT_IDLE_MAX_MS) &&
           now - full->tried_at >= (busy ? min_u64(wait, WAIT_BUSY_MS) : wait);
}

static void remove_trial(struct disk_handle *handle)
{
    const struct io *io = disk_io(handle->disk);
    const int shards = handle->folders[FOLDER_SHARDS];
    if (shards >= 0 && io->unlink(io, shards, TRIAL_FILE) == 0)
        handle_note_own_change(handle);
}

static void make_trial(struct disk_handle *handle, uint64_t offset)
{
    struct disk *disk = handle->disk;
    const int error = make_filler(handle, FOLDER_SHARDS, TRIAL_FILE, offset, CHUNK);
    if (!error)
        remove_trial(handle);
    lock_acquire(&disk->set->lock);
    disk->full.tried_at = clock_ms();
    disk->full.written = total_written(disk->set);
    disk->full.wanted = disk->full.asked = false;
    /* Any other error is left for a real write to meet, which decides whether the disk fails. */
    if (!error_is_full(error)) {
        disk->full.unusable = 0;
        disk->set->generation++;
    }
    lock_release(&disk->set->lock);
}

/* ---- Ballast ---- */

void ballast_name(unsigned index, char name[static sizeof BALLAST_PREFIX + 1])
{
    snprintf(name, sizeof BALLAST_PREFIX + 1, BALLAST_PREFIX "%u", index % BALLAST_FILES);
}

/*
 * The size of one ballast file. Commits on full disks are kept small, but deleting one huge file
 * cannot be, so the ballast is a share of the catalog's size. With copy-on-write it is twice that
 * size: once for the log, and once for the database.
 */
static uint64_t piece_size(const struct disk *disk)
{
    lock_assert_held(&disk->set->lock);
    const bool copying = disk->space.copies_on_write;
    const uint64_t wanted =
        copying ? 2 * disk->set->catalog_bytes : disk->set->catalog_bytes / CATALOG_SHARE;
    uint64_t size = copying ? PIECE_MIN_COW : CHUNK;
    while (size < PIECE_MAX && size * BALLAST_FILES < wanted)
        size *= 2;
    while (size > SECTOR && size * BALLAST_FILES > disk->space.total / (copying ? 10 : 32))
        size /= 2;
    return size;
}

/* The margin keeps a ballast file that was just deleted from being made again at once. */
static bool ballast_is_due(const struct disk_handle *handle)
{
    lock_assert_held(&handle->disk->set->lock);
    const uint64_t size = piece_size(handle->disk);
    return handle->ballast < size && space_free(handle->disk) >= size + NEARLY_FULL;
}

/* Returns the size of a piece, or 0 if none is to be made. */
static uint64_t piece_to_make(const struct disk_handle *handle)
{
    lock_acquire(&handle->disk->set->lock);
    const uint64_t size = ballast_is_due(handle) ? piece_size(handle->disk) : 0;
    lock_release(&handle->disk->set->lock);
    return size;
}

static void make_ballast(struct disk_handle *handle)
{
    const struct io *io = disk_io(handle->disk);
    const uint64_t size = piece_to_make(handle);
    if (!size)
        return;
    /* A crash may have left a trial file, and each new handle comes here. */
    remove_trial(handle);
    for (unsigned i = 0; i < BALLAST_FILES; i++) {
        char name[sizeof BALLAST_PREFIX + 1];
        struct io_stat status;
        ballast_name(i, name);
        if (!io->stat(io, handle->folders[FOLDER_ROOT], name, &status) && status.size >= size)
            continue;
        if (space_measure(handle) || !piece_to_make(handle))
            return;
        const int error = make_filler(handle, FOLDER_ROOT, name, 0, size);
        if (error_is_full(error))
            space_note_refusal(handle, error == -EFBIG ? size : 0);
        if (error_is_full(error) || error_is_shortage(error))
            return;
    }
    handle->ballast = size;
    space_measure(handle);
}

static bool drop_piece(struct disk_handle *handle, unsigned keep)
{
    const struct io *io = disk_io(handle->disk);
    handle->ballast = 0;
    for (unsigned i = BALLAST_FILES; i-- > keep;) {
        char name[sizeof BALLAST_PREFIX + 1];
        ballast_name(i, name);
        if (io->unlink(io, handle->folders[FOLDER_ROOT], name) == 0) {
            handle_note_own_change(handle);
            return true;
        }
    }
    return false;
}

bool space_drop_ballast(struct disk_handle *handle)
{
    return drop_piece(handle, 0);
}

bool space_drop_ballast_for_data(struct disk_handle *handle)
{
    lock_acquire(&handle->disk->set->lock);
    const bool copying = handle->disk->space.copies_on_write;
    lock_release(&handle->disk->set->lock);
    return copying && drop_piece(handle, 1);
}

/* ---- Upkeep ---- */

static ssize_t run_upkeep(struct queued_op *op)
{
    struct disks *set = op->disk->set;
    struct disk_handle *handle = op->file->handle;
    if (set->catalog_bytes && handle_writable(handle)) {
        lock_acquire(&set->lock);
        const bool due = trial_is_due(op->disk);
        const uint64_t offset = op->disk->full.too_far;
        lock_release(&set->lock);
        if (due)
            make_trial(handle, offset);
        make_ballast(handle);
    }
    return 0;
}

void space_add_upkeep(struct batch *batch, struct file *root)
{
    const struct disk_handle *handle = root->handle;
    struct disks *set = handle->disk->set;
    lock_acquire(&set->lock);
    const bool due = set->catalog_bytes && handle_writable(handle) &&
                     (trial_is_due(handle->disk) || ballast_is_due(handle));
    lock_release(&set->lock);
    if (due)
        batch_add(batch, handle->disk, root, run_upkeep)->ordered = true;
}
