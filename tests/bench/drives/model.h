/*
 * How long a modelled drive takes, and in which order it works. The caller keeps the clock and the
 * bytes, and uses a drive from one thread.
 *
 * A hard drive has one head. It passes over a gap of up to MODEL_REACH ahead of it at its transfer
 * rate, and pays an access to get anywhere else, or for a flush that follows a write. It has no
 * write cache, no zones and no short seeks.
 */
#ifndef XORFS_TESTS_BENCH_DRIVES_MODEL_H
#define XORFS_TESTS_BENCH_DRIVES_MODEL_H

#include <stdbool.h>
#include <stdint.h>

enum {
    MODEL_REACH = 1 << 20,
    MODEL_OVERDUE_NS = 500 * 1000 * 1000 /* a request this old is passed over no longer */
};

struct model_speed {
    const char *name;
    uint64_t access_ns, byte_ns;
    bool has_head; /* without one, requests go in order and their access times overlap */
};

enum model_action {
    MODEL_READ,
    MODEL_WRITE,
    MODEL_FLUSH
};

struct model_request {
    enum model_action action;
    uint64_t offset, size;
    uint64_t arrival_ns;
    uint64_t due_ns; /* set by model_start */
    struct model_request *newer;
};

struct model_counters {
    uint64_t reads, writes, flushes, seeks, bytes_read, bytes_written, busy_ns;
};

/* Starts as zeros and a speed. The speed may change at any time. */
struct model_drive {
    const struct model_speed *speed;
    struct model_counters counters;
    struct model_request *oldest, *newest;
    uint64_t position, busy_until_ns;
    bool unflushed;
};

/* "hard", "slow" (a hard drive that takes ten times as long), "flash" or "instant", or else NULL.
 */
const struct model_speed *model_speed_named(const char *name);

/* The request stays the caller's, and must last until model_start returns it. */
void model_submit(struct model_drive *drive, struct model_request *request);

/* Takes and counts the next request, if one waits. Call it again once that one is due. */
struct model_request *model_start(struct model_drive *drive, uint64_t now_ns);

#endif
