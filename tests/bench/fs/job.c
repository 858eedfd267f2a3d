/*
 * job NAME FOLDER BYTES [COUNT]: does one job of the filesystem benchmark in a folder, and prints
 * the seconds that it took. Every job that writes ends with a sync. Reads check each page's first
 * word, unless UNCHECKED is set, as it must be for the server that stores nothing.
 */
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "tests/support/noise.h"

enum {
    CHUNK = 1 << 20,
    PAGE = 4096,
    PER_FOLDER = 1000
};

static _Alignas(PAGE) uint8_t buffer[CHUNK];
static bool checked;

static int open_file(const char *name, int flags)
{
    const int fd = open(name, flags, 0644);
    if (fd < 0)
        err(1, "%s", name);
    return fd;
}

static void put(int fd, size_t size, uint64_t offset, uint64_t tag)
{
    for (size_t at = 0; at < size; at += PAGE)
        le_put(buffer + at, 8, tag + offset + at);
    if (pwrite(fd, buffer, size, (off_t)offset) != (ssize_t)size)
        err(1, "write");
}

static void get(int fd, size_t size, uint64_t offset, uint64_t tag)
{
    if (pread(fd, buffer, size, (off_t)offset) != (ssize_t)size)
        err(1, "read");
    for (size_t at = 0; checked && at < size; at += PAGE) {
        if (le_get(buffer + at, 8) != tag + offset + at)
            errx(1, "wrong bytes");
    }
}

static void finish(int fd)
{
    if (fsync(fd) || close(fd))
        err(1, "fsync");
}

static void whole_file(const char *name, uint64_t size, uint64_t tag, bool writing, bool durable)
{
    const int fd = open_file(name, writing ? O_WRONLY | O_CREAT | O_EXCL : O_RDONLY);
    for (uint64_t at = 0; at < size; at += CHUNK)
        (writing ? put : get)(fd, min_u64(CHUNK, size - at), at, tag);
    if (durable)
        finish(fd);
    else if (close(fd))
        err(1, "close");
}

static void random_writes(uint64_t size, uint64_t count)
{
    const int fd = open_file("large", O_WRONLY);
    for (uint64_t i = 0; i < count; i++)
        put(fd, PAGE, noise_at(1, i) % max_u64(size / PAGE, 1) * PAGE, 0);
    finish(fd);
}

static void many_files(uint64_t size, uint64_t count, bool writing)
{
    for (uint64_t i = 0; i < count; i++) {
        char name[64];
        const int length = snprintf(name, sizeof name, "small%u", (unsigned)(i / PER_FOLDER));
        if (writing && i % PER_FOLDER == 0 && mkdir(name, 0755))
            err(1, "%s", name);
        snprintf(name + length, sizeof name - (size_t)length, "/%u", (unsigned)i);
        whole_file(name, size, i, writing, false);
    }
    /* sync(2) reaches the disks below a FUSE server, and an fsync reaches the server. */
    if (writing) {
        sync();
        finish(open_file(".", O_RDONLY));
    }
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    if (argc < 4 || chdir(argv[2]))
        errx(2, "usage: job write|read|random|create|readback FOLDER BYTES [COUNT]");
    const char *job = argv[1];
    const uint64_t size = strtoull(argv[3], NULL, 10);
    const uint64_t count = argc > 4 ? strtoull(argv[4], NULL, 10) : 1;
    checked = !getenv("UNCHECKED");
    noise_fill(buffer, sizeof buffer, 1, 0);

    const double start = seconds();
    if (!strcmp(job, "write") || !strcmp(job, "read"))
        whole_file("large", size, 0, job[0] == 'w', job[0] == 'w');
    else if (!strcmp(job, "random"))
        random_writes(size, count);
    else if (!strcmp(job, "create") || !strcmp(job, "readback"))
        many_files(size, count, job[0] == 'c');
    else
        errx(2, "no job %s", job);
    printf("%.6f\n", seconds() - start);
    return 0;
}
