/* The sockets of an open pool, kept in step with its disks. One thread uses them at a time. */
#ifndef XORFS_CONTROL_LISTENERS_H
#define XORFS_CONTROL_LISTENERS_H

#include <jansson.h>
#include <poll.h>

#include "fs/control/address.h"
#include "fs/pool/pool.h"

enum {
    LISTENERS_KEYS_MAX = 2 * DISKS_MAX + 3,
    LISTENERS_SOCKETS_MAX = LISTENERS_KEYS_MAX * ADDRESS_SOCKETS
};

struct listeners {
    struct address_folder folder;
    struct listener_key {
        uint64_t key;
        int fds[ADDRESS_SOCKETS];
        bool wanted;
    } keys[LISTENERS_KEYS_MAX];
    size_t count;
    json_t *places; /* for the answer to "where" */
    bool holding;   /* any of them */
};

void listeners_open(struct listeners *listeners);
void listeners_close(struct listeners *listeners);

/* `directory` is NULL, and `device` 0, where there is no mount. */
void listeners_update(struct listeners *listeners, struct pool *pool, const char *directory,
                      dev_t device);

/* Fills in up to LISTENERS_MOST, and returns how many. */
size_t listeners_polls(const struct listeners *listeners, struct pollfd *polls);

#endif
