/* The codec beside ISA-L and Jerasure, on one core. See docs/performance.md. */
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/bench/codec/contenders.h"
#include "tests/bench/codec/timing.h"
#include "tests/support/codec_stripe.h"

#ifndef ISAL_VERSION
#define ISAL_VERSION "unknown"
#endif

enum {
    ENCODE,
    DECODE,
    REPAIR,
    TASKS
};
enum {
    SHAPES = 5,
    MAX_STRIPS = 16
};

static const char *const task_names[TASKS] = {"encode", "decode m", "repair 1"};
static const unsigned shapes[SHAPES][2] = {{4, 2}, {6, 3}, {8, 3}, {10, 4}, {10, 6}};

struct options {
    enum xc_kernel kernel;
    unsigned search_ms;
    size_t strip_count, strips[MAX_STRIPS]; /* KiB */
};

/* Data, parity and restored data, each strip allocated alone as in ISA-L's own benchmark. */
struct buffers {
    size_t count;
    uint8_t *strips[XC_MAX_SHARDS + XC_MAX_PARITY];
};

static void allocate_buffers(struct buffers *buffers, unsigned k, unsigned m, size_t length)
{
    uint64_t seed = 1;

    buffers->count = k + 2 * m;
    for (size_t i = 0; i < buffers->count; i++) {
        uint8_t *strip = buffers->strips[i] = aligned_alloc(XC_PACKET, length);

        require(strip != NULL, "out of memory");
        for (size_t at = 0; at < length; at += sizeof seed) {
            codec_random(&seed);
            memcpy(strip + at, &seed, sizeof seed);
        }
    }
}

static struct job job_for(struct xc_code *code, struct buffers *buffers, unsigned lost,
                          size_t length)
{
    unsigned k = xc_code_shape(code)->k, m = xc_code_shape(code)->m;
    uint8_t **strips = buffers->strips;

    return (struct job){k, m, lost, length, strips + lost, strips + k + (lost ? m : 0), code};
}

static size_t run_once(const struct contender *contender, struct job job)
{
    void *state = contender->prepare(&job);

    for (unsigned i = 0; i < job.m; i++)
        memset(job.outputs[i], 0, job.length);
    contender->run(state);
    contender->finish(state);
    return job.length;
}

/* Restoring m data shards reads all the parity, so a round trip checks the encoder too. */
static void verify(const struct contender *contender, struct job encode, struct job decode)
{
    run_once(contender, encode);

    size_t length = run_once(contender, decode);
    for (unsigned i = 0; i < decode.lost; i++)
        require(memcmp(decode.outputs[i], encode.inputs[i], length) == 0, contender->name);
}

/* Gives each contender's GB/s of data: k strips a run, whatever the task. */
static void measure(struct xc_code *code, struct buffers *buffers, unsigned lost, size_t length,
                    double speeds[CONTENDERS])
{
    struct job jobs[CONTENDERS];
    struct timed timed[CONTENDERS];

    for (size_t i = 0; i < CONTENDERS; i++) {
        if (i != NO_CODING)
            verify(&contenders[i], job_for(code, buffers, 0, length),
                   job_for(code, buffers, lost ? lost : xc_code_shape(code)->m, length));
        jobs[i] = job_for(code, buffers, lost, length);
        timed[i] = (struct timed){contenders[i].run, contenders[i].prepare(&jobs[i]), 0};
    }
    time_in_turns(timed, CONTENDERS);
    for (size_t i = 0; i < CONTENDERS; i++) {
        speeds[i] = (double)(jobs[i].k * jobs[i].length) / timed[i].seconds / 1e9;
        contenders[i].finish(timed[i].context);
    }
}

static struct xc_code *make_code(const struct options *options, unsigned k, unsigned m)
{
    const struct xc_request request = {"cauchy", k, m, 0, options->search_ms, 1};
    const uint32_t patterns[] = {1, (UINT32_C(1) << m) - 1};
    struct xc_code *code;
    struct xc_plan *plan;

    require(!xc_code_create(&request, &code, NULL), "xc_code_create");
    require(!xc_code_set_kernel(code, options->kernel), "this CPU lacks that kernel");
    for (size_t i = 0; i < 2; i++) {
        require(!xc_plan_get(code, patterns[i], patterns[i], &plan), "xc_plan_get");
        require(xc_plan_kernel(plan) == options->kernel, "executable memory is denied");
        xc_plan_release(plan);
    }
    while (options->search_ms && xc_code_improve(code, options->search_ms))
        continue;
    return code;
}

