/*
 * The listening sockets of an open pool, for each key in address.h. They follow the disks as those
 * come and go. There is no lock: only one thread uses them at a time.
 */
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
    json_t *places; /* the disks' directories, for the reply to "where" */
    bool holding;   /* the pool has a disk locked at one or more of them */
};

void listeners_open(struct listeners *listeners);
void listeners_close(struct listeners *listeners);

/*
 * Opens and closes sockets to match the pool. Without a mount, `directory` is NULL and `device` 0.
 */
void listeners_update(struct listeners *listeners, struct pool *pool, const char *directory,
                      dev_t device);

/* Fills in up to LISTENERS_SOCKETS_MAX entries, and returns how many. */
size_t listeners_polls(const struct listeners *listeners, struct pollfd *polls);

#endif
