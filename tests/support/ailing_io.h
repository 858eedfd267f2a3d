/*
 * Real I/O on a fixture's disks, as if each were a hard drive that may be slow, stall or have bad
 * sectors. Only shard files are affected. It records what each disk is asked for.
 */
#ifndef XORFS_TESTS_AILING_IO_H
#define XORFS_TESTS_AILING_IO_H

#include <stdatomic.h>

#include "fs/os/io.h"

enum {
    AILING_DISKS = 8,
    AILING_BAD_BYTES = 8
};

struct ailing_disk {
    /* Such calls wait until this is cleared, or for ten seconds. */
    atomic_bool reads_stall, opens_stall, creates_stall;
    atomic_uint read_ms;
    atomic_uint_fast64_t bad_end; /* reads that start after the header and before this fail */
    atomic_uint_fast64_t bad_bytes[AILING_BAD_BYTES]; /* so do those of these offsets, but for 0 */

    atomic_uint stalled; /* calls that are waiting now */
    atomic_uint_fast64_t failed_reads, bytes_read, prefetches, bytes_prefetched;
};

struct ailing_io {
    struct io io;
    struct ailing_io *self;
    struct ailing_disk disks[AILING_DISKS];
    atomic_bool gave_up; /* a stall lasted its ten seconds */
};

/* Without `prefetching`, the disks are like those behind FUSE, on which it is of no use. */
void ailing_io_init(struct ailing_io *ailing, bool prefetching);

/* Ends every stall, and zeroes the counters. */
void ailing_io_reset(struct ailing_io *ailing);

/* The disk of a path in a fixture's shards/ folders, or NULL. */
struct ailing_disk *ailing_disk_of(struct ailing_io *ailing, const char *path);

#endif
