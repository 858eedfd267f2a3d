#include "tests/support/codec_suite.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "codec/routine.h"
#include "tests/support/codec_stripe.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

struct sample {
    const char *family;
    unsigned k, m, w;
};

bool codec_suite_can_run(enum xc_kernel kernel)
{
    if (kernel != XC_KERNEL_AVX2_COMPILED && kernel != XC_KERNEL_AVX512_COMPILED)
        return xc_kernel_supported(kernel);

    void *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    bool allowed = mprotect(page, 1, PROT_READ | PROT_EXEC) == 0;

    munmap(page, 1);
    return allowed && xc_kernel_supported(kernel);
}

static void open_on(struct codec_stripe *stripe, struct sample sample, enum xc_kernel kernel,
                    size_t groups, size_t misalign)
{
    struct xc_code *code = codec_make(sample.family, sample.k, sample.m, sample.w);
    struct xc_plan *plan;

    if (xc_code_set_kernel(code, kernel) || xc_plan_get(code, 1, 1, &plan) ||
        xc_plan_kernel(plan) != kernel) {
        fprintf(stderr, "%s does not run on %s\n", sample.family, xc_kernel_name(kernel));
        abort();
    }
    xc_plan_release(plan);
    codec_stripe_open(stripe, code, groups, misalign);
}

static bool check_patterns(enum xc_kernel kernel)
{
    static const struct sample samples[] = {
        {"cauchy", 1, 1, 0},
        {"cauchy", 1, 8, 0},
        {"cauchy", 2, 2, 0},
        {"cauchy", 31, 1, 0},
        {"cauchy", 4, 2, 0},
        {"cauchy", 6, 3, 0},
        {"cauchy", 10, 4, 0},
        {"cauchy", 3, 6, 0},
        {"cauchy", 4, 3, 8},
        {"cauchy", 3, 2, 16},
        {"reed-solomon", 7, 3, 0},
        {"reed-solomon", 4, 4, 0},
        {"blaum-roth", 6, 2, 0},
        {"liberation", 7, 2, 0},
        {"liber8tion", 8, 2, 0},
        {"evenodd", 7, 2, 0},
        {"rdp", 6, 2, 0},
        {"star", 7, 3, 0},
        {"z", 4, 2, 0},
        {"z", 4, 3, 0},
        {"gz", 2, 2, 0},
        {"gz", 4, 2, 0},
        {"gz", 6, 2, 0},
        {"gz", 4, 3, 0},
        {"gz", 2, 4, 0},
    };
    bool right = true;

    for (size_t i = 0; right && i < COUNT(samples); i++) {
        struct codec_stripe stripe;

        open_on(&stripe, samples[i], kernel, 5, i % 2 * 8);
        right = codec_stripe_encodes(&stripe) && codec_stripe_recovers_all(&stripe) &&
                codec_stripe_updates(&stripe);
        codec_stripe_close(&stripe);
    }
    return right;
}

static bool check_lengths(enum xc_kernel kernel)
{
    static const size_t misalignments[] = {0, 1, 8, 63};
    bool right = true;

    for (size_t groups = 0; right && groups <= 21; groups++) {
        for (size_t i = 0; right && i < COUNT(misalignments); i++) {
            struct codec_stripe stripe;

            open_on(&stripe, (struct sample){"cauchy", 6, 3, 0}, kernel, groups, misalignments[i]);
            right = codec_stripe_encodes(&stripe) && codec_stripe_recovers(&stripe, 0x43, 0x43) &&
                    (i > 0 || codec_stripe_updates(&stripe));
            codec_stripe_close(&stripe);
        }
    }
    return right;
}

/* The last spills, and has more cells than there are registers for their addresses. */
static bool check_large(enum xc_kernel kernel)
{
    static const struct {
        struct sample sample;
        size_t groups, misalign;
    } cases[] = {
        {{"cauchy", 3, 2, 0}, 9001, 0},
        {{"cauchy", 3, 2, 0}, 9001, 8},
        {{"cauchy", 12, 4, 4}, 2049, 0},
    };
    bool right = true;

    for (size_t i = 0; right && i < COUNT(cases); i++) {
        struct codec_stripe stripe;

        open_on(&stripe, cases[i].sample, kernel, cases[i].groups, cases[i].misalign);
        right = codec_stripe_encodes(&stripe) && codec_stripe_updates(&stripe);
        codec_stripe_close(&stripe);
    }
    return right;
}

