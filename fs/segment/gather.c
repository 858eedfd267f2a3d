#include "fs/segment/gather.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/os/bulk.h"

/* One read of consecutive blocks. */
struct fetch {
    struct stripe_view *view;
    unsigned shard;
    uint32_t row, rows;
};

/* One batch of reads. It lives in that batch's memory, before the blocks. */
struct round {
    struct round *next;
    struct batch *batch;
};

struct stripe_view *gather_add(struct gather *gather, const struct segment *segment,
                               const struct shards *shards, const struct stripe *stripe)
{
    const size_t count = (size_t)segment->row.shards * stripe->rows;
    struct stripe_view *view = calloc(1, sizeof *view + count * (sizeof *view->blocks + 1));
    if (!view)
        return NULL;
    *view = (struct stripe_view){.segment = segment, .shards = shards, .stripe = *stripe};
    view->blocks = (const uint8_t **)(view + 1);
    view->cells = (uint8_t *)(view->blocks + count);
    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (shards->primary[i])
            continue;
        memset(view->cells + view_cell(view, i, 0),
               CELL_DISPLACED | (shards->spare[i] ? 0 : CELL_LOST), stripe->rows);
        view->any_lost |= !shards->spare[i];
    }
    *(gather->last ? &gather->last->next : &gather->views) = view;
    gather->last = view;
    return view;
}

void view_want_shards(struct stripe_view *view, uint32_t shards)
{
    const struct segment *segment = view->segment;
    if (shards >> segment->k & (bit(segment->m) - 1)) {
        view->wants_parity = true;
        shards |= bit(segment->k) - 1;
    }
    for (size_t i = 0; i < view_cell(view, view->segment->row.shards, 0); i++) {
        if (shards & bit((unsigned)(i / view->stripe.rows)))
            view->cells[i] |= CELL_WANTED;
    }
}

void gather_free(struct gather *gather)
{
    for (struct stripe_view *view = gather->views, *next; view; view = next) {
        next = view->next;
        bulk_free(view->decoded);
        bulk_free(view->found);
        bulk_free(view->encoded);
        free(view);
    }
    for (struct round *round = gather->rounds, *next; round; round = next) {
        next = round->next;
        batch_free(round->batch);
    }
    *gather = (struct gather){.store = gather->store, .bytes_read = gather->bytes_read};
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
    gather_free(other);
}

/* ---- Codewords ---- */

/*
 * A codeword is the blocks that are coded together: one row, or with a Z code one row of each
 * substrip. This walks a stripe's codewords that have wanted data which no file has.
 */
struct codeword {
    struct stripe_view *view;
    uint32_t substrips, spacing; /* rows from one substrip to the next */
    uint32_t next, row;
    uint32_t lost, wanted;
    struct xc_plan *plan; /* NULL if too much is lost */
    int error;
};

static struct codeword codeword_start(struct stripe_view *view)
{
    const uint32_t substrips = xc_code_shape(view->stripe.code)->substrips;
    return (struct codeword){
        .view = view, .substrips = substrips, .spacing = view->stripe.rows / substrips};
}

static size_t codeword_cell(const struct codeword *word, uint32_t codec_cell)
{
    return (size_t)codec_cell * word->spacing + word->row;
}

static void codeword_stop(struct codeword *word)
{
    if (word->plan)
        xc_plan_release(word->plan);
    word->plan = NULL;
}

static bool codeword_next(struct codeword *word)
{
    const struct stripe_view *view = word->view;
    while (view->any_lost && !word->error && word->next < word->spacing) {
        uint32_t lost = 0, wanted = 0;
        word->row = word->next++;
        for (unsigned shard = 0; shard < view->segment->row.shards; shard++) {
            for (uint32_t i = 0; i < word->substrips; i++) {
                const uint8_t cell = view->cells[codeword_cell(word, shard * word->substrips + i)];
                lost |= cell & CELL_LOST ? bit(shard) : 0;
                wanted |= cell & CELL_LOST && cell & CELL_WANTED ? bit(shard) : 0;
            }
        }
        wanted &= bit(view->segment->k) - 1;
        if (wanted && (lost != word->lost || wanted != word->wanted)) {
            codeword_stop(word);
            word->lost = lost;
            word->wanted = wanted;
            const int error = xc_plan_get(view->stripe.code, lost, wanted, &word->plan);
            word->plan = error ? NULL : word->plan;
            word->error = error == -EIO ? 0 : error;
        }
        if (wanted && word->plan)
            return true;
    }
    codeword_stop(word);
    return false;
}

/* ---- Reading ---- */

static void queue_cell(struct stripe_view *view, size_t cell)
{
    if (!(view->cells[cell] & (CELL_GOOD | CELL_LOST)))
        view->cells[cell] |= CELL_QUEUED;
}

static int queue_needs(struct stripe_view *view)
{
    const size_t count = view_cell(view, view->segment->row.shards, 0);
    for (size_t i = 0; i < count; i++) {
        if (view->cells[i] & (CELL_WANTED | CELL_NEEDED))
            queue_cell(view, i);
    }
    struct codeword word = codeword_start(view);
    while (codeword_next(&word)) {
        const uint32_t *inputs;
        for (size_t i = xc_plan_inputs(word.plan, &inputs); i-- > 0;)
            queue_cell(view, codeword_cell(&word, inputs[i]));
    }
    return word.error;
}

