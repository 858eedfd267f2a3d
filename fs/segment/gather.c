#include "fs/segment/gather.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/os/bulk.h"
#include "fs/segment/internal.h"

/* One read of consecutive blocks. */
struct fetch {
    struct stripe_view *view;
    unsigned shard;
    uint32_t row, rows;
};

/* One batch of reads. The struct lies at the start of the batch's memory, before the blocks. */
struct round {
    struct round *next;
    struct batch *batch;
};

struct gather *gather_new(struct disks *set)
{
    struct gather *gather = malloc(sizeof *gather);
    if (gather)
        *gather = (struct gather){.set = set};
    return gather;
}

void gather_hurry(struct gather *gather)
{
    enum {
        DETOURS = 4
    };
    gather->detours = DETOURS;
}

const struct stripe_view *gather_views(const struct gather *gather)
{
    return gather->views;
}

uint64_t gather_bytes_read(const struct gather *gather)
{
    return gather->bytes_read;
}

struct stripe_view *gather_add(struct gather *gather, const struct segment *segment,
                               const struct shards *shards, const struct stripe *stripe)
{
    const size_t count = (size_t)segment->row.shards * stripe->rows;
    struct stripe_view *view =
        calloc(1, sizeof *view + sizeof *view->work + count * (sizeof *view->blocks + 1));
    if (!view)
        return NULL;
    *view = (struct stripe_view){.segment = segment, .shards = shards, .stripe = *stripe};
    view->work = (struct view_work *)(view + 1);
    view->blocks = (const uint8_t **)(view->work + 1);
    view->cells = (uint8_t *)(view->blocks + count);
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (shards->primary[i])
            continue;
        memset(view->cells + view_cell(view, i, 0),
               CELL_DISPLACED | (shards->spare[i] ? 0 : CELL_LOST), stripe->rows);
        view->work->any_lost |= !shards->spare[i];
    }
    if (gather->detours)
        view_avoid_slow_disks(view);
    *(gather->last ? &gather->last->next : &gather->views) = view;
    gather->last = view;
    return view;
}

void view_want_cells(struct stripe_view *view, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        view->cells[i] |= CELL_WANTED;
}

void view_want_shards(struct stripe_view *view, uint32_t shards)
{
    const struct segment *segment = view->segment;
    if (shards >> segment->k & (bit(segment->m) - 1)) {
        view->work->wants_parity = true;
        shards |= bit(segment->k) - 1;
    }
    for (size_t i = 0; i < view_cell(view, view->segment->row.shards, 0); i++) {
        if (shards & bit((unsigned)(i / view->stripe.rows)))
            view->cells[i] |= CELL_WANTED;
    }
}

static void free_contents(struct gather *gather)
{
    for (struct stripe_view *view = gather->views, *next; view; view = next) {
        next = view->next;
        bulk_free(view->work->decoded);
        bulk_free(view->work->reconstructed);
        bulk_free(view->work->encoded);
        free(view);
    }
    for (struct round *round = gather->rounds, *next; round; round = next) {
        next = round->next;
        batch_free(round->batch);
    }
}

void gather_free(struct gather *gather)
{
    free_contents(gather);
    free(gather);
}

void gather_absorb(struct gather *gather, struct gather *other)
{
    while (other->rounds) {
        struct round *round = other->rounds;
        other->rounds = round->next;
        round->next = gather->rounds;
        gather->rounds = round;
    }
    gather->bytes_read += other->bytes_read;
    free_contents(other);
}

/* ---- Reading ---- */

static int queue_needs(struct stripe_view *view)
{
    const size_t count = view_cell(view, view->segment->row.shards, 0);
    for (size_t i = 0; i < count; i++) {
        if (view->cells[i] & (CELL_WANTED | CELL_NEEDED))
            view_queue_cell(view, i);
    }
    return view_queue_decode_inputs(view);
}

/* Finds the next read after *fetch, which starts with `view` set and the rest zero. */
static bool next_fetch(struct fetch *fetch)
{
    const uint8_t kind = CELL_QUEUED | CELL_DISPLACED | CELL_UNTRIED;
    uint32_t row = fetch->row + fetch->rows;
    for (; fetch->view; fetch->view = fetch->view->next, fetch->shard = 0) {
        const struct stripe_view *view = fetch->view;
        for (; fetch->shard < view->segment->row.shards; fetch->shard++, row = 0) {
            const uint8_t *cells = view->cells + view_cell(view, fetch->shard, 0);
            while (row < view->stripe.rows && !(cells[row] & CELL_QUEUED))
                row++;
            if (row == view->stripe.rows)
                continue;
            fetch->row = row;
            fetch->rows = 1;
            while (!(cells[row] & CELL_UNTRIED) && row + fetch->rows < view->stripe.rows &&
                   (cells[row + fetch->rows] & kind) == (cells[row] & kind))
                fetch->rows++;
            return true;
        }
    }
    return false;
}

static size_t fetch_size(const struct fetch *fetch)
{
    return fetch->rows * segment_stride(fetch->view->segment, fetch->shard);
}