/* These need the most registers and scratch memory. */
static bool check_widest(enum xc_kernel kernel)
{
    static const struct sample samples[] = {
        {"cauchy", 24, 8, 0},     {"cauchy", 24, 8, 16}, {"reed-solomon", 29, 3, 0},
        {"liberation", 30, 2, 0}, {"star", 29, 3, 0},    {"gz", 11, 2, 0},
        {"gz", 6, 3, 0},          {"gz", 3, 4, 0},
    };
    bool right = true;

    for (size_t i = 0; right && i < COUNT(samples); i++) {
        struct codec_stripe stripe;

        open_on(&stripe, samples[i], kernel, 1, 0);

        uint32_t first = (UINT32_C(1) << samples[i].m) - 1;
        uint32_t mixed = first << (samples[i].k - 1);
        right = codec_stripe_encodes(&stripe) && codec_stripe_recovers(&stripe, first, first) &&
                codec_stripe_recovers(&stripe, mixed, mixed) &&
                codec_stripe_recovers(&stripe, 2, 2);
        codec_stripe_close(&stripe);
    }
    return right;
}

enum {
    MAX_CELLS = 20,
    MAX_W = 5,
    MAX_OPS = 600,
    GROUPS = 13,
    MAX_LENGTH = GROUPS * MAX_W * XC_PACKET,
};

struct trial {
    unsigned w;
    struct xs_program program;
    struct xs_op ops[MAX_OPS];
    uint32_t outputs[MAX_CELLS * MAX_W];
    uint8_t cells[2 * MAX_CELLS][MAX_LENGTH];
};

/* Favours recent values, which makes chains; repeats and dead ops come by chance. */
static uint32_t pick_value(size_t count, uint64_t *seed)
{
    size_t range = codec_random(seed) % 2 && count > 4 ? 4 : count;

    return (uint32_t)(count - 1 - (codec_random(seed) * range >> 32));
}

static void draw_trial(struct trial *trial, uint64_t *seed)
{
    struct xs_program *program = &trial->program;

    trial->w = 1 + (unsigned)(codec_random(seed) % MAX_W);
    program->inputs = trial->w * (1 + codec_random(seed) % MAX_CELLS);
    program->output_count = trial->w * (1 + codec_random(seed) % MAX_CELLS);
    program->op_count = codec_random(seed) % MAX_OPS;
    program->op_count >>= codec_random(seed) % 6;
    program->ops = trial->ops;
    program->outputs = trial->outputs;
    for (size_t i = 0; i < program->op_count; i++) {
        trial->ops[i].a = pick_value(program->inputs + i, seed);
        trial->ops[i].b = pick_value(program->inputs + i, seed);
    }
    for (size_t i = 0; i < program->output_count; i++)
        trial->outputs[i] = codec_random(seed) % 16
                                ? pick_value(program->inputs + program->op_count, seed)
                                : XS_ZERO;
}

static bool trial_is_right(const struct trial *trial)
{
    const struct xs_program *program = &trial->program;
    uint8_t values[MAX_CELLS * MAX_W + MAX_OPS][XC_PACKET] = {{0}}, zero[XC_PACKET] = {0};
    size_t w = trial->w;

    for (size_t start = 0; start < GROUPS * w; start += w) {
        for (size_t i = 0; i < program->inputs; i++)
            memcpy(values[i], &trial->cells[i / w][(start + i % w) * XC_PACKET], XC_PACKET);
        for (size_t i = 0; i < program->op_count; i++)
            for (size_t at = 0; at < XC_PACKET; at++)
                values[program->inputs + i][at] =
                    values[trial->ops[i].a][at] ^ values[trial->ops[i].b][at];
        for (size_t i = 0; i < program->output_count; i++)
            if (memcmp(&trial->cells[MAX_CELLS + i / w][(start + i % w) * XC_PACKET],
                       trial->outputs[i] == XS_ZERO ? zero : values[trial->outputs[i]],
                       XC_PACKET) != 0)
                return false;
    }
    return true;
}

