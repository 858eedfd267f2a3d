#include "fs/mount/wire.h"

#include <errno.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "fs/base/hash.h"

#define PREFIX "xorfs/%016" PRIx64 "/"

uint64_t wire_key(const char *path)
{
    return hash64(path, strlen(path), 0) | 1;
}

static socklen_t abstract_address(const char *name, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    const size_t length = strnlen(name, sizeof address->sun_path - 1);
    memcpy(address->sun_path + 1, name, length);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

int wire_listen(uint64_t key)
{
    uint64_t salt;
    if (getentropy(&salt, sizeof salt))
        return -errno;
    char name[64];
    struct sockaddr_un address;
    snprintf(name, sizeof name, PREFIX "%016" PRIx64, key, salt);
    const socklen_t size = abstract_address(name, &address);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;
    if (!bind(fd, (const struct sockaddr *)&address, size) && !listen(fd, 64))
        return fd;
    const int error = -errno;
    close(fd);
    return error;
}

bool wire_peer_allowed(int fd, uid_t owner)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
           (peer.uid == 0 || peer.uid == geteuid() || peer.uid == owner);
}

static int try_connect(const char *name, uid_t owner)
{
    struct sockaddr_un address;
    const socklen_t size = abstract_address(name, &address);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -ENOENT;
    /* Bounds the wait for a listener that never accepts. */
    const struct timeval patience = {.tv_sec = 2};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (!connect(fd, (const struct sockaddr *)&address, size) && wire_peer_allowed(fd, owner))
        return fd;
    close(fd);
    return -ENOENT;
}

int wire_connect(const char *path, uid_t owner)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -ENOENT;
    char prefix[64], line[512];
    snprintf(prefix, sizeof prefix, " @" PREFIX, wire_key(path));
    int fd = -ENOENT;
    while (fd < 0 && fgets(line, sizeof line, sockets)) {
        line[strcspn(line, "\n")] = '\0';
        const char *name = strstr(line, prefix);
        if (name)
            fd = try_connect(name + 2, owner);
    }
    fclose(sockets);
    return fd;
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
    if (reader->used == reader->room) {
        const size_t room = 2 * reader->room + 4096;
        char *grown = realloc(reader->buffer, room);
        if (!grown)
            return -ENOMEM;
        reader->buffer = grown;
        reader->room = room;
    }
    const ssize_t got =
        read(reader->fd, reader->buffer + reader->used, reader->room - reader->used);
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
    reader->used = reader->room = 0;
}
