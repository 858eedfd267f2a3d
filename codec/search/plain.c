#include "codec/search/plain.h"

#include "codec/field.h"

unsigned xc_cauchy_min_w(unsigned k, unsigned m)
{
    unsigned w = XC_FIELD_MIN_W;

    while (k + m > 1U << w)
        w++;
    return w;
}

void xc_cauchy_original(unsigned k, unsigned m, unsigned w, uint16_t *coefficients)
{
    for (unsigned i = 0; i < m; i++)
        for (unsigned j = 0; j < k; j++)
            coefficients[i * k + j] = xc_field_inverse(w, (uint16_t)(i ^ (m + j)));
}

static unsigned scaled_ones(unsigned k, unsigned w, const uint16_t *row, uint16_t factor)
{
    unsigned ones = 0;

    for (unsigned j = 0; j < k; j++)
        ones += xc_field_ones(w, xc_field_multiply(w, row[j], factor));
    return ones;
}

static void lighten_row(unsigned k, unsigned w, uint16_t *row)
{
    uint16_t best = 1;
    unsigned fewest = scaled_ones(k, w, row, best);

    for (unsigned j = 0; j < k; j++) {
        uint16_t factor = xc_field_inverse(w, row[j]);
        unsigned ones = scaled_ones(k, w, row, factor);

        if (ones < fewest) {
            fewest = ones;
            best = factor;
        }
    }
    for (unsigned j = 0; j < k; j++)
        row[j] = xc_field_multiply(w, row[j], best);
}

void xc_cauchy_normalize(unsigned k, unsigned m, unsigned w, uint16_t *coefficients)
{
    for (unsigned j = 0; j < k; j++) {
        uint16_t factor = xc_field_inverse(w, coefficients[j]);

        for (unsigned i = 0; i < m; i++)
            coefficients[i * k + j] = xc_field_multiply(w, coefficients[i * k + j], factor);
    }
    for (unsigned i = 1; i < m; i++)
        lighten_row(k, w, &coefficients[i * k]);
}