static void run_trial(struct trial *trial, enum xc_kernel kernel)
{
    union xc_pointer table[2 * MAX_CELLS + 1], *entry = table;
    struct xc_routine routine;

    if (xc_routine_build(&trial->program, trial->w, kernel, false, &routine) ||
        routine.kernel != kernel)
        abort();

    uint8_t *scratch = aligned_alloc(XC_PACKET, routine.scratch + XC_PACKET);
    for (size_t i = 0; i < trial->program.inputs / trial->w; i++)
        entry++->in = trial->cells[i];
    for (size_t i = 0; i < trial->program.output_count / trial->w; i++)
        entry++->out = memset(trial->cells[MAX_CELLS + i], 0x5a, MAX_LENGTH);
    entry->out = scratch;
    xc_routine_run(&routine, table, GROUPS * trial->w * XC_PACKET);
    xc_routine_free(&routine);
    free(scratch);
}

/* Programs with all that a scheduler or a saved schedule may hold. */
static bool check_programs(enum xc_kernel kernel)
{
    struct trial *trial = calloc(1, sizeof *trial);
    uint64_t seed = 1;
    bool right = trial != NULL;

    for (size_t i = 0; right && i < MAX_CELLS * MAX_LENGTH; i++)
        trial->cells[i / MAX_LENGTH][i % MAX_LENGTH] = (uint8_t)(codec_random(&seed) >> 24);
    for (unsigned round = 0; right && round < 500; round++) {
        draw_trial(trial, &seed);
        run_trial(trial, kernel);
        right = trial_is_right(trial);
        if (!right)
            fprintf(stderr, "random program %u gives wrong bytes\n", round);
    }
    free(trial);
    return right;
}

/* Parity bytes are on people's disks, and must be the same on every CPU and in every release. */
static bool check_digests(enum xc_kernel kernel)
{
    static const struct {
        struct sample sample;
        uint64_t digest;
    } pins[] = {
        {{"cauchy", 10, 4, 0}, 0xe6db5350ab6f1247},
        {{"reed-solomon", 6, 3, 0}, 0x7e1874875f642cb4},
        {{"reed-solomon", 10, 4, 0}, 0x1ac35f3960841d64},
        {{"blaum-roth", 6, 2, 0}, 0xf5b7132202f8a546},
        {{"liberation", 6, 2, 0}, 0x58074431a05afd82},
        {{"liber8tion", 8, 2, 0}, 0x2f3d2743d80b8b11},
        {{"evenodd", 6, 2, 0}, 0xcc630a7903b51a3d},
        {{"rdp", 6, 2, 0}, 0x807cc397fc618a10},
        {{"star", 6, 3, 0}, 0x1e557d9f4bf423ba},
        {{"z", 4, 3, 0}, 0xf72668b1db91e958},
        {{"gz", 4, 2, 0}, 0x7d42a572e23ba0d},
        {{"gz", 4, 3, 0}, 0xeaa0dd943644322a},
    };
    bool right = true;

    for (size_t i = 0; i < COUNT(pins); i++) {
        struct codec_stripe stripe;

        open_on(&stripe, pins[i].sample, kernel, 3, 0);

        uint64_t digest = codec_stripe_digest(&stripe);
        if (digest != pins[i].digest) {
            fprintf(stderr, "%s parity has digest %#" PRIx64 "\n", pins[i].sample.family, digest);
            right = false;
        }
        codec_stripe_close(&stripe);
    }
    return right;
}

const struct codec_check codec_suite[CODEC_CHECKS] = {
    {"every loss pattern of every family", check_patterns},
    {"lengths and alignments", check_lengths},
    {"cells too large for the caches", check_large},
    {"the widest codes", check_widest},
    {"random programs", check_programs},
    {"pinned parity", check_digests},
};
