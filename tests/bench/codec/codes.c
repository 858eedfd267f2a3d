/* Prints the tables of docs/codes.md. The one argument is the time of each search, in ms. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/bench/codec/timing.h"
#include "tests/support/codec_stripe.h"

enum {
    STRIP_BYTES = 32768,
    BLOCK_BYTES = 4096,
    MAX_CODES = 10,
    /* A mean over many patterns gives each this share of a search. */
    PATTERN_SHARE = 50,
};

static unsigned search_ms = 1000;

/* NULL if the family does not serve the shape. */
static struct xc_code *make_code(const char *family, unsigned k, unsigned m)
{
    const struct xc_request request = {family, k, m, 0, search_ms, 1};
    struct xc_code *code;

    return xc_code_create(&request, &code, NULL) ? NULL : code;
}

static uint32_t first_shards(unsigned count)
{
    return (UINT32_C(1) << count) - 1;
}

static struct xc_plan *searched_plan(struct xc_code *code, uint32_t lost, unsigned ms)
{
    struct xc_plan *plan;

    require(!xc_plan_get(code, lost, lost, &plan), "xc_plan_get");
    xc_plan_release(plan);
    while (xc_code_improve(code, ms))
        continue;
    require(!xc_plan_get(code, lost, lost, &plan), "xc_plan_get");
    return plan;
}

/* The plan's XORs for one packet of every shard. */
static double xors_a_row(struct xc_code *code, uint32_t lost, unsigned ms)
{
    const struct xc_shape *shape = xc_code_shape(code);
    struct xc_plan *plan = searched_plan(code, lost, ms);
    double xors = (double)xc_plan_xors(plan) / (shape->w * shape->substrips);

    xc_plan_release(plan);
    return xors;
}

static double encoding_xors(struct xc_code *code)
{
    const struct xc_shape *shape = xc_code_shape(code);

    return xors_a_row(code, first_shards(shape->m) << shape->k, search_ms);
}

/* The mean over all losses of as many data shards as the code tolerates. */
static double decoding_xors(struct xc_code *code)
{
    const struct xc_shape *shape = xc_code_shape(code);
    double sum = 0, count = 0;

    for (uint32_t lost = 0; lost <= first_shards(shape->k); lost++) {
        if ((unsigned)__builtin_popcount(lost) == shape->tolerance) {
            sum += xors_a_row(code, lost, search_ms / PATTERN_SHARE);
            count++;
        }
    }
    return sum / count;
}

struct run {
    struct codec_stripe stripe;
    struct xc_plan *plan;
};

static void run_plan(void *context)
{
    struct run *run = context;

    require(!xc_plan_run(run->plan, run->stripe.inputs, run->stripe.outputs, run->stripe.length),
            "xc_plan_run");
}

/* The check leaves the plan's arguments in the stripe. */
static void aim(struct run *run, uint32_t lost)
{
    xc_plan_release(run->plan);
    run->plan = searched_plan(run->stripe.code, lost, search_ms);
    require(codec_stripe_recovers(&run->stripe, lost, lost), "wrong bytes");
}

enum {
    ENCODE,
    DECODE,
    REPAIR,
    TASKS
};

static void measure(struct run *runs, size_t count, double speeds[][TASKS])
{
    for (size_t task = 0; task < TASKS; task++) {
        struct timed timed[MAX_CODES];

        for (size_t i = 0; i < count; i++) {
            const struct xc_shape *shape = runs[i].stripe.shape;
            const uint32_t lost[TASKS] = {first_shards(shape->m) << shape->k,
                                          first_shards(shape->tolerance), 1};

            aim(&runs[i], lost[task]);
            timed[i] = (struct timed){run_plan, &runs[i], 0};
        }
        time_in_turns(timed, count);
        for (size_t i = 0; i < count; i++) {
            const struct codec_stripe *stripe = &runs[i].stripe;
            size_t data = stripe->shape->k * stripe->shape->substrips * stripe->length;

            speeds[i][task] = (double)data / timed[i].seconds / 1e9;
        }
    }
}

/* The run's plan is the repair of one data shard. */
static void print_code(const struct run *run, const double speeds[TASKS])
{
    const struct xc_shape *shape = run->stripe.shape;
    const uint32_t *cells;
    double reads = (double)xc_plan_inputs(run->plan, &cells) / (shape->k * shape->substrips);
    double encoding = encoding_xors(run->stripe.code), decoding = decoding_xors(run->stripe.code);

    printf("| %u+%u | `%s` | %u | %u | %.2f | %.2f | %.0f | %.0f | %.0f | %.3f |\n", shape->k,
           shape->m, shape->family, shape->w, shape->tolerance, encoding / shape->m,
           decoding / shape->tolerance, speeds[ENCODE], speeds[DECODE], speeds[REPAIR], reads);
    fflush(stdout);
}

static void print_shape(unsigned k, unsigned m)
{
    struct run runs[MAX_CODES] = {0};
    double speeds[MAX_CODES][TASKS];
    size_t count = 0;

    for (size_t f = 0; xc_family_name(f) && count < MAX_CODES; f++) {
        struct xc_code *code = make_code(xc_family_name(f), k, m);

        if (code) {
            const struct xc_shape *shape = xc_code_shape(code);
            size_t cell = shape->substrips > 1 ? BLOCK_BYTES : STRIP_BYTES;

            codec_stripe_open(&runs[count++].stripe, code, cell / shape->group, 0);
        }
    }
    measure(runs, count, speeds);
    for (size_t i = 0; i < count; i++) {
        print_code(&runs[i], speeds[i]);
        xc_plan_release(runs[i].plan);
        codec_stripe_close(&runs[i].stripe);
    }
}

int main(int argc, char **argv)
{
    if (argc > 1)
        search_ms = (unsigned)strtoul(argv[1], NULL, 10);
    print_cpu();
    printf(
        "\n| Shape | Code | w | Survives | Encode XORs | Decode XORs | Encode GB/s | Decode GB/s "
        "| Repair GB/s | Repair reads |\n|---|---|--:|--:|--:|--:|--:|--:|--:|--:|\n");
    print_shape(4, 2);
    print_shape(6, 3);
    print_shape(10, 4);
    return 0;
}
