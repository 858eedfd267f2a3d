/*
 * The control socket's addresses and messages.
 *
 * Whoever has a pool open listens on an abstract socket for each path that names it: its config,
 * its mount point and its disks. So a command finds it without touching a disk, which may hang.
 * Each address ends in a random part, so that nobody can take it first, and both ends check the
 * other's user. A message is one JSON object on one line.
 */
#ifndef XORFS_MOUNT_WIRE_H
#define XORFS_MOUNT_WIRE_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    WIRE_REQUEST_MAX = 1 << 16
};

uint64_t wire_key(const char *path);

/* Both return a descriptor. The second accepts a listener run by root, this user or `owner`. */
int wire_listen(uint64_t key);
int wire_connect(const char *path, uid_t owner);

bool wire_peer_allowed(int fd, uid_t owner);

/* Takes the caller's reference to the message, which may be NULL for want of memory. */
int wire_send(int fd, json_t *message);

struct wire_reader {
    int fd;
    size_t most; /* bytes in a message */
    char *buffer;
    size_t used, room;
};

/* -EPIPE at the end, -EINTR after a signal, -EBADMSG for anything but an object. */
int wire_receive(struct wire_reader *reader, json_t **message);
void wire_reader_free(struct wire_reader *reader);

#endif