static void start_fetch(struct batch *batch, const struct fetch *fetch, uint8_t *buffer)
{
    const struct stripe_view *view = fetch->view;
    const bool spare = view->cells[view_cell(view, fetch->shard, fetch->row)] & CELL_DISPLACED;
    batch_read(batch, (spare ? view->shards->spare : view->shards->primary)[fetch->shard], buffer,
               fetch_size(fetch),
               stripe_offset(view->segment, &view->stripe, fetch->shard) +
                   fetch->row * segment_stride(view->segment, fetch->shard));
}

/* The file that was read has no valid block. The spare is next; after that the cell is lost. */
static void fail_cell(struct stripe_view *view, unsigned shard, size_t cell, const struct op *op)
{
    uint8_t *flags = &view->cells[cell];
    const bool was_spare = *flags & CELL_DISPLACED;
    if (op->result >= 0)
        disk_count_error(op_disk(op), DISK_ERROR_CHECKSUM);
    if (!was_spare && handle_readable(file_handle(op_file(op))))
        view->damaged |= bit(shard);
    if (!was_spare && op->result < 0)
        *flags |= CELL_UNREADABLE;
    *flags |= CELL_DISPLACED;
    if (was_spare || !view->shards->spare[shard]) {
        *flags |= CELL_LOST;
        view->work->any_lost = true;
    }
}

/* Checks the blocks that a read gave, and updates their cells. Returns whether all were valid. */
static bool verify_fetch(const struct fetch *fetch, const struct op *op, bool exhaustive)
{
    struct stripe_view *view = fetch->view;
    const size_t stride = segment_stride(view->segment, fetch->shard);
    const bool cancelled = op->result == -ECANCELED;
    const bool untried =
        op->result < 0 && fetch->rows > 1 && handle_readable(file_handle(op_file(op)));
    bool valid = true;
    for (uint32_t i = 0; i < fetch->rows; i++) {
        const size_t cell = view_cell(view, fetch->shard, fetch->row + i);
        const uint8_t *block = (const uint8_t *)op_buffer(op) + i * stride;
        const bool read = op->result >= (ssize_t)((i + 1) * stride);
        view->cells[cell] &= (uint8_t)~CELL_QUEUED;
        if (read && block_check(view->segment, fetch->shard,
                                view->stripe.first_row + fetch->row + i, block)) {
            view->blocks[cell] = block;
            view->cells[cell] |= CELL_GOOD;
            continue;
        }
        valid = false;
        if (read && !view->blocks[cell])
            view->blocks[cell] = block;
        if (cancelled)
            continue;
        /* Each retry of a bad sector can take a drive many seconds, so decoding comes first. */
        if (!untried || (!exhaustive && !view->shards->spare[fetch->shard]))
            fail_cell(view, fetch->shard, cell, op);
        view->cells[cell] &= (uint8_t)~CELL_UNTRIED;
        if (untried)
            view->cells[cell] |= CELL_UNTRIED;
    }
    return valid;
}

/* Reads all queued cells at once. Returns 1 if some failed or other disks are now to be used. */
static int run_round(struct gather *gather)
{
    size_t count = 0, memory = 0;
    for (struct fetch fetch = {.view = gather->views}; next_fetch(&fetch); count++)
        memory += round_up(fetch_size(&fetch), 64);
    if (!count)
        return 0;
    const size_t head = round_up(sizeof(struct round), 64);
    struct batch *batch = batch_new(gather->set, count, head + memory);
    if (!batch)
        return -ENOMEM;
    struct round *round = (struct round *)batch_memory(batch);
    *round = (struct round){.next = gather->rounds, .batch = batch};
    gather->rounds = round;
    uint8_t *buffer = batch_memory(batch) + head;
    for (struct fetch fetch = {.view = gather->views}; next_fetch(&fetch);) {
        start_fetch(batch, &fetch, buffer);
        buffer += round_up(fetch_size(&fetch), 64);
    }
    const bool detoured = gather->detours && gather_await_round(gather, batch);
    batch_wait(batch);

    bool valid = true;
    size_t index = 0;
    for (struct fetch fetch = {.view = gather->views}; next_fetch(&fetch);) {
        const struct op *op = batch_op(batch, index++);
        if (error_is_shortage((int)op->result))
            return (int)op->result;
        gather->bytes_read += op->result > 0 ? (uint64_t)op->result : 0;
        valid &= verify_fetch(&fetch, op, gather->exhaustive);
    }
    for (struct stripe_view *view = gather->views; view && detoured; view = view->next)
        view_mark_avoided(view);
    return !valid || detoured;
}

int gather_read(struct gather *gather)
{
    int result = 1;
    while (result > 0) {
        result = 0;
        for (struct stripe_view *view = gather->views; view && !result; view = view->next)
            result = queue_needs(view);
        if (!result)
            result = run_round(gather);
    }
    return result;
}

int gather_run(struct gather *gather)
{
    int error = gather_read(gather);
    for (struct stripe_view *view = gather->views; view && !error; view = view->next)
        error = view_decode(view);
    for (struct stripe_view *view = gather->views; view && !error; view = view->next) {
        error = view->work->any_lost ? view_reconstruct(gather, view) : 0;
        if (!error && (view->work->wants_parity || view->work->reconstructed))
            error = view_encode(view);
    }
    return error;
}
