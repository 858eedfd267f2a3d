/* Any bytes on the control socket: each line gives one object or one refusal, and then it ends. */
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/base/text.h"
#include "fs/control/wire.h"
#include "tests/fuzz/fuzz.h"

/* A client prints what it is told, so no control character may come through. */
static void check_message(json_t *message)
{
    const char *key;
    json_t *value;
    require(json_is_object(message));
    json_object_foreach (message, key, value) {
        char *shown = text_printable(json_is_string(value) ? json_string_value(value) : key);
        for (const char *at = shown; at && *at; at++)
            require((uint8_t)*at >= ' ');
        free(shown);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int ends[2];
    require(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    const ssize_t sent = send(ends[1], data, size, MSG_DONTWAIT);
    close(ends[1]);
    size_t lines = 0;
    for (ssize_t i = 0; i < sent; i++)
        lines += data[i] == '\n';

    struct wire_reader reader = {.fd = ends[0], .most = SIZE_MAX};
    json_t *message = NULL;
    for (; lines; lines--) {
        const int error = wire_receive(&reader, &message);
        require(error ? error == -EBADMSG && !message : !!message);
        if (message)
            check_message(message);
        json_decref(message);
    }
    require(wire_receive(&reader, &message) == -EPIPE);
    wire_reader_free(&reader);
    close(ends[0]);
    return 0;
}
