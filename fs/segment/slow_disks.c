/*
 * Going round slow disks. Decoding takes microseconds, so a user's read leaves out as many slow or
 * late disks as the parity allows. If decoding fails, last_resort.c reads them after all.
 */
#include "fs/base/clock.h"
#include "fs/segment/internal.h"

enum {
    LOOK_MS = 20
};

static struct disk *disk_of(const struct shards *shards, unsigned shard)
{
    return handle_disk(file_handle(shards->primary[shard]));
}

uint32_t shards_to_avoid(const struct segment *segment, const struct shards *shards, bool reading)
{
    uint32_t late = 0, slow = 0, weak = segment->row.suspect | shards->cut_short;
    for (unsigned i = 0; i < segment->row.shards; i++) {
        /* Parity is seldom read, so a slow disk gets its chance only with data. */
        const enum disk_pace pace = shards->primary[i]
                                        ? disk_pace(disk_of(shards, i), reading && i < segment->k)
                                        : DISK_PROMPT;
        weak |= shards->primary[i] ? 0 : bit(i);
        late |= pace == DISK_LATE ? bit(i) : 0;
        slow |= pace == DISK_SLOW ? bit(i) : 0;
    }
    uint32_t avoided = 0;
    for (uint32_t left = late; left || slow; left &= left - 1) {
        if (!left) {
            left = slow;
            slow = 0;
        }
        const uint32_t next = left & -left;
        if (bit_count(weak | avoided | next) <= segment->tolerance)
            avoided |= next;
    }
    return avoided;
}

void view_retry_cell(struct stripe_view *view, size_t cell)
{
    uint8_t *flags = &view->cells[cell];
    if ((*flags & (CELL_UNTRIED | CELL_LOST | CELL_GOOD)) != (CELL_UNTRIED | CELL_LOST))
        return;
    /* After an error it is read by itself. Otherwise it may be read with its neighbours. */
    const unsigned untried = *flags & CELL_UNREADABLE ? 0 : CELL_UNTRIED;
    *flags &= (uint8_t) ~(CELL_LOST | CELL_DISPLACED | CELL_UNREADABLE | untried);
}

void view_mark_avoided(struct stripe_view *view)
{
    struct view_work *work = view->work;
    const uint8_t settled = CELL_GOOD | CELL_LOST | CELL_DISPLACED | CELL_UNTRIED;
    for (uint32_t left = work->avoided | work->marked; left; left &= left - 1) {
        const unsigned shard = (unsigned)__builtin_ctz(left);
        for (size_t i = view_cell(view, shard, 0); i < view_cell(view, shard + 1, 0); i++) {
            if (work->avoided & bit(shard) && !(view->cells[i] & settled))
                view->cells[i] |= CELL_LOST | CELL_UNTRIED;
            else if (!(work->avoided & bit(shard)) && !(view->cells[i] & CELL_UNREADABLE))
                view_retry_cell(view, i);
        }
    }
    work->marked = work->avoided;
    work->any_lost |= work->avoided != 0;
}

void view_avoid_slow_disks(struct stripe_view *view)
{
    view->work->avoided = shards_to_avoid(view->segment, view->shards, true);
    view_mark_avoided(view);
}

/* Whether the view can do without every read of its own that is unfinished. */
static bool can_go_round(struct stripe_view *view, struct batch *batch)
{
    view->work->avoided = shards_to_avoid(view->segment, view->shards, false);
    for (unsigned shard = 0; shard < view->segment->row.shards; shard++) {
        unsigned queued = 0;
        for (size_t i = view_cell(view, shard, 0); i < view_cell(view, shard + 1, 0); i++)
            queued |= view->cells[i] & CELL_QUEUED ? view->cells[i] : 0u;
        if (!queued)
            continue;
        const bool from_spare = queued & CELL_DISPLACED;
        if (from_spare &&
            !batch_is_done(batch, handle_disk(file_handle(view->shards->spare[shard]))))
            return false;
        if (view->shards->primary[shard] && !(view->work->avoided & bit(shard)) &&
            !batch_is_done(batch, disk_of(view->shards, shard)))
            return false;
    }
    return true;
}

/*
 * The choice is made afresh while it waits. So if the parity's disk is late too, as when all drives
 * spin up, the first disks to answer are the ones that get used.
 */
bool gather_await_round(struct gather *gather, struct batch *batch)
{
    for (bool possible = false; !possible;) {
        if (batch_wait_prompt(batch))
            return false;
        possible = true;
        for (struct stripe_view *view = gather->views; view && possible; view = view->next)
            possible = can_go_round(view, batch);
        if (!possible && batch_wait_until(batch, clock_ms() + LOOK_MS))
            return false;
    }
    batch_cancel(batch);
    gather->detours--;
    return true;
}
