#include "tests/support/sched_figures.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define FIGURES(array) (array), sizeof(array) / sizeof *(array)

static struct samples c40(void)
{
    return samples_elements(6, 40, 40);
}

static struct samples gf256(void)
{
    return samples_elements(8, 1, 255);
}

static struct samples cauchy_10_6(void)
{
    return samples_cauchy((struct xc_search){XC_SEARCH_ORIGINAL, .k = 10, .m = 6, .w = 8});
}

static struct samples blaum_roth_encoding(void)
{
    return samples_code((struct xc_request){"blaum-roth", .k = 8, .m = 2, .w = 16}, 0);
}

static struct samples blaum_roth_decodings(void)
{
    return samples_code((struct xc_request){"blaum-roth", .k = 8, .m = 2, .w = 16}, 2);
}

static struct samples evenodd_encoding(void)
{
    return samples_code((struct xc_request){"evenodd", .k = 3, .m = 2, .w = 2}, 0);
}

/* Losses come in the order of their bit masks, so shards 1 and 2 are the last. */
static struct samples evenodd_decoding(void)
{
    struct samples samples =
        samples_code((struct xc_request){"evenodd", .k = 3, .m = 2, .w = 2}, 2);
    while (samples.count > 1) {
        xs_matrix_free(&samples.matrices[0]);
        memmove(samples.matrices, samples.matrices + 1, --samples.count * sizeof *samples.matrices);
    }
    return samples;
}

static const struct figure C40[] = {
    {XS_NAIVE, .rule = FIGURE_EXACT, "14"},
    {XS_CSHR, .rule = FIGURE_EXACT, "11"},
    {XS_SUBEX, .rule = FIGURE_NEAR, "11"},
    {XS_UBER_CSHR, 2, .rule = FIGURE_NEAR, "9", .intermediates = true},
    {XS_OPTIMAL, .rule = FIGURE_EXACT, "9"},
};

static const struct figure GF256[] = {
    {XS_NAIVE, .rule = FIGURE_EXACT, "24.125 †"},
    {XS_CSHR, .rule = FIGURE_EXACT, "16.565 †"},
    {XS_UBER_CSHR, 2, .rule = FIGURE_NEAR, "14.21 †", .intermediates = true},
    {XS_UBER_CSHR, 3, .rule = FIGURE_NEAR, "14.16 †", .intermediates = true},
    {XS_SUBEX, .rule = FIGURE_NEAR, "14.8"},
    {XS_SUBEX_WEIGHTED, .rule = FIGURE_NONE},
    {XS_MW, 3, 2, .rule = FIGURE_NEAR, "13.76 †"},
    {XS_MW_SS, 3, 2, .rule = FIGURE_NONE},
    {XS_MW_MATCHING, 3, 2, .rule = FIGURE_NONE},
    {XS_MW2, 3, 2, .rule = FIGURE_NONE},
    {XS_UBER_XSET, 3, 2, .rule = FIGURE_NEAR, "13.47 †"},
    {XS_BOYAR_PERALTA, .rule = FIGURE_NONE},
    {XS_QUICK, .rule = FIGURE_NONE},
    {XS_BEST, .rule = FIGURE_AT_MOST, "13.47 †", .ms = 50, true},
    {XS_OPTIMAL, .rule = FIGURE_AT_MOST, "12.76", .ms = 600000, true},
};

