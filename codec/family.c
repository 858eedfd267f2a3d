#include "codec/family.h"

#include <string.h>

#include "codec/cauchy.h"
#include "codec/field.h"
#include "codec/vandermonde.h"

static bool is_odd_prime(unsigned n)
{
    for (unsigned divisor = 2; divisor * divisor <= n; divisor++)
        if (n % divisor == 0)
            return false;
    return n > 2;
}

static bool is_field(unsigned w)
{
    return w >= XC_FIELD_MIN_W && w <= XC_FIELD_MAX_W;
}

static bool cauchy_fits(unsigned k, unsigned m, unsigned w)
{
    return is_field(w) && k + m <= 1U << w;
}

static bool reed_solomon_fits(unsigned k, unsigned m, unsigned w)
{
    return m > 3 ? cauchy_fits(k, m, w) : is_field(w) && k < 1U << w;
}

static bool blaum_roth_or_rdp_fits(unsigned k, unsigned m, unsigned w)
{
    return m == 2 && k <= w && is_odd_prime(w + 1);
}

static bool liberation_fits(unsigned k, unsigned m, unsigned w)
{
    return m == 2 && k <= w && is_odd_prime(w);
}

static bool liber8tion_fits(unsigned k, unsigned m, unsigned w)
{
    return m == 2 && k <= w && w == 8;
}

static bool evenodd_fits(unsigned k, unsigned m, unsigned w)
{
    return m == 2 && k <= w + 1 && is_odd_prime(w + 1);
}

static bool star_fits(unsigned k, unsigned m, unsigned w)
{
    return m == 3 && evenodd_fits(k, 2, w);
}

/*
 * Two and three parity shards stop at XC_MAX_SUBSTRIPS. Four stop where a fourth lost data shard
 * would tie 256 cells into one system of equations.
 */
static bool zigzag_fits(unsigned k, unsigned m)
{
    return k >= 2 && ((m == 2 && k <= 11) || (m == 3 && k <= 7) || (m == 4 && k <= 3));
}

static bool z_fits(unsigned k, unsigned m, unsigned w)
{
    return zigzag_fits(k, m) && w == 1;
}

static bool gz_fits(unsigned k, unsigned m, unsigned w)
{
    return zigzag_fits(k, m) && is_field(w) && w <= 8;
}

static int cauchy_choose(const struct xc_request *request, struct xc_design *design)
{
    return xc_cauchy_choose(request, &design->w, design->coefficients);
}

static int reed_solomon_choose(const struct xc_request *request, struct xc_design *design)
{
    return xc_vandermonde_choose(request, design->w, design->coefficients);
}

static int gz_choose(const struct xc_request *request, struct xc_design *design)
{
    xc_vandermonde_powers(request->k, request->m, design->w, design->coefficients);
    return 0;
}

#define ZIGZAG_SHAPES "2+2 to 11+2, 2+3 to 7+3, 2+4 and 3+4"

static const struct xc_family families[] = {
    {
        .name = "cauchy",
        .id = 1,
        .serves = "1 to 8 parity shards and up to 32 shards in all (w = 2..16, k+m <= 2^w)",
        .fits = cauchy_fits,
        .choose = cauchy_choose,
    },
    {
        .name = "reed-solomon",
        .id = 2,
        .serves = "1 to 8 parity shards and up to 32 shards in all "
                  "(w = 2..16, k < 2^w, and k+m <= 2^w for m > 3)",
        .fits = reed_solomon_fits,
        .choose = reed_solomon_choose,
    },
    {
        .name = "blaum-roth",
        .id = 3,
        .serves = "1+2 to 30+2 (w+1 an odd prime, k <= w <= 30)",
        .fits = blaum_roth_or_rdp_fits,
        .entry = xc_array_blaum_roth,
    },
    {
        .name = "liberation",
        .id = 4,
        .serves = "1+2 to 30+2 (w an odd prime, k <= w <= 31)",
        .fits = liberation_fits,
        .entry = xc_array_liberation,
    },
    {
        .name = "liber8tion",
        .id = 5,
        .serves = "1+2 to 8+2 (w = 8)",
        .fits = liber8tion_fits,
        .entry = xc_array_liber8tion,
    },
    {
        .name = "evenodd",
        .id = 6,
        .serves = "1+2 to 30+2 (w+1 an odd prime, k <= w+1 <= 31)",
        .fits = evenodd_fits,
        .entry = xc_array_star,
    },
    {
        .name = "rdp",
        .id = 7,
        .serves = "1+2 to 30+2 (w+1 an odd prime, k <= w <= 30)",
        .fits = blaum_roth_or_rdp_fits,
        .entry = xc_array_rdp,
    },
    {
        .name = "star",
        .id = 8,
        .serves = "1+3 to 29+3 (w+1 an odd prime, k <= w+1 <= 31)",
        .fits = star_fits,
        .entry = xc_array_star,
    },
    {
        .name = "z",
        .id = 9,
        .serves = ZIGZAG_SHAPES " (w = 1)",
        .fits = z_fits,
        .entry = xc_array_plain,
        .zigzag = true,
        .single_loss = true,
    },
    {
        .name = "gz",
        .id = 10,
        .serves = ZIGZAG_SHAPES " (those w of 2..8 that prove to survive m losses)",
        .fits = gz_fits,
        .choose = gz_choose,
        .zigzag = true,
    },
};

enum {
    FAMILY_COUNT = sizeof families / sizeof *families,
};

const char *xc_family_name(size_t index)
{
    return index < FAMILY_COUNT ? families[index].name : NULL;
}

const struct xc_family *xc_family_by_name(const char *name)
{
    for (size_t i = 0; name && i < FAMILY_COUNT; i++)
        if (strcmp(families[i].name, name) == 0)
            return &families[i];
    return NULL;
}

const struct xc_family *xc_family_by_id(unsigned id)
{
    for (size_t i = 0; i < FAMILY_COUNT; i++)
        if (families[i].id == id)
            return &families[i];
    return NULL;
}

bool xc_design_fits(const struct xc_design *design)
{
    unsigned k = design->k, m = design->m, w = design->w;

    return m >= 1 && m <= XC_MAX_PARITY && k >= 1 && k <= XC_MAX_SHARDS - m && w >= 1 &&
           w <= XC_MAX_W && design->family->fits(k, m, w);
}

int xc_design_expand(const struct xc_design *design, struct xs_matrix *base)
{
    unsigned w = design->w;

    if (design->family->choose)
        return xc_field_expand(w, design->coefficients, design->m, design->k, base);

    int error = xs_matrix_init(base, design->m * w, design->k * w);
    if (error)
        return error;
    for (unsigned row = 0; row < base->rows; row++) {
        for (unsigned column = 0; column < base->columns; column++) {
            struct xc_array_entry at = {w, row / w, column / w, row % w, column % w};

            if (design->family->entry(at))
                xs_matrix_flip(base, row, column);
        }
    }
    return 0;
}
