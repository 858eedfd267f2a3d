#include "codec/search/space.h"

#include "codec/field.h"
#include "codec/search/plain.h"

#include <errno.h>

enum {
    /* A larger field needs more registers, so it has to save this much of the XORs a data bit. */
    LARGER_FIELD_PERCENT = 5,
    SCOUT_SHARE = 8,
};

const char *xc_search_kind_name(enum xc_search_kind kind)
{
    static const char *const names[XC_SEARCH_KIND_COUNT] = {
        [XC_SEARCH_ORIGINAL] = "original", [XC_SEARCH_NORMALIZED] = "normalized",
        [XC_SEARCH_GOOD] = "good",         [XC_SEARCH_OPTIMAL] = "optimal",
        [XC_SEARCH_ANNEALED] = "annealed", [XC_SEARCH_GENETIC] = "genetic",
        [XC_SEARCH_BEST] = "best",
    };
    return kind < XC_SEARCH_KIND_COUNT ? names[kind] : NULL;
}

/* Only XC_SEARCH_BEST sets `xors`. */
static int search_field(const struct xc_search *search, unsigned w, uint16_t *coefficients,
                        size_t *xors)
{
    if (search->kind == XC_SEARCH_ORIGINAL || search->kind == XC_SEARCH_NORMALIZED) {
        xc_cauchy_original(search->k, search->m, w, coefficients);
        if (search->kind == XC_SEARCH_NORMALIZED)
            xc_cauchy_normalize(search->k, search->m, w, coefficients);
        return 0;
    }
    struct xc_space space;
    int error = xc_space_init(&space, search, w);
    if (error)
        return error;
    switch (search->kind) {
    case XC_SEARCH_GOOD:
        xc_search_good(&space, coefficients);
        break;
    case XC_SEARCH_OPTIMAL:
        error = xc_search_optimal(&space, coefficients);
        break;
    case XC_SEARCH_ANNEALED:
        error = xc_search_annealed(&space, search, coefficients);
        break;
    case XC_SEARCH_GENETIC:
        error = xc_search_genetic(&space, search, coefficients);
        break;
    default:
        error = xc_search_best(&space, search, coefficients, xors);
    }
    xc_space_free(&space);
    return error;
}

/* Compares the smallest field and the next by a short search of each. */
static int choose_field(const struct xc_search *search, unsigned *w)
{
    struct xc_search scout = *search;
    scout.ms /= SCOUT_SHARE;
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    size_t xors = 0, larger_xors = 0;
    int error = search_field(&scout, *w, coefficients, &xors);
    if (!error)
        error = search_field(&scout, *w + 1, coefficients, &larger_xors);
    if (!error && 100 * larger_xors * *w < (100 - LARGER_FIELD_PERCENT) * xors * (*w + 1))
        ++*w;
    return error;
}

/* A small shape has few matrices, and more time would only meet the same ones again. */
static unsigned useful_ms(const struct xc_search *search, unsigned w)
{
    if (search->k == 1 || search->m == 1)
        return 0;
    uint64_t choices = (uint64_t)search->k * search->m << w, enough = 1 + choices * choices / 256;
    return enough < search->ms ? (unsigned)enough : search->ms;
}

static bool is_valid(const struct xc_search *search)
{
    if (search->k < 1 || search->m < 1 || search->m > XC_MAX_PARITY ||
        search->k > XC_MAX_SHARDS - search->m)
        return false;
    if (search->w &&
        (search->w < xc_cauchy_min_w(search->k, search->m) || search->w > XC_FIELD_MAX_W))
        return false;
    return search->kind < XC_SEARCH_KIND_COUNT && search->cost <= XC_COST_WEIGHTED &&
           search->crossover <= XC_CROSSOVER_RANDOM;
}

int xc_search_run(const struct xc_search *search, unsigned *w, uint16_t *coefficients)
{
    if (!is_valid(search))
        return -EINVAL;
    *w = search->w ? search->w : xc_cauchy_min_w(search->k, search->m);
    struct xc_search rest = *search;
    if (search->kind == XC_SEARCH_BEST)
        rest.ms = useful_ms(search, *w);
    if (search->kind == XC_SEARCH_BEST && !search->w) {
        int error = choose_field(&rest, w);
        if (error)
            return error;
        rest.ms -= 2 * (rest.ms / SCOUT_SHARE);
    }
    size_t xors;
    return search_field(&rest, *w, coefficients, &xors);
}
