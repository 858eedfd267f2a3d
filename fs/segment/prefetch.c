#include "fs/segment/prefetch.h"

#include "fs/base/bytes.h"

/* A byte range of a shard file. It is empty while `end` is 0. */
struct span {
    uint64_t start, end;
};

/* The shards from which the wanted ones among the lost are decoded. */
static uint32_t decode_inputs(const struct stripe *stripe, uint32_t lost, uint32_t wanted)
{
    struct xc_plan *plan;
    if (!(wanted & lost) || xc_plan_get(stripe->code, lost, wanted & lost, &plan))
        return 0;
    const uint32_t *cells;
    uint32_t inputs = 0;
    for (size_t i = xc_plan_inputs(plan, &cells); i-- > 0;)
        inputs |= bit(cells[i] / xc_code_shape(stripe->code)->substrips);
    xc_plan_release(plan);
    return inputs;
}

static void add_stripe(const struct prefetch *prefetch, const struct stripe *stripe, uint32_t lost,
                       struct span *spans)
{
    const struct segment *segment = prefetch->segment;
    const uint64_t base = stripe->first_row * segment_row_bytes(segment);
    const uint64_t payload = segment_payload(segment), rows = stripe->rows;
    const uint64_t first = (max_u64(prefetch->position, base) - base) / payload;
    const uint64_t end =
        min_u64(div_up(prefetch->position + prefetch->length - base, payload), segment->k * rows);

    /* The blocks [first, end) count through the data shards. Parity takes all the data. */
    const uint32_t data = bit(segment->k) - 1;
    const uint32_t touched =
        (bit((unsigned)div_up(end, rows)) - 1) & ~(bit((unsigned)(first / rows)) - 1);
    const bool with_parity = prefetch->wanted & ((bit(segment->m) - 1) << segment->k);
    const uint32_t wanted = with_parity ? prefetch->wanted | data : prefetch->wanted & touched;
    const uint32_t whole = (with_parity ? wanted : 0) | decode_inputs(stripe, lost, wanted & data);

    for (unsigned i = 0; i < segment->row.shards; i++) {
        if (!((wanted | whole) & ~lost & bit(i)))
            continue;
        const uint64_t from = whole & bit(i) ? 0 : max_u64(first, i * rows) - i * rows;
        const uint64_t to = whole & bit(i) ? rows : min_u64(end - i * rows, rows);
        const uint64_t at = stripe_offset(segment, stripe, i), stride = segment_stride(segment, i);
        spans[i].start = spans[i].end ? spans[i].start : at + from * stride;
        spans[i].end = at + to * stride;
    }
}

void segment_prefetch(struct batch *batch, const struct prefetch *prefetch)
{
    const struct segment *segment = prefetch->segment;
    const struct shards *shards = prefetch->shards;
    uint32_t lost =
        prefetch->priority == PRIORITY_UPKEEP ? 0 : shards_to_avoid(segment, shards, false);
    for (unsigned i = 0; i < segment->row.shards; i++)
        lost |= shards->primary[i] || shards->spare[i] ? 0 : bit(i);

    const uint64_t row_bytes = segment_row_bytes(segment);
    const uint64_t end = div_up(prefetch->position + prefetch->length, row_bytes);
    struct span spans[XC_MAX_SHARDS] = {{0}};
    struct stripe stripe;
    for (uint64_t row = prefetch->position / row_bytes;
         row < end && segment_locate(segment, row, &stripe); row = stripe.first_row + stripe.rows)
        add_stripe(prefetch, &stripe, lost, spans);

    for (unsigned i = 0; i < segment->row.shards; i++) {
        struct file *file = shards->primary[i] ? shards->primary[i] : shards->spare[i];
        if (spans[i].end > spans[i].start && file_can_prefetch(file))
            batch_prefetch(batch, file, spans[i].start, spans[i].end - spans[i].start,
                           prefetch->priority);
    }
}
