#include "tests/support/ailing_io.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/segment/layout.h"

static struct ailing_io *self_of(const struct io *io)
{
    return ((const struct ailing_io *)io)->self;
}

struct ailing_disk *ailing_disk_of(struct ailing_io *ailing, const char *path)
{
    const char *shards = strstr(path, "/shards");
    return shards ? &ailing->disks[(unsigned)(shards[-1] - '0') % AILING_DISKS] : NULL;
}

static struct ailing_disk *disk_of(const struct io *io, int fd)
{
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 ? ailing_disk_of(self_of(io), path) : NULL;
}

static void stall(const struct io *io, struct ailing_disk *disk, const atomic_bool *stalls)
{
    if (!*stalls)
        return;
    const uint64_t deadline = clock_ms() + 10000;
    disk->stalled++;
    while (*stalls && !self_of(io)->gave_up) {
        clock_sleep(1);
        if (clock_ms() > deadline)
            self_of(io)->gave_up = true;
    }
    disk->stalled--;
}

static int ailing_open(const struct io *io, int dir, const char *path, int flags)
{
    struct ailing_disk *disk = disk_of(io, dir);
    if (disk)
        stall(io, disk, flags & O_CREAT ? &disk->creates_stall : &disk->opens_stall);
    return io_posix.open(&io_posix, dir, path, flags);
}

static bool is_bad(const struct ailing_disk *disk, uint64_t start, uint64_t end)
{
    bool bad = end > SHARD_HEADER && start < disk->bad_end;
    for (size_t i = 0; i < AILING_BAD_BYTES; i++)
        bad |= disk->bad_bytes[i] && disk->bad_bytes[i] >= start && disk->bad_bytes[i] < end;
    return bad;
}

static ssize_t ailing_read(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset)
{
    struct ailing_disk *disk = disk_of(io, fd);
    if (disk) {
        stall(io, disk, &disk->reads_stall);
        if (disk->read_ms)
            clock_sleep(disk->read_ms);
        if (is_bad(disk, offset, offset + size)) {
            disk->failed_reads++;
            return -EIO;
        }
        disk->bytes_read += size;
    }
    return io_posix.read(&io_posix, fd, buffer, size, offset);
}

static void ailing_prefetch(const struct io *io, int fd, uint64_t offset, uint64_t size)
{
    (void)offset;
    struct ailing_disk *disk = disk_of(io, fd);
    if (disk) {
        disk->prefetches++;
        disk->bytes_prefetched += size;
    }
}

static int ailing_space(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    const int error = io_posix.space(&io_posix, fd, space);
    space->in_memory = false;
    space->free = space->total = UINT64_C(1) << 40;
    return error;
}

static void ailing_identify(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    io_posix.identify(&io_posix, fd, space);
    space->keeps_cache = true;
}

void ailing_io_init(struct ailing_io *ailing, bool prefetching)
{
    *ailing = (struct ailing_io){.io = io_posix, .self = ailing};
    ailing->io.open = ailing_open;
    ailing->io.read = ailing_read;
    ailing->io.read_cached = NULL;
    ailing->io.prefetch = prefetching ? ailing_prefetch : NULL;
    ailing->io.space = ailing_space;
    ailing->io.identify = ailing_identify;
}

void ailing_io_reset(struct ailing_io *ailing)
{
    for (struct ailing_disk *disk = ailing->disks; disk < ailing->disks + AILING_DISKS; disk++) {
        disk->reads_stall = false;
        disk->opens_stall = false;
        disk->creates_stall = false;
        disk->failed_reads = 0;
        disk->bytes_read = 0;
        disk->prefetches = 0;
        disk->bytes_prefetched = 0;
    }
}
