#include "tests/support/codec_stripe.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "codec/bitmatrix.h"

enum {
    GUARD = 64,
    FILLER = 0xa5,
};

static void *must(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

uint64_t codec_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return *state >> 32;
}

struct xc_code *codec_make(const char *family, unsigned k, unsigned m, unsigned w)
{
    const struct xc_request request = {.family = family, .k = k, .m = m, .w = w};
    char message[XC_MAX_MESSAGE];
    struct xc_code *code;

    if (xc_code_create(&request, &code, message)) {
        fprintf(stderr, "%s\n", message);
        abort();
    }
    return code;
}

static void add_packets(uint8_t *restrict to, const uint8_t *restrict from, size_t group,
                        size_t length)
{
    for (size_t start = 0; start < length; start += group)
        for (size_t i = 0; i < XC_PACKET; i++)
            to[start + i] ^= from[start + i];
}

void codec_multiply(const struct xs_matrix *matrix, unsigned w, uint8_t *const *inputs,
                    uint8_t *const *outputs, size_t length)
{
    for (size_t row = 0; row < matrix->rows; row++) {
        if (row % w == 0)
            memset(outputs[row / w], 0, length);
        for (size_t column = 0; column < matrix->columns; column++)
            if (xs_matrix_get(matrix, row, column))
                add_packets(outputs[row / w] + row % w * XC_PACKET,
                            inputs[column / w] + column % w * XC_PACKET, w * XC_PACKET, length);
    }
}

static size_t data_cells(const struct codec_stripe *stripe)
{
    return stripe->shape->k * stripe->shape->substrips;
}

static void fill_random(uint8_t *bytes, size_t length, uint64_t *seed)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)(codec_random(seed) >> 24);
}

void codec_stripe_open(struct codec_stripe *stripe, struct xc_code *code, size_t groups,
                       size_t misalign)
{
    const struct xc_shape *shape = xc_code_shape(code);
    size_t count = (shape->k + shape->m) * shape->substrips, length = groups * shape->group;
    size_t size = 2 * count * (GUARD + length) + 2 * GUARD;
    uint64_t seed = 1;
    struct xs_matrix matrix;

    *stripe = (struct codec_stripe){
        .code = code,
        .shape = shape,
        .length = length,
        .cell_count = count,
        .cells = must(calloc(2 * count, sizeof *stripe->cells)),
        .memory = must(aligned_alloc(XC_PACKET, size)),
        .inputs = must(calloc(count, sizeof *stripe->inputs)),
        .outputs = must(calloc(count, sizeof *stripe->outputs)),
    };
    stripe->work = stripe->cells + count;
    memset(stripe->memory, FILLER, size);
    for (size_t i = 0; i < 2 * count; i++) {
        stripe->cells[i] = stripe->memory + misalign + GUARD + i * (GUARD + length);
        if (i < data_cells(stripe))
            fill_random(stripe->cells[i], length, &seed);
    }
    if (xc_bitmatrix_encoding(code, &matrix))
        abort();
    codec_multiply(&matrix, shape->w, stripe->cells, stripe->cells + data_cells(stripe), length);
    xs_matrix_free(&matrix);
}

void codec_stripe_close(struct codec_stripe *stripe)
{
    xc_code_free(stripe->code);
    free(stripe->cells);
    free(stripe->memory);
    free(stripe->inputs);
    free(stripe->outputs);
}

static bool fail(const struct codec_stripe *stripe, const char *what, uint32_t shards)
{
    fprintf(stderr, "%s %u+%u, w = %u, %zu bytes, shards %#x: %s\n", stripe->shape->family,
            stripe->shape->k, stripe->shape->m, stripe->shape->w, stripe->length, shards, what);
    return false;
}

static bool in_shards(const struct codec_stripe *stripe, uint32_t shards, size_t cell)
{
    assert(stripe->shape->substrips > 0);
    return shards >> (cell / stripe->shape->substrips) & 1;
}

static uint32_t parity_shards(const struct codec_stripe *stripe)
{
    return ((UINT32_C(1) << stripe->shape->m) - 1) << stripe->shape->k;
}

/* Makes the outputs the work cells of the shards, wiped. */
static void prepare_outputs(struct codec_stripe *stripe, uint32_t shards)
{
    for (size_t cell = 0, count = 0; cell < stripe->cell_count; cell++)
        if (in_shards(stripe, shards, cell))
            stripe->outputs[count++] = memset(stripe->work[cell], FILLER, stripe->length);
}

static bool work_is_right(const struct codec_stripe *stripe, uint32_t shards)
{
    size_t guarded = GUARD + stripe->length + GUARD;

    for (size_t cell = 0; cell < stripe->cell_count; cell++)
        if (in_shards(stripe, shards, cell) &&
            memcmp(stripe->work[cell] - GUARD, stripe->cells[cell] - GUARD, guarded) != 0)
            return fail(stripe, "wrong bytes", shards);
    return true;
}

