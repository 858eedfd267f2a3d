/*
 * The degraded read: decoding wanted data whose block is missing or bad from the stripe's other
 * shards. The codec's plan says which blocks that takes, and gather.c reads them.
 */
#include <errno.h>

#include "fs/os/bulk.h"
#include "fs/segment/internal.h"

/*
 * A codeword is the blocks that are coded together: one row, or with a Z code one row of each
 * substrip. This iterates over the codewords of a stripe in which wanted data is lost.
 */
struct codeword {
    struct stripe_view *view;
    uint32_t substrips, spacing; /* rows from one substrip to the next */
    uint32_t next, row;
    uint32_t lost, wanted; /* masks of shards, for which `plan` was made */
    struct xc_plan *plan;  /* NULL if too much is lost */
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

/* Steps to the next codeword that has lost wanted data and can be decoded. False at the end. */
static bool codeword_next(struct codeword *word)
{
    const struct stripe_view *view = word->view;
    while (view->work->any_lost && !word->error && word->next < word->spacing) {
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

int view_queue_decode_inputs(struct stripe_view *view)
{
    struct codeword word = codeword_start(view);
    while (codeword_next(&word)) {
        const uint32_t *inputs;
        for (size_t i = xc_plan_inputs(word.plan, &inputs); i-- > 0;)
            view_queue_cell(view, codeword_cell(&word, inputs[i]));
    }
    return word.error;
}

/* Each array can hold every cell of a codeword. Advances *space past the decoded blocks. */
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

int view_decode(struct stripe_view *view)
{
    size_t blocks = 0;
    struct codeword word = codeword_start(view);
    while (codeword_next(&word))
        blocks += bit_count(word.wanted) * word.substrips;
    if (word.error || !blocks)
        return word.error;
    const size_t cells = view->segment->row.shards * word.substrips;
    const size_t size = blocks * view_stride(view);
    view->work->decoded = bulk_alloc(size + 2 * cells * sizeof(uint8_t *));
    if (!view->work->decoded)
        return -ENOMEM;
    const uint8_t **inputs = (const uint8_t **)(view->work->decoded + size);
    uint8_t **outputs = (uint8_t **)(view->work->decoded + size) + cells,
            *space = view->work->decoded;
    for (word = codeword_start(view); codeword_next(&word);)
        word.error = decode_codeword(&word, inputs, outputs, &space);
    return word.error;
}
