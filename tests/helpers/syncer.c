/*
 * syncer DIR: appends to files 0, 1, ... in DIR through the disks' I/O table, syncing each write,
 * until that fails. Then prints each file's name and how much of it was acknowledged.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/os/io.h"

struct appender {
    pthread_t thread;
    char name[16];
    uint64_t synced;
};

static void *append(void *argument)
{
    static const uint8_t bytes[16384];
    struct appender *appender = argument;
    const struct io *io = &io_posix;
    const int fd = io->open(io, AT_FDCWD, appender->name, O_RDWR | O_CREAT | O_TRUNC);
    while (!io->write(io, fd, bytes, sizeof bytes, appender->synced) && !io->sync(io, fd))
        appender->synced += sizeof bytes;
    return NULL;
}

int main(int count, char **arguments)
{
    static struct appender appenders[12];
    if (count != 2 || chdir(arguments[1]))
        return 2;
    for (size_t i = 0; i < COUNT(appenders); i++) {
        snprintf(appenders[i].name, sizeof appenders[i].name, "%zu", i);
        if (pthread_create(&appenders[i].thread, NULL, append, &appenders[i]))
            return 1;
    }
    for (size_t i = 0; i < COUNT(appenders); i++) {
        pthread_join(appenders[i].thread, NULL);
        printf("%s %" PRIu64 "\n", appenders[i].name, appenders[i].synced);
    }
    return 0;
}
