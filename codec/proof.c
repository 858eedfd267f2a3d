#include "codec/proof.h"

#include <errno.h>

#include "codec/field.h"

enum {
    MAX_PATTERNS = 4960, /* three of 32 shards */
};

static bool all_differ(const uint16_t *values, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        for (unsigned j = 0; j < i; j++)
            if (values[i] == values[j])
                return false;
    return true;
}

/*
 * Whether the matrix is a Cauchy matrix with scaled rows and columns, of which every square part is
 * invertible. Scale row 0 and column 0 to ones and invert each element: the result must be
 * 1 + x[i] * y[j] with all x distinct and all y distinct. That makes element [i][j]
 * (1 / x[i]) / (1 / x[i] + y[j]), where x[0] = 0 stands for the point at infinity.
 */
static bool is_scaled_cauchy(const struct xc_design *design)
{
    const uint16_t *elements = design->coefficients;
    unsigned k = design->k, m = design->m, w = design->w;
    uint16_t products[XC_MAX_PARITY][XC_MAX_SHARDS] = {{0}}, second_column[XC_MAX_PARITY];

    for (unsigned i = 0; i < m * k; i++)
        if (!elements[i])
            return false;
    if (k == 1 || m == 1)
        return true;

    for (unsigned i = 0; i < m; i++) {
        for (unsigned j = 0; j < k; j++) {
            uint16_t edges = xc_field_multiply(w, elements[i * k], elements[j]);
            uint16_t corners = xc_field_multiply(w, elements[0], elements[i * k + j]);

            products[i][j] = xc_field_divide(w, edges, corners) ^ 1;
        }
        second_column[i] = products[i][1];
    }
    for (unsigned i = 2; i < m; i++)
        for (unsigned j = 2; j < k; j++)
            if (xc_field_multiply(w, products[i][j], products[1][1]) !=
                xc_field_multiply(w, products[i][1], products[1][j]))
                return false;
    return all_differ(products[1], k) && all_differ(second_column, m);
}

static uint64_t choose(unsigned n, unsigned count)
{
    uint64_t ways = 1;

    for (unsigned i = 0; i < count; i++)
        ways = ways * (n - i) / (i + 1);
    return ways;
}

/* The next larger number with as many ones. */
static uint64_t next_subset(uint64_t set)
{
    uint64_t carried = set + (set & -set);

    return carried | ((set ^ carried) >> 2 >> __builtin_ctzll(set));
}

/* Checks that any `count` parity shards determine any `count` data shards. */
static int check_patterns(const struct xc_generator *generator, unsigned count)
{
    const struct xc_shape *shape = &generator->shape;
    uint64_t first = (UINT64_C(1) << count) - 1;

    for (uint64_t data = first; !(data >> shape->k); data = next_subset(data)) {
        for (uint64_t parity = first; !(parity >> shape->m); parity = next_subset(parity)) {
            int error =
                xc_piece_solvable(generator, (uint32_t)data, (uint32_t)(parity << shape->k));

            if (error)
                return error == -EIO ? -EINVAL : error;
        }
    }
    return 0;
}

int xc_proof_check(const struct xc_design *design, const struct xc_generator *generator)
{
    int error = 0;

    if (design->family->choose && !design->family->zigzag && is_scaled_cauchy(design))
        return 0;
    if (choose(design->k + design->m, design->m) > MAX_PATTERNS)
        return -EINVAL;
    for (unsigned count = 1; !error && count <= generator->shape.tolerance; count++)
        error = check_patterns(generator, count);
    return error;
}
