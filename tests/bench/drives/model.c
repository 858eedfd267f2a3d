#include "tests/bench/drives/model.h"

#include <string.h>

#include "fs/base/bytes.h"

/* 5 ns a byte is 200 MB/s. */
static const struct model_speed speeds[] = {
    {.name = "hard", .access_ns = 8000000, .byte_ns = 5, .has_head = true},
    {.name = "slow", .access_ns = 80000000, .byte_ns = 50, .has_head = true},
    {.name = "flash", .access_ns = 100000, .byte_ns = 2},
    {.name = "instant"},
};

const struct model_speed *model_speed_named(const char *name)
{
    for (size_t i = 0; i < sizeof speeds / sizeof *speeds; i++) {
        if (!strcmp(speeds[i].name, name))
            return &speeds[i];
    }
    return NULL;
}

void model_submit(struct model_drive *drive, struct model_request *request)
{
    request->newer = NULL;
    if (drive->oldest)
        drive->newest->newer = request;
    else
        drive->oldest = request;
    drive->newest = request;
}

/* It wraps, so what lies behind the head is further than all that lies ahead, the lowest first. */
static uint64_t distance(const struct model_drive *drive, const struct model_request *request)
{
    return request->offset - drive->position;
}

/* Returns the request before the one whose turn it is, or NULL if that is the oldest. */
static struct model_request *before_next(const struct model_drive *drive, uint64_t now_ns)
{
    struct model_request *const oldest = drive->oldest, *chosen = NULL;
    if (!drive->speed->has_head || oldest->action == MODEL_FLUSH ||
        now_ns >= oldest->arrival_ns + MODEL_OVERDUE_NS)
        return NULL;
    uint64_t least = distance(drive, oldest);
    for (struct model_request *before = oldest; before->newer; before = before->newer) {
        if (before->newer->action != MODEL_FLUSH && distance(drive, before->newer) < least) {
            least = distance(drive, before->newer);
            chosen = before;
        }
    }
    return chosen;
}

/* These two return how long the drive can do nothing else. */
static uint64_t flush(struct model_drive *drive)
{
    const bool waits = drive->unflushed && drive->speed->has_head;
    drive->unflushed = false;
    drive->counters.flushes++;
    return waits ? drive->speed->access_ns : 0;
}

static uint64_t transfer(struct model_drive *drive, const struct model_request *request)
{
    const struct model_speed *speed = drive->speed;
    const uint64_t gap = distance(drive, request);
    uint64_t approach_ns = gap * speed->byte_ns;
    if (gap > MODEL_REACH) {
        approach_ns = speed->access_ns;
        drive->counters.seeks++;
    }
    if (request->action == MODEL_WRITE) {
        drive->unflushed = true;
        drive->counters.writes++;
        drive->counters.bytes_written += request->size;
    } else {
        drive->counters.reads++;
        drive->counters.bytes_read += request->size;
    }
    drive->position = request->offset + request->size;
    return (speed->has_head ? approach_ns : 0) + request->size * speed->byte_ns;
}

struct model_request *model_start(struct model_drive *drive, uint64_t now_ns)
{
    if (!drive->oldest)
        return NULL;
    struct model_request *const before = before_next(drive, now_ns);
    struct model_request **const link = before ? &before->newer : &drive->oldest;
    struct model_request *const request = *link;
    *link = request->newer;
    if (drive->newest == request)
        drive->newest = before;

    /* Not counted from now: a caller that is late must not make a drive with a queue slower. */
    const uint64_t start_ns = max_u64(drive->busy_until_ns, request->arrival_ns);
    const uint64_t work_ns =
        request->action == MODEL_FLUSH ? flush(drive) : transfer(drive, request);
    drive->counters.busy_ns += work_ns;
    drive->busy_until_ns = start_ns + work_ns;
    request->due_ns = drive->busy_until_ns + (drive->speed->has_head ? 0 : drive->speed->access_ns);
    return request;
}
