/*
 * Telling a slow disk from a busy pool. A call is late if it takes several times as long as such
 * calls take on the other disks, and a disk is slow if that happens again and again.
 */
#include <inttypes.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/disk/internal.h"

enum {
    NS_A_MS = 1000000,
    LATE_FACTOR = 4,
    SCORE_SLOW = 4,
    SCORE_MAX = 6,
    /* A sync after more bytes than this measures those, and not the drive. */
    SMALL_SYNC = 2 << 20,
    /* A read is not given up for another disk's sooner than this. */
    OVERDUE_LEAST_MS = 100,
    RETRY_MS = 5000,
    REPORT_MS = 3600000
};

/* A sound hard drive stays within these, so it is not slow even beside flash drives. */
static const uint64_t late_least_ms[TIMINGS] = {
    [TIMING_READ] = 50, [TIMING_PREFETCH] = 150, [TIMING_SYNC] = 120};

/* The median over the other disks that have made such calls, or 0. */
static uint64_t typical_of_others(const struct disk *disk, enum timing timing)
{
    const struct disks *set = disk->set;
    uint64_t sorted[DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < set->count; i++) {
        const struct disk *other = set->disks[i];
        const uint64_t typical = other->pace.typical_ns[timing];
        if (other == disk || !typical || !handle_readable(other->handle))
            continue;
        size_t at = count++;
        for (; at && sorted[at - 1] > typical; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = typical;
    }
    return count ? sorted[(count - 1) / 2] : 0;
}

static uint64_t late_after_ns(const struct disk *disk, enum timing timing)
{
    return max_u64(late_least_ms[timing] * NS_A_MS, LATE_FACTOR * typical_of_others(disk, timing));
}

static void set_slow(struct disk *disk, bool slow, uint64_t took_ns)
{
    struct pace *pace = &disk->pace;
    const uint64_t now = clock_ms();
    disk->slow = slow;
    disk->set->generation++;
    pace->tried_at = now;
    if (!slow || disk->set->silent || (pace->reported_at && now - pace->reported_at < REPORT_MS))
        return;
    pace->reported_at = now;
    report(disks_listener(disk->set), EVENT_DISK_SLOW,
           "disk %s is much slower than the others: a call took %" PRIu64
           " ms. Reads go round it. Check its drive and its cable.",
           disk->path, took_ns / NS_A_MS);
}

/* Whether the call's time says anything about the drive. */
static bool is_telling(struct disk *disk, const struct runner *runner, uint64_t took_ns)
{
    if (runner->timing == TIMING_PREFETCH)
        return took_ns > NS_A_MS;
    if (runner->timing == TIMING_READ)
        return true;
    const uint64_t written = disk->written, since = written - min_u64(written, disk->pace.synced);
    disk->pace.synced = written;
    return since && since <= SMALL_SYNC;
}

void pace_record(struct disk *disk, const struct runner *runner)
{
    lock_assert_held(&disk->set->lock);
    struct pace *pace = &disk->pace;
    const uint64_t now = clock_ns(), took = max_u64(now - runner->started_ns, 1);
    if (!is_telling(disk, runner, took))
        return;

    /* One outlier, such as a spin-up, must not become the standard that others are judged by. */
    const uint64_t late = late_after_ns(disk, runner->timing);
    uint64_t *typical = &pace->typical_ns[runner->timing];
    const uint64_t capped = min_u64(took, 2 * max_u64(late, *typical));
    *typical = *typical ? (7 * *typical + capped) / 8 : capped;

    /* Calls that waited together count once. A read beside a prefetch mostly waits for that. */
    const bool overlaps = runner->started_ns < pace->scored_ns;
    const bool trails = runner->timing == TIMING_READ && disk->queues[QUEUE_READS].background;
    if (overlaps || trails || (took > late / 2 && took <= late))
        return;
    pace->scored_ns = now;
    if (took > late)
        pace->score += pace->score < SCORE_MAX;
    else
        pace->score -= pace->score > 0;
    if (disk->slow ? !pace->score : pace->score >= SCORE_SLOW)
        set_slow(disk, !disk->slow, took);
}

bool pace_is_late(const struct disk *disk)
{
    lock_assert_held(&disk->set->lock);
    const struct queue *queue = &disk->queues[QUEUE_READS];
    const uint64_t now = queue->running ? clock_ns() : 0;
    for (size_t i = 0; i < READ_RUNNERS && queue->running; i++) {
        const struct runner *runner = &queue->runners[i];
        const uint64_t age = runner->busy ? now - runner->started_ns : 0;
        if (age > OVERDUE_LEAST_MS * NS_A_MS &&
            age > late_after_ns(disk, runner->timing ? runner->timing : TIMING_READ))
            return true;
    }
    return false;
}

bool disk_is_slow(struct disk *disk)
{
    return disk->slow;
}

enum disk_pace disk_pace(struct disk *disk, bool reading)
{
    if (!disk->slow && !disk->reading)
        return DISK_PROMPT;
    lock_acquire(&disk->set->lock);
    enum disk_pace pace = pace_is_late(disk) ? DISK_LATE : disk->slow ? DISK_SLOW : DISK_PROMPT;
    if (pace == DISK_SLOW && reading && clock_ms() - disk->pace.tried_at >= RETRY_MS) {
        disk->pace.tried_at = clock_ms();
        pace = DISK_PROMPT;
    }
    lock_release(&disk->set->lock);
    return pace;
}