static int encode(struct codec_stripe *stripe, uint8_t *const *data, uint8_t *const *parity)
{
    for (size_t cell = 0; cell < data_cells(stripe); cell++)
        stripe->inputs[cell] = data[cell];
    return xc_encode(stripe->code, stripe->inputs, parity, stripe->length);
}

bool codec_stripe_encodes(struct codec_stripe *stripe)
{
    prepare_outputs(stripe, parity_shards(stripe));
    if (encode(stripe, stripe->cells, stripe->outputs))
        return fail(stripe, "xc_encode failed", 0);
    return work_is_right(stripe, parity_shards(stripe));
}

uint64_t codec_stripe_digest(struct codec_stripe *stripe)
{
    uint64_t digest = UINT64_C(0xcbf29ce484222325);

    if (!codec_stripe_encodes(stripe))
        return 0;
    for (size_t cell = data_cells(stripe); cell < stripe->cell_count; cell++)
        for (size_t i = 0; i < stripe->length; i++)
            digest = (digest ^ stripe->work[cell][i]) * UINT64_C(0x100000001b3);
    return digest;
}

bool codec_stripe_recovers(struct codec_stripe *stripe, uint32_t lost, uint32_t wanted)
{
    struct xc_plan *plan;
    const uint32_t *cells;
    bool right = true;

    if (xc_plan_get(stripe->code, lost, wanted, &plan))
        return fail(stripe, "no plan", lost);
    for (size_t i = 0, count = xc_plan_inputs(plan, &cells); i < count; i++) {
        if (in_shards(stripe, lost, cells[i]) || (i > 0 && cells[i] <= cells[i - 1]))
            right = fail(stripe, "an input is lost or out of order", lost);
        stripe->inputs[i] = stripe->cells[cells[i]];
    }
    prepare_outputs(stripe, wanted);
    if (xc_plan_run(plan, stripe->inputs, stripe->outputs, stripe->length))
        right = fail(stripe, "xc_plan_run failed", lost);
    xc_plan_release(plan);
    return right && work_is_right(stripe, wanted);
}

static uint32_t one_of(uint32_t shards, uint64_t *seed)
{
    for (uint64_t skip = codec_random(seed) % (unsigned)__builtin_popcount(shards); skip; skip--)
        shards &= shards - 1;
    return shards & -shards;
}

/* Tries the patterns that add up to `more` shards below `limit` to those already lost. */
static bool recovers_supersets(struct codec_stripe *stripe, uint32_t lost, unsigned limit,
                               unsigned more, uint64_t *seed)
{
    for (unsigned shard = 0; more > 0 && shard < limit; shard++) {
        uint32_t pattern = lost | UINT32_C(1) << shard;

        if (!codec_stripe_recovers(stripe, pattern, pattern) ||
            !codec_stripe_recovers(stripe, pattern, one_of(pattern, seed)) ||
            !recovers_supersets(stripe, pattern, shard, more - 1, seed))
            return false;
    }
    return true;
}

bool codec_stripe_recovers_all(struct codec_stripe *stripe)
{
    const struct xc_shape *shape = stripe->shape;
    uint64_t seed = 1;

    return recovers_supersets(stripe, 0, shape->k + shape->m, shape->tolerance, &seed);
}

/* Starts from the stripe with one shard random, and updates that shard to the right bytes. */
static bool updates_shard(struct codec_stripe *stripe, unsigned shard)
{
    size_t substrips = stripe->shape->substrips;
    uint8_t *const *parity = stripe->work + data_cells(stripe);
    uint64_t seed = 2 + shard;

    for (size_t cell = 0; cell < data_cells(stripe); cell++) {
        if (cell / substrips == shard)
            fill_random(stripe->work[cell], stripe->length, &seed);
        else
            memcpy(stripe->work[cell], stripe->cells[cell], stripe->length);
    }
    if (encode(stripe, stripe->work, parity))
        return fail(stripe, "xc_encode failed", 0);
    for (size_t i = 0; i < substrips; i++) {
        stripe->inputs[i] = stripe->work[shard * substrips + i];
        stripe->inputs[substrips + i] = stripe->cells[shard * substrips + i];
    }
    if (xc_update(stripe->code, shard, stripe->inputs, stripe->inputs + substrips, parity,
                  stripe->length))
        return fail(stripe, "xc_update failed", UINT32_C(1) << shard);
    return work_is_right(stripe, parity_shards(stripe));
}

bool codec_stripe_updates(struct codec_stripe *stripe)
{
    for (unsigned shard = 0; shard < stripe->shape->k; shard++)
        if (!updates_shard(stripe, shard))
            return false;
    return true;
}
