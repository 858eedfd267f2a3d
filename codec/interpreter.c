#include "codec/interpreter.h"

#include <errno.h>
#include <stdlib.h>

/* The groups that one dispatch of a step covers. Their packets are summed in registers. */
enum {
    BATCH = 4,
    WIDE_BATCH = 8,
};

struct place {
    struct xc_operand operand;
    uint32_t uses_left;
};

/* Scratch memory is laid out like cells of WIDE_BATCH groups, so all operands have one stride. */
struct scratch {
    struct xc_operand *vacant;
    size_t vacant_count;
    uint32_t packets;
};

static struct xc_operand packet_operand(size_t packet, unsigned w)
{
    return (struct xc_operand){(uint32_t)(packet / w), (uint32_t)(packet % w * XC_PACKET)};
}

static struct xc_operand take_scratch(struct scratch *scratch, struct xc_script *script, unsigned w)
{
    if (scratch->vacant_count)
        return scratch->vacant[--scratch->vacant_count];

    struct xc_operand fresh = packet_operand(scratch->packets++, w);
    size_t start = fresh.cell * WIDE_BATCH * script->group;

    script->scratch = start + WIDE_BATCH * script->group;
    return (struct xc_operand){(uint32_t)script->cells, (uint32_t)start + fresh.offset};
}

static void write_steps(const struct xc_sums *sums, unsigned w, struct place *places,
                        struct scratch *scratch, struct xc_script *script)
{
    for (size_t i = 0; i < sums->inputs; i++)
        places[i].operand = packet_operand(i, w);
    for (size_t i = 0; i < sums->term_count; i++)
        places[sums->terms[i]].uses_left++;

    for (size_t i = 0; i < sums->count; i++) {
        const struct xc_sum *sum = &sums->sums[i];

        for (size_t term = sum->first; term < sum->first + sum->count; term++) {
            struct place *source = &places[sums->terms[term]];

            script->sources[term] = source->operand;
            if (--source->uses_left == 0 && source->operand.cell == script->cells)
                scratch->vacant[scratch->vacant_count++] = source->operand;
        }
        struct xc_operand target = sum->output == XC_NONE
                                       ? take_scratch(scratch, script, w)
                                       : packet_operand(sums->inputs + sum->output, w);
        places[sums->inputs + i].operand = target;
        script->steps[i] = (struct xc_step){target, sum->count};
    }
}

int xc_script_build(const struct xc_sums *sums, unsigned w, struct xc_script *script)
{
    struct place *places = calloc(sums->inputs + sums->count, sizeof *places);
    struct scratch scratch = {.vacant = calloc(sums->count, sizeof *scratch.vacant)};
    int error = -ENOMEM;

    *script = (struct xc_script){
        .group = w * XC_PACKET,
        .cells = (sums->inputs + sums->outputs) / w,
        .step_count = sums->count,
        .steps = calloc(sums->count, sizeof *script->steps),
        .sources = calloc(sums->term_count + 1, sizeof *script->sources),
    };
    if (places && scratch.vacant && script->steps && script->sources) {
        write_steps(sums, w, places, &scratch, script);
        error = 0;
    }
    free(places);
    free(scratch.vacant);
    if (error)
        xc_script_free(script);
    return error;
}

void xc_script_free(struct xc_script *script)
{
    free(script->steps);
    free(script->sources);
    *script = (struct xc_script){0};
}

/* One step over `groups` groups. It is inlined where that number is a constant. */
struct dispatch {
    uint8_t *target;
    const union xc_pointer *table;
    const struct xc_operand *sources, *end;
    size_t group, groups;
};

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

/*
 * Compilers split a vector type that is wider than the CPU's through memory, so each width has a
 * function of its own, and this is their body.
 */
#define SUM_IN_VECTORS(step, width)                                                                \
    typedef uint64_t vector __attribute__((vector_size(width), aligned(1), may_alias));            \
    const size_t lanes = XC_PACKET / (width), count = (step).groups * lanes;                       \
    vector sums[WIDE_BATCH * XC_PACKET / (width)];                                                 \
                                                                                                   \
    UNROLL for (size_t i = 0; i < count; i++) sums[i] = (vector){0};                               \
    for (const struct xc_operand *from = (step).sources; from < (step).end; from++) {              \
        const uint8_t *source = (step).table[from->cell].in + from->offset;                        \
                                                                                                   \
        UNROLL for (size_t i = 0; i < count; i++) sums[i] ^=                                       \
            ((const vector *)(source + i / lanes * (step).group))[i % lanes];                      \
    }                                                                                              \
    UNROLL for (size_t i = 0; i < count;                                                           \
                i++)((vector *)((step).target + i / lanes * (step).group))[i % lanes] = sums[i]

INLINE size_t run_batches(const struct xc_script *script, union xc_pointer *table, size_t length,
                          size_t groups, void (*sum)(struct dispatch))
{
    const struct xc_step *last = script->steps + script->step_count;
    size_t group = script->group, batch = groups * group;

    for (; length >= batch; length -= batch) {
        const struct xc_operand *sources = script->sources;

        for (const struct xc_step *step = script->steps; step < last; step++) {
            const struct xc_operand *end = sources + step->source_count;
            uint8_t *target = table[step->target.cell].out + step->target.offset;

            sum((struct dispatch){target, table, sources, end, group, groups});
            sources = end;
        }
        for (size_t cell = 0; cell < script->cells; cell++)
            table[cell].in += batch;
    }
    return length;
}

INLINE void sum_portable(struct dispatch step)
{
    SUM_IN_VECTORS(step, 16);
}

static void run_portable(const struct xc_script *script, union xc_pointer *table, size_t length)
{
    length = run_batches(script, table, length, BATCH, sum_portable);
    run_batches(script, table, length, 1, sum_portable);
}

#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f")))

AVX2 INLINE void sum_avx2(struct dispatch step)
{
    SUM_IN_VECTORS(step, 32);
}

AVX2 static void run_avx2(const struct xc_script *script, union xc_pointer *table, size_t length)
{
    length = run_batches(script, table, length, BATCH, sum_avx2);
    run_batches(script, table, length, 1, sum_avx2);
}

AVX512 INLINE void sum_avx512(struct dispatch step)
{
    SUM_IN_VECTORS(step, 64);
}

AVX512 static void run_avx512(const struct xc_script *script, union xc_pointer *table,
                              size_t length)
{
    length = run_batches(script, table, length, WIDE_BATCH, sum_avx512);
    length = run_batches(script, table, length, BATCH, sum_avx512);
    run_batches(script, table, length, 1, sum_avx512);
}
#endif

void xc_script_run(const struct xc_script *script, enum xc_kernel kernel, union xc_pointer *table,
                   size_t length)
{
    switch (kernel) {
#ifdef __x86_64__
    case XC_KERNEL_AVX2:
        run_avx2(script, table, length);
        break;
    case XC_KERNEL_AVX512:
        run_avx512(script, table, length);
        break;
#endif
    default:
        run_portable(script, table, length);
    }
}
