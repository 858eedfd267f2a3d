/*
 * churn FILE COPY PIECE PAUSE_US [ROUNDS]
 *
 * Overwrites random pieces of FILE, which exists, while a second thread reads it past the kernel's
 * cache and compares. Ends on SIGTERM, or when it has written ROUNDS times the file's size, and
 * then saves what the file should hold as COPY. Any error or wrong byte ends it with 1.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/os/io.h"
#include "tests/support/noise.h"

enum {
    READ_SIZE = 64 << 10,
    READ_PAUSE_US = 2000,
    WRITES_A_SYNC = 500
};

static atomic_bool stopping;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint8_t *expected;
static uint64_t size, reads;

static void stop(int signal)
{
    (void)signal;
    stopping = true;
}

static void *verify(void *path)
{
    static _Alignas(4096) uint8_t got[READ_SIZE];
    const int fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    for (; !stopping; reads++) {
        const uint64_t offset = noise_at(1, reads) % (size / READ_SIZE) * READ_SIZE;
        pthread_mutex_lock(&lock);
        if (pread(fd, got, READ_SIZE, (off_t)offset) != READ_SIZE)
            err(1, "reading at %" PRIu64, offset);
        if (memcmp(got, expected + offset, READ_SIZE) != 0)
            errx(1, "wrong bytes at %" PRIu64, offset);
        pthread_mutex_unlock(&lock);
        usleep(READ_PAUSE_US);
    }
    close(fd);
    return NULL;
}

/* The seed comes from the first piece to be overwritten, so a second run writes other bytes. */
static uint64_t overwrite(int fd, size_t piece, unsigned pause_us, uint64_t most)
{
    const uint64_t seed = le_get(expected + noise_at(2, 0) % (size / piece) * piece, 8);
    uint64_t writes = 0;
    while (writes < most && !stopping) {
        const uint64_t offset = noise_at(2, writes) % (size / piece) * piece;
        pthread_mutex_lock(&lock);
        noise_fill(expected + offset, piece, seed + writes, 0);
        if (io_posix.write(&io_posix, fd, expected + offset, piece, offset))
            err(1, "write %" PRIu64, writes);
        pthread_mutex_unlock(&lock);
        if (++writes % WRITES_A_SYNC == 0 && fsync(fd))
            err(1, "fsync after %" PRIu64 " writes", writes);
        if (pause_us)
            usleep(pause_us);
    }
    if (fsync(fd))
        err(1, "the last fsync");
    return writes;
}

int main(int argc, char **argv)
{
    if (argc != 5 && argc != 6)
        errx(2, "usage: churn FILE COPY PIECE PAUSE_US [ROUNDS]");
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = stop, .sa_flags = SA_RESTART}, NULL);
    struct stat status;
    const size_t piece = strtoul(argv[3], NULL, 10);
    const int fd = open(argv[1], O_RDWR | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status))
        err(1, "%s", argv[1]);
    size = (uint64_t)status.st_size;
    if (!piece || size < max_u64(piece, READ_SIZE) || !(expected = malloc(size)) ||
        io_posix.read(&io_posix, fd, expected, size, 0) != status.st_size)
        errx(1, "cannot load %s", argv[1]);

    pthread_t reader;
    if (pthread_create(&reader, NULL, verify, argv[1]))
        errx(1, "cannot start the reader");
    const uint64_t most = argc == 6 ? strtoull(argv[5], NULL, 10) * (size / piece) : UINT64_MAX;
    const uint64_t writes = overwrite(fd, piece, (unsigned)strtoul(argv[4], NULL, 10), most);
    stopping = true;
    pthread_join(reader, NULL);

    const int copy = open(argv[2], O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (copy < 0 || io_posix.write(&io_posix, copy, expected, size, 0))
        err(1, "%s", argv[2]);
    printf("%" PRIu64 " writes, %" PRIu64 " verified reads\n", writes, reads);
    return !writes || !reads;
}