/* Finds the next read after *fetch, which starts with `view` set and the rest zero. */
static bool next_fetch(struct fetch *fetch)
{
    const uint8_t kind = CELL_QUEUED | CELL_DISPLACED | CELL_ALONE;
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
            while (!(cells[row] & CELL_ALONE) && row + fetch->rows < view->stripe.rows &&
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

static void fail_cell(struct stripe_view *view, unsigned shard, size_t cell, const struct op *op)
{
    uint8_t *flags = &view->cells[cell];
    const bool was_spare = *flags & CELL_DISPLACED;
    if (op->result >= 0)
        disk_count_error(op->disk, DISK_ERROR_CHECKSUM);
    if (!was_spare && handle_readable(file_handle(op->file)))
        view->damaged |= bit(shard);
    if (!was_spare && op->result < 0)
        *flags |= CELL_UNREADABLE;
    *flags |= CELL_DISPLACED;
    if (was_spare || !view->shards->spare[shard]) {
        *flags |= CELL_LOST;
        view->any_lost = true;
    }
}

/* Returns whether every block was sound. */
static bool judge_fetch(const struct fetch *fetch, const struct op *op)
{
    struct stripe_view *view = fetch->view;
    const size_t stride = segment_stride(view->segment, fetch->shard);
    const bool try_alone =
        op->result < 0 && fetch->rows > 1 && handle_readable(file_handle(op->file));
    bool sound = true;
    for (uint32_t i = 0; i < fetch->rows; i++) {
        const size_t cell = view_cell(view, fetch->shard, fetch->row + i);
        const uint8_t *block = (const uint8_t *)op->buffer + i * stride;
        const bool read = op->result >= (ssize_t)((i + 1) * stride);
        view->cells[cell] &= (uint8_t)~CELL_QUEUED;
        if (read && block_check(view->segment, fetch->shard,
                                view->stripe.first_row + fetch->row + i, block)) {
            view->blocks[cell] = block;
            view->cells[cell] |= CELL_GOOD;
            continue;
        }
        sound = false;
        if (read && !view->blocks[cell])
            view->blocks[cell] = block;
        if (try_alone)
            view->cells[cell] |= CELL_ALONE;
        else
            fail_cell(view, fetch->shard, cell, op);
    }
    return sound;
}

/* Reads all that is queued. Returns 1 if something failed, so that more may be needed. */
static int run_round(struct gather *gather)
{
    size_t count = 0, memory = 0;
    for (struct fetch fetch = {.view = gather->views}; next_fetch(&fetch); count++)
        memory += round_up(fetch_size(&fetch), 64);
    if (!count)
        return 0;
    const size_t head = round_up(sizeof(struct round), 64);
    struct batch *batch = batch_new(gather->store->set, count, head + memory);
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
    batch_wait(batch);

    bool sound = true;
    size_t index = 0;
    for (struct fetch fetch = {.view = gather->views}; next_fetch(&fetch);) {
        const struct op *op = batch_op(batch, index++);
        if (error_is_shortage((int)op->result))
            return (int)op->result;
        gather->bytes_read += op->result > 0 ? (uint64_t)op->result : 0;
        sound &= judge_fetch(&fetch, op);
    }
    return !sound;
}

/* ---- Decoding ---- */

/* Both arrays have room for every cell of a codeword. Advances *space past the blocks it makes. */
static int decode_codeword(const struct codeword *word, const uint8_t **inputs, uint8_t **outputs,
                           uint8_t **space)
{
    struct stripe_view *view = word->view;
    const struct segment *segment = view->segment;
    const uint32_t *cells;
    for (size_t i = xc_plan_inputs(word->plan, &cells); i-- > 0;)
        inputs[i] = view->blocks[codeword_cell(word, cells[i])];
    for (size_t i = 0; i < bit_count(word->wanted) * word->substrips; i++) {
        outputs[i] = *space;
        *space += view_stride(view);
    }
    const int error = xc_plan_run(word->plan, inputs, outputs, segment->row.block);
    for (unsigned shard = 0; shard < segment->row.shards && !error; shard++) {
        for (uint32_t i = 0; word->wanted & bit(shard) && i < word->substrips; i++) {
            const size_t cell = codeword_cell(word, shard * word->substrips + i);
            const uint32_t row = view->stripe.first_row + i * word->spacing + word->row;
            uint8_t *block = *outputs++;
            if (!block_check(segment, shard, row, block))
                continue;
            view->blocks[cell] = block;
            view->cells[cell] |= CELL_GOOD;
        }
    }
    return error;
}

static int decode(struct stripe_view *view)
{
    size_t blocks = 0;
    struct codeword word = codeword_start(view);
    while (codeword_next(&word))
        blocks += bit_count(word.wanted) * word.substrips;
    if (word.error || !blocks)
        return word.error;
    const size_t cells = view->segment->row.shards * word.substrips;
    const size_t size = blocks * view_stride(view);
    view->decoded = bulk_alloc(size + 2 * cells * sizeof(uint8_t *));
    if (!view->decoded)
        return -ENOMEM;
    const uint8_t **inputs = (const uint8_t **)(view->decoded + size);
    uint8_t **outputs = (uint8_t **)(view->decoded + size) + cells, *space = view->decoded;
    for (word = codeword_start(view); codeword_next(&word);)
        word.error = decode_codeword(&word, inputs, outputs, &space);
    return word.error;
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
        error = decode(view);
    for (struct stripe_view *view = gather->views; view && !error; view = view->next) {
        error = view->any_lost ? view_reconstruct(gather, view) : 0;
        if (!error && (view->wants_parity || view->found))
            error = view_encode(view);
    }
    return error;
}
