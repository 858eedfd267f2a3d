#include "fs/control/wire.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

bool wire_peer_allowed(int fd, uid_t owner)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
           (peer.uid == 0 || peer.uid == geteuid() || peer.uid == owner);
}

static int send_bytes(int fd, const char *bytes, size_t size)
{
    while (size) {
        const ssize_t sent = send(fd, bytes, size, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return -errno;
        bytes += sent < 0 ? 0 : sent;
        size -= sent < 0 ? 0 : (size_t)sent;
    }
    return 0;
}

int wire_send(int fd, json_t *message)
{
    char *text = message ? json_dumps(message, JSON_COMPACT) : NULL;
    json_decref(message);
    if (!text)
        return -ENOMEM;
    const size_t length = strlen(text);
    text[length] = '\n';
    const int error = send_bytes(fd, text, length + 1);
    free(text);
    return error;
}

static int read_more(struct wire_reader *reader)
{
    if (reader->used >= reader->most)
        return -EBADMSG;
    if (reader->used == reader->capacity) {
        const size_t capacity = 2 * reader->capacity + 4096;
        char *grown = realloc(reader->buffer, capacity);
        if (!grown)
            return -ENOMEM;
        reader->buffer = grown;
        reader->capacity = capacity;
    }
    const ssize_t got =
        read(reader->fd, reader->buffer + reader->used, reader->capacity - reader->used);
    if (got <= 0)
        return got < 0 && errno == EINTR ? -EINTR : -EPIPE;
    reader->used += (size_t)got;
    return 0;
}

int wire_receive(struct wire_reader *reader, json_t **message)
{
    const char *end = NULL;
    for (size_t seen = 0; !end;) {
        const int error = seen == reader->used ? read_more(reader) : 0;
        if (error)
            return error;
        end = memchr(reader->buffer + seen, '\n', reader->used - seen);
        seen = reader->used;
    }
    const size_t length = (size_t)(end - reader->buffer);
    *message = json_loadb(reader->buffer, length, 0, NULL);
    reader->used -= length + 1;
    memmove(reader->buffer, end + 1, reader->used);
    if (json_is_object(*message))
        return 0;
    json_decref(*message);
    *message = NULL;
    return -EBADMSG;
}

void wire_reader_free(struct wire_reader *reader)
{
    free(reader->buffer);
    reader->buffer = NULL;
    reader->used = reader->capacity = 0;
}