static const struct figure CAUCHY_10_6[] = {
    {XS_NAIVE, .rule = FIGURE_EXACT, "1920"},
    {XS_CSHR, .rule = FIGURE_EXACT, "1498 †"},
    {XS_OPTIMAL_SUB, .rule = FIGURE_NEAR, "1210", .ms = 600000, true},
    {XS_UBER_CSHR, 2, .rule = FIGURE_NEAR, "1140 †", .intermediates = true},
    {XS_UBER_XSET, 1, 2, .rule = FIGURE_NEAR, "800 †"},
    {XS_SUBEX, .rule = FIGURE_NONE},
    {XS_SUBEX_WEIGHTED, .rule = FIGURE_NONE},
    {XS_MW, 1, 2, .rule = FIGURE_NEAR, "762 †"},
    {XS_MW_SS, 1, 2, .rule = FIGURE_NONE},
    {XS_MW_MATCHING, 1, 2, .rule = FIGURE_NEAR, "756 †"},
    {XS_MW2, 1, 2, .rule = FIGURE_NONE},
    {XS_QUICK, .rule = FIGURE_NEAR, "756 †"},
    {XS_BEST, .rule = FIGURE_AT_MOST, "756 †", .ms = 1000, true},
    {XS_BEST, .rule = FIGURE_AT_MOST, "756 †", .ms = 30000, true},
};

static const struct figure BLAUM_ROTH_ENCODING[] = {
    {XS_NAIVE, .rule = FIGURE_EXACT, "7.22"},
    {XS_BEST, .rule = FIGURE_AT_MOST, "7.22", .ms = 1000, true},
};

static const struct figure BLAUM_ROTH_DECODINGS[] = {
    {XS_CSHR, .rule = FIGURE_EXACT, "8.80 †"},
    {XS_UBER_CSHR, 2, .rule = FIGURE_NEAR, "8.35 †", .intermediates = true},
    {XS_UBER_XSET, 2, 0, .rule = FIGURE_NEAR, "8.11"},
    {XS_QUICK, .rule = FIGURE_AT_MOST, "8.11"},
    {XS_BEST, .rule = FIGURE_AT_MOST, "8.11", .ms = 200, true},
};

static const struct figure EVENODD_ENCODING[] = {
    {XS_SUBEX, .rule = FIGURE_EXACT, "8"},
    {XS_OPTIMAL, .rule = FIGURE_NONE},
};

static const struct figure EVENODD_DECODING[] = {
    {XS_SUBEX, .rule = FIGURE_EXACT, "9"},
    {XS_OPTIMAL, .rule = FIGURE_NONE},
};

static const struct figure_set SETS[] = {
    {"Element 40 of GF(2^6)", c40, 1, FIGURES(C40)},
    {"Mean of the 255 elements of GF(2^8)", gf256, 1, FIGURES(GF256)},
    {"Original Cauchy 10+6, w=8", cauchy_10_6, 1, FIGURES(CAUCHY_10_6)},
    {"Blaum-Roth 8+2, w=16: encoding, a word", blaum_roth_encoding, 32,
     FIGURES(BLAUM_ROTH_ENCODING)},
    {"Its 28 decodings of two data shards, a word", blaum_roth_decodings, 32,
     FIGURES(BLAUM_ROTH_DECODINGS)},
    {"EVENODD 3+2: encoding", evenodd_encoding, 1, FIGURES(EVENODD_ENCODING)},
    {"Its decoding of shards 1 and 2", evenodd_decoding, 1, FIGURES(EVENODD_DECODING)},
};

const struct figure_set *figure_set_at(size_t index)
{
    return index < sizeof SETS / sizeof *SETS ? &SETS[index] : NULL;
}

struct samples_result figure_measure(const struct figure_set *set, const struct figure *figure)
{
    struct xs_options options = xs_options_default(figure->method);
    options.depth = figure->depth;
    options.threshold = figure->threshold;
    options.intermediates = figure->intermediates;
    if (figure->ms)
        options.ms = figure->ms;
    struct samples_result result = samples_schedule(set->make(), options);
    result.xors /= set->words;
    return result;
}

bool figure_holds(enum figure_rule rule, const char *reference, double value)
{
    if (rule == FIGURE_NONE)
        return true;
    char *end;
    double published = strtod(reference, &end);
    const char *point = strchr(reference, '.');
    double rounding = point ? pow(10, (double)(point + 1 - end)) / 2 : 1e-6;
    if (rule == FIGURE_EXACT)
        return fabs(value - published) <= rounding;
    return value <= published * (rule == FIGURE_NEAR ? 1.02 : 1) + 1e-6;
}
