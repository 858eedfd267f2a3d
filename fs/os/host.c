#include "fs/os/host.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/hash.h"

enum {
    TEXT_MAX = 1024
};

/* Returns the length, which is 0 if the file cannot be read. */
static size_t read_text(const char *path, char text[TEXT_MAX])
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t got = fd < 0 ? 0 : read(fd, text, TEXT_MAX - 1);
    if (fd >= 0)
        close(fd);
    const size_t size = got < 0 ? 0 : (size_t)got;
    text[size] = '\0';
    return size;
}

static uint64_t hash_of_file(const char *path)
{
    char text[TEXT_MAX];
    const size_t size = read_text(path, text);
    return size ? hash64(text, size, 0) : 0;
}

/* Reads two fields of /proc/PID/stat. The name before them may hold anything. */
static bool read_process(const char *path, uint64_t *flags, uint64_t *started)
{
    enum {
        FIELD_FLAGS = 9,
        FIELD_STARTED = 22
    };
    char text[TEXT_MAX];
    const char *at = read_text(path, text) ? strrchr(text, ')') : NULL;
    for (unsigned field = 3; at && field <= FIELD_STARTED; field++) {
        at = strchr(at + 1, ' ');
        if (at && (field == FIELD_FLAGS || field == FIELD_STARTED))
            *(field == FIELD_FLAGS ? flags : started) = strtoull(at, NULL, 10);
    }
    return at;
}

struct host host_identify(void)
{
    struct host host = {.machine = hash_of_file("/etc/machine-id"),
                        .boot = hash_of_file("/proc/sys/kernel/random/boot_id"),
                        .process = (uint64_t)getpid()};
    struct stat status;
    uint64_t flags;
    if (!stat("/proc/self/ns/pid", &status))
        host.pid_namespace = status.st_ino;
    read_process("/proc/self/stat", &flags, &host.started);
    gethostname(host.name, sizeof host.name - 1);
    for (char *at = host.name; *at; at++) {
        if (!isalnum((unsigned char)*at) && !strchr("-.", *at))
            *at = '_';
    }
    return host;
}

bool host_is_alive(const struct host *host)
{
    enum {
        EXITING = 0x4 /* the kernel's PF_EXITING, which a zombie has too */
    };
    char path[64];
    uint64_t flags = 0, started = 0;
    if (!host->process || host->process > INT32_MAX)
        return false;
    snprintf(path, sizeof path, "/proc/%" PRIu64 "/stat", host->process);
    if (read_process(path, &flags, &started))
        return started == host->started && !(flags & EXITING);
    return !kill((pid_t)host->process, 0) || errno != ESRCH;
}
