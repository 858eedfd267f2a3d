/* The public calls that work through a code's plans. */
#include <errno.h>
#include <stdlib.h>

#include "codec/code.h"
#include "codec/program.h"

int xc_plan_get(struct xc_code *code, uint32_t lost, uint32_t wanted, struct xc_plan **plan)
{
    const struct xc_shape *shape = xc_code_shape(code);

    if ((uint64_t)lost >> (shape->k + shape->m) || wanted & ~lost)
        return -EINVAL;
    return xc_cache_get(&code->cache, (struct xc_pattern){lost, wanted}, plan);
}

static int run_pattern(struct xc_code *code, struct xc_pattern pattern,
                       const uint8_t *const *inputs, uint8_t *const *outputs, size_t length)
{
    struct xc_plan *plan;
    int error = xc_cache_get(&code->cache, pattern, &plan);

    if (error)
        return error;
    error = xc_plan_run(plan, inputs, outputs, length);
    xc_plan_release(plan);
    return error;
}

int xc_encode(struct xc_code *code, const uint8_t *const *data, uint8_t *const *parity,
              size_t length)
{
    const struct xc_plan *plan = atomic_load_explicit(&code->cache.encoder, memory_order_acquire);

    if (plan)
        return xc_plan_run(plan, data, parity, length);
    return run_pattern(code, xc_cache_encoder(&code->cache), data, parity, length);
}

int xc_decode(struct xc_code *code, uint32_t lost, uint8_t *const *cells, size_t length)
{
    const struct xc_shape *shape = xc_code_shape(code);
    size_t cell_count = (shape->k + shape->m) * shape->substrips, output_count = 0;
    struct xc_plan *plan;
    int error = xc_plan_get(code, lost, lost, &plan);

    if (error)
        return error;

    const uint8_t **inputs = calloc(cell_count, sizeof *inputs);
    uint8_t **outputs = calloc(cell_count, sizeof *outputs);
    if (inputs && outputs) {
        for (size_t i = 0; i < plan->input_count; i++)
            inputs[i] = cells[plan->inputs[i]];
        for (size_t cell = 0; cell < cell_count; cell++)
            if (lost >> (cell / shape->substrips) & 1)
                outputs[output_count++] = cells[cell];
        error = xc_plan_run(plan, inputs, outputs, length);
    } else {
        error = -ENOMEM;
    }
    free(inputs);
    free(outputs);
    xc_plan_release(plan);
    return error;
}

int xc_update(struct xc_code *code, unsigned shard, const uint8_t *const *old_cells,
              const uint8_t *const *new_cells, uint8_t *const *parity, size_t length)
{
    const struct xc_shape *shape = xc_code_shape(code);
    size_t substrips = shape->substrips;

    if (shard >= shape->k)
        return -EINVAL;

    const uint8_t **inputs = calloc((2 + shape->m) * substrips, sizeof *inputs);
    if (!inputs)
        return -ENOMEM;
    for (size_t i = 0; i < substrips; i++) {
        inputs[i] = old_cells[i];
        inputs[substrips + i] = new_cells[i];
    }
    for (size_t i = 0; i < shape->m * substrips; i++)
        inputs[2 * substrips + i] = parity[i];

    struct xc_pattern update = {.wanted = UINT32_C(1) << shard};
    int error = run_pattern(code, update, inputs, parity, length);
    free(inputs);
    return error;
}

bool xc_code_improve(struct xc_code *code, unsigned ms)
{
    return xc_cache_improve(&code->cache, ms);
}

int xc_schedule_save(struct xc_code *code, uint8_t **bytes, size_t *size)
{
    struct xc_plan *plan;
    int error = xc_cache_get(&code->cache, xc_cache_encoder(&code->cache), &plan);

    if (error)
        return error;
    error = xc_program_serialize(&plan->program, bytes, size);
    xc_plan_release(plan);
    return error;
}

int xc_schedule_load(struct xc_code *code, const uint8_t *bytes, size_t size)
{
    return bytes ? xc_cache_load(&code->cache, bytes, size) : -EINVAL;
}

int xc_code_set_kernel(struct xc_code *code, enum xc_kernel kernel)
{
    if (!xc_kernel_supported(kernel))
        return -ENOTSUP;
    xc_cache_reset(&code->cache, kernel);
    return 0;
}
