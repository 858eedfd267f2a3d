/* Real I/O that is counted, and may be slowed. Nothing is ever served from a cache without waiting.
 */
#ifndef XORFS_TESTS_WATCHED_IO_H
#define XORFS_TESTS_WATCHED_IO_H

#include <stdatomic.h>

#include "fs/os/io.h"

enum watched_call {
    WATCHED_OPEN,
    WATCHED_READ,
    WATCHED_WRITE,
    WATCHED_SYNC,
    WATCHED_OTHER,
    WATCHED_CALLS
};

struct watched_io {
    struct io io;
    struct watched_io *self;
    atomic_uint delay_ms; /* added to every call */
    /* The next calls of this kind wait until `quorum` of them are under way, or for ten seconds. */
    atomic_int gathered;
    atomic_uint quorum, arrived;
    atomic_bool gave_up;
    atomic_uint_fast64_t calls[WATCHED_CALLS], bytes_read;
};

void watched_io_init(struct watched_io *watched);
void watched_io_gather(struct watched_io *watched, enum watched_call call, unsigned quorum);

/* Whether the calls last asked for did come together. */
bool watched_io_met(const struct watched_io *watched);

#endif
