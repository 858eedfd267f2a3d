/* The control socket's messages: one JSON object on one line. Both ends check the other's user. */
#ifndef XORFS_CONTROL_WIRE_H
#define XORFS_CONTROL_WIRE_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    WIRE_REQUEST_MAX = 1 << 16
};

/* Whether the other end is root, this user or `owner`. */
bool wire_peer_allowed(int fd, uid_t owner);

/* Takes the caller's reference to the message. NULL, as from a failed json_pack, gives -ENOMEM. */
int wire_send(int fd, json_t *message);

struct wire_reader {
    int fd;
    size_t most; /* the limit on a message's size */
    char *buffer;
    size_t used, capacity;
};

/* Reads one message. -EPIPE at the end, -EINTR after a signal, -EBADMSG if it is no JSON object. */
int wire_receive(struct wire_reader *reader, json_t **message);
void wire_reader_free(struct wire_reader *reader);

#endif
