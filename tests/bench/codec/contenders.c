#include "tests/bench/codec/contenders.h"

#include <stdlib.h>
#include <string.h>

#include <isa-l/erasure_code.h>
#include <jerasure.h>

#include <cauchy.h>

#include "tests/bench/codec/timing.h"

enum {
    MAX_ELEMENTS = XC_MAX_SHARDS * XC_MAX_SHARDS,
    ISAL_TABLE_BYTES = 32,
    JERASURE_W = 4,
    JERASURE_MAX_PACKET = 4096,
};

static void *allocate(size_t size)
{
    void *memory = aligned_alloc(XC_PACKET, size + -size % XC_PACKET);

    require(memory != NULL, "out of memory");
    return memory;
}

static int output_count(const struct job *job)
{
    return (int)(job->lost ? job->lost : job->m);
}

struct ours {
    const struct job *job;
    const uint8_t *inputs[XC_MAX_SHARDS];
};

static void *ours_prepare(struct job *job)
{
    struct ours *ours = allocate(sizeof *ours);

    job->length -= job->length % xc_code_shape(job->code)->group;
    ours->job = job;
    memcpy(ours->inputs, job->inputs, job->k * sizeof *job->inputs);
    return ours;
}

/* The plan is looked up on every call, as a store does for every stripe. */
static void ours_run(void *state)
{
    const struct ours *ours = state;
    const struct job *job = ours->job;
    uint32_t lost = (UINT32_C(1) << job->lost) - 1;
    struct xc_plan *plan;

    if (!lost) {
        require(!xc_encode(job->code, ours->inputs, job->outputs, job->length), "xc_encode");
        return;
    }
    require(!xc_plan_get(job->code, lost, lost, &plan), "xc_plan_get");
    require(!xc_plan_run(plan, ours->inputs, job->outputs, job->length), "xc_plan_run");
    xc_plan_release(plan);
}

struct isal {
    unsigned char tables[XC_MAX_SHARDS * XC_MAX_PARITY * ISAL_TABLE_BYTES];
    const struct job *job;
};

static void *isal_prepare(struct job *job)
{
    struct isal *isal = allocate(sizeof *isal);
    unsigned char generator[MAX_ELEMENTS], inverse[MAX_ELEMENTS];
    int k = (int)job->k;

    gf_gen_cauchy1_matrix(generator, k + (int)job->m, k);
    if (job->lost)
        require(!gf_invert_matrix(&generator[job->lost * job->k], inverse, k), "ISA-L's inverse");
    ec_init_tables(k, output_count(job), job->lost ? inverse : &generator[k * k], isal->tables);
    isal->job = job;
    return isal;
}

static void isal_run(void *state)
{
    struct isal *isal = state;
    const struct job *job = isal->job;

    ec_encode_data((int)job->length, (int)job->k, output_count(job), isal->tables, job->inputs,
                   job->outputs);
}

/* Jerasure as the papers use it: a good Cauchy matrix, its smart schedule and large packets. */
struct jerasure {
    const struct job *job;
    int **schedule;
    int packet;
    char *inputs[XC_MAX_SHARDS], *outputs[XC_MAX_PARITY];
};

static void *jerasure_prepare(struct job *job)
{
    struct jerasure *jerasure = allocate(sizeof *jerasure);
    int k = (int)job->k, rows = output_count(job), packet = (int)job->length / JERASURE_W;
    int *elements = cauchy_good_general_coding_matrix(k, (int)job->m, JERASURE_W);
    int erased[XC_MAX_SHARDS] = {0}, survivors[XC_MAX_SHARDS], inverse[MAX_ELEMENTS];

    for (unsigned shard = 0; shard < job->lost; shard++)
        erased[shard] = 1;
    require(elements && !jerasure_make_decoding_matrix(k, (int)job->m, JERASURE_W, elements, erased,
                                                       inverse, survivors),
            "Jerasure's matrices");

    int *bits = jerasure_matrix_to_bitmatrix(k, rows, JERASURE_W, job->lost ? inverse : elements);
    jerasure->job = job;
    jerasure->schedule = jerasure_smart_bitmatrix_to_schedule(k, rows, JERASURE_W, bits);
    jerasure->packet = packet < JERASURE_MAX_PACKET ? packet : JERASURE_MAX_PACKET;
    memcpy(jerasure->inputs, job->inputs, job->k * sizeof *job->inputs);
    memcpy(jerasure->outputs, job->outputs, (size_t)rows * sizeof *job->outputs);
    free(bits);
    free(elements);
    return jerasure;
}

static void jerasure_run(void *state)
{
    struct jerasure *jerasure = state;
    const struct job *job = jerasure->job;

    jerasure_schedule_encode((int)job->k, output_count(job), JERASURE_W, jerasure->schedule,
                             jerasure->inputs, jerasure->outputs, (int)job->length,
                             jerasure->packet);
}

static void jerasure_finish(void *state)
{
    struct jerasure *jerasure = state;

    jerasure_free_schedule(jerasure->schedule);
    free(jerasure);
}

static void *no_coding_prepare(struct job *job)
{
    return memcpy(allocate(sizeof *job), job, sizeof *job);
}

/* One strip after another in address order, with ordinary stores: what caches like best. */
#ifdef __x86_64__
__attribute__((target_clones("avx512f", "default")))
#endif
static void
no_coding_run(void *state)
{
    typedef uint64_t line __attribute__((vector_size(XC_PACKET), may_alias));
    const struct job *job = state;
    size_t lines = job->length / XC_PACKET;
    line even = {0}, odd = {0};

    for (unsigned shard = 0; shard < job->k; shard++) {
        const line *input = (const line *)job->inputs[shard];

        for (size_t i = 0; i < lines; i += 4) {
            even ^= input[i] ^ input[i + 1];
            odd ^= input[i + 2] ^ input[i + 3];
        }
    }
    for (int shard = 0; shard < output_count(job); shard++) {
        line *output = (line *)job->outputs[shard];

        for (size_t i = 0; i < lines; i += 2) {
            output[i] = even;
            output[i + 1] = odd;
        }
    }
}

const struct contender contenders[CONTENDERS] = {
    [OURS] = {"xorfs", ours_prepare, ours_run, free},
    [ISAL] = {"ISA-L", isal_prepare, isal_run, free},
    [JERASURE] = {"Jerasure", jerasure_prepare, jerasure_run, jerasure_finish},
    [NO_CODING] = {"no coding", no_coding_prepare, no_coding_run, free},
};
