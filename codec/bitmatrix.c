#include "codec/bitmatrix.h"

#include <errno.h>
#include <string.h>

#include "codec/code.h"
#include "codec/linear.h"

int xc_bitmatrix_encoding(const struct xc_code *code, struct xs_matrix *matrix)
{
    return xc_bitmatrix_decoding(code, xc_cache_encoder(&code->cache).lost, matrix);
}

/* Adds the piece's matrix where each run of the plan applies it. */
static void spread(const struct xc_plan *plan, const struct xs_matrix *piece, unsigned w,
                   struct xs_matrix *matrix)
{
    for (size_t run = 0; run < plan->runs; run++) {
        const uint16_t *columns = &plan->places[run * (plan->run_inputs + plan->run_outputs)];
        const uint16_t *rows = columns + plan->run_inputs;

        for (size_t i = 0; i < plan->run_outputs; i++)
            for (size_t j = 0; j < plan->run_inputs; j++)
                xc_linear_add_block(matrix, (struct xc_block){rows[i], columns[j]}, piece,
                                    (struct xc_block){i, j}, w);
    }
}

int xc_bitmatrix_decoding(const struct xc_code *code, uint32_t lost, struct xs_matrix *matrix)
{
    const struct xc_shape *shape = xc_code_shape(code);
    const struct xc_recipe recipe = {.generator = &code->generator, .pattern = {lost, lost}};
    struct xc_piece piece;
    struct xc_plan *plan = NULL;

    if (!lost || (uint64_t)lost >> (shape->k + shape->m))
        return -EINVAL;

    int error = xc_piece_decode(&code->generator, lost, lost, &piece);
    if (error)
        return error;
    error = xc_plan_make(&recipe, &plan);
    if (!error)
        error = xs_matrix_init(matrix, plan->runs * plan->run_outputs * shape->w,
                               plan->input_count * shape->w);
    if (!error)
        spread(plan, &piece.matrix, shape->w, matrix);
    xc_plan_release(plan);
    xc_piece_free(&piece);
    return error;
}

int xc_bitmatrix_cauchy_code(unsigned k, unsigned m, unsigned w, const uint16_t *coefficients,
                             struct xc_code **code)
{
    struct xc_design design = {.family = xc_family_by_name("cauchy"), .k = k, .m = m, .w = w};

    if (!xc_design_fits(&design))
        return -EINVAL;
    memcpy(design.coefficients, coefficients, sizeof *coefficients * k * m);
    return xc_code_from_design(&design, code);
}
