#include "tests/support/watched_io.h"

#include "fs/base/clock.h"

static struct watched_io *enter(const struct io *io, enum watched_call call)
{
    struct watched_io *watched = ((const struct watched_io *)io)->self;
    watched->calls[call]++;
    if (watched->gathered == (int)call) {
        const uint64_t deadline = clock_ms() + 10000;
        watched->arrived++;
        while (watched->arrived < watched->quorum && !watched->gave_up) {
            clock_sleep(1);
            if (clock_ms() > deadline)
                watched->gave_up = true;
        }
    }
    if (watched->delay_ms)
        clock_sleep(watched->delay_ms);
    return watched;
}

static int watched_open(const struct io *io, int dir, const char *path, int flags)
{
    enter(io, WATCHED_OPEN);
    return io_posix.open(&io_posix, dir, path, flags);
}

static ssize_t watched_read(const struct io *io, int fd, void *buffer, size_t size, uint64_t offset)
{
    enter(io, WATCHED_READ)->bytes_read += size;
    return io_posix.read(&io_posix, fd, buffer, size, offset);
}

static int watched_write(const struct io *io, int fd, const void *buffer, size_t size,
                         uint64_t offset)
{
    enter(io, WATCHED_WRITE);
    return io_posix.write(&io_posix, fd, buffer, size, offset);
}

static int watched_sync(const struct io *io, int fd)
{
    enter(io, WATCHED_SYNC);
    return io_posix.sync(&io_posix, fd);
}

static int watched_stat(const struct io *io, int dir, const char *path, struct io_stat *stat)
{
    enter(io, WATCHED_OTHER);
    return io_posix.stat(&io_posix, dir, path, stat);
}

static int watched_space(const struct io *io, int fd, struct io_space *space)
{
    enter(io, WATCHED_OTHER);
    const int error = io_posix.space(&io_posix, fd, space);
    space->in_memory = false;
    return error;
}

void watched_io_init(struct watched_io *watched)
{
    *watched = (struct watched_io){.io = io_posix, .self = watched, .gathered = -1};
    watched->io.open = watched_open;
    watched->io.read = watched_read;
    watched->io.read_cached = NULL;
    watched->io.write = watched_write;
    watched->io.sync = watched_sync;
    watched->io.stat = watched_stat;
    watched->io.space = watched_space;
}

void watched_io_gather(struct watched_io *watched, enum watched_call call, unsigned quorum)
{
    watched->arrived = 0;
    watched->quorum = quorum;
    watched->gathered = (int)call;
}

bool watched_io_met(const struct watched_io *watched)
{
    return watched->arrived >= watched->quorum && !watched->gave_up;
}
