/* Identifies a process by machine, boot and pid, so that another can tell whether it still runs. */
#ifndef XORFS_OS_HOST_H
#define XORFS_OS_HOST_H

#include <stdbool.h>
#include <stdint.h>

enum {
    HOST_NAME_SIZE = 65
};

/* A field is 0, or empty, where it cannot be found out. */
struct host {
    uint64_t machine, boot; /* hashes of the machine's id and of this boot's */
    uint64_t pid_namespace;
    uint64_t process, started; /* a process id is used again, but not with the same start time */
    char name[HOST_NAME_SIZE]; /* of letters, digits and "-._" only */
};

struct host host_identify(void);

/* For a process of this boot and namespace. False only if it is known to have ended. */
bool host_is_alive(const struct host *host);

#endif