static void print_row(const char *shape, const char *task, size_t kib, const double *speeds)
{
    printf("%-6s %-9s %9zu %9.1f %9.1f %9.1f %9.1f %9.2f %11.2f\n", shape, task, kib, speeds[OURS],
           speeds[ISAL], speeds[JERASURE], speeds[NO_CODING], speeds[OURS] / speeds[ISAL],
           speeds[OURS] / speeds[JERASURE]);
    fflush(stdout);
}

/* Adds the shape's share to the logarithm of each geometric mean. */
static void run_shape(const struct options *options, unsigned k, unsigned m,
                      double (*logs)[TASKS][CONTENDERS])
{
    struct xc_code *code = make_code(options, k, m);
    const unsigned lost[TASKS] = {[DECODE] = m, [REPAIR] = 1};
    char name[32];

    snprintf(name, sizeof name, "%u+%u", k, m);
    for (size_t strip = 0; strip < options->strip_count; strip++) {
        size_t length = options->strips[strip] << 10;
        struct buffers buffers;

        allocate_buffers(&buffers, k, m, length);
        for (size_t task = 0; task < TASKS; task++) {
            double speeds[CONTENDERS];

            measure(code, &buffers, lost[task], length, speeds);
            print_row(name, task_names[task], options->strips[strip], speeds);
            for (size_t i = 0; i < CONTENDERS; i++)
                logs[strip][task][i] += log(speeds[i]) / SHAPES;
        }
        for (size_t i = 0; i < buffers.count; i++)
            free(buffers.strips[i]);
    }
    xc_code_free(code);
}

static enum xc_kernel find_kernel(const char *name)
{
    for (enum xc_kernel kernel = XC_KERNEL_COUNT; kernel-- > 0;)
        if (name ? strcmp(name, xc_kernel_name(kernel)) == 0 : xc_kernel_supported(kernel))
            return kernel;
    require(false, "no such kernel");
    return XC_KERNEL_PORTABLE;
}

static struct options parse_options(int argc, char **argv)
{
    struct options options = {find_kernel(NULL), 1000, 6, {4, 32, 128, 1024, 4096, 16384}};
    const char *usage = "usage: speed [-k KERNEL] [-s SEARCH_MS] [STRIP_KIB...], in powers of two";

    for (int option; (option = getopt(argc, argv, "k:s:")) != -1;) {
        require(option != '?', usage);
        if (option == 'k')
            options.kernel = find_kernel(optarg);
        else
            options.search_ms = (unsigned)strtoul(optarg, NULL, 10);
    }
    if (optind < argc)
        options.strip_count = 0;
    for (int i = optind; i < argc; i++) {
        size_t kib = strtoul(argv[i], NULL, 10);

        require(options.strip_count < MAX_STRIPS && kib && kib <= 1 << 20 && !(kib & (kib - 1)),
                usage);
        options.strips[options.strip_count++] = kib;
    }
    return options;
}

int main(int argc, char **argv)
{
    const struct options options = parse_options(argc, argv);
    double logs[MAX_STRIPS][TASKS][CONTENDERS] = {{{0}}};

    print_cpu();
    printf("ISA-L %s; xorfs on kernel %s with searches of %u ms; GB/s of data on one core\n\n",
           ISAL_VERSION, xc_kernel_name(options.kernel), options.search_ms);
    printf("%-6s %-9s %9s %9s %9s %9s %9s %9s %11s\n", "shape", "task", "strip KiB", "xorfs",
           "ISA-L", "Jerasure", "no coding", "vs ISA-L", "vs Jerasure");
    for (size_t i = 0; i < SHAPES; i++)
        run_shape(&options, shapes[i][0], shapes[i][1], logs);

    printf("\nGeometric means over the shapes\n");
    for (size_t task = 0; task < TASKS; task++) {
        for (size_t strip = 0; strip < options.strip_count; strip++) {
            double means[CONTENDERS];

            for (size_t i = 0; i < CONTENDERS; i++)
                means[i] = exp(logs[strip][task][i]);
            print_row("mean", task_names[task], options.strips[strip], means);
        }
    }
    return 0;
}
