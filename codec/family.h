/*
 * The table of code families, and the few numbers that fix one code of a family.
 *
 * Every code is a base bit matrix of m * w rows and k * w columns. The Z codes also permute the
 * substrips that its blocks apply to; see codec/zigzag.h.
 */
#ifndef XC_FAMILY_H
#define XC_FAMILY_H

#include "codec/array.h"
#include "codec/xorcodec.h"
#include "sched/xorsched.h"

enum {
    XC_MAX_W = 32,
    XC_MAX_COEFFICIENTS = (XC_MAX_SHARDS - XC_MAX_PARITY) * XC_MAX_PARITY,
};

struct xc_design {
    const struct xc_family *family;
    unsigned k, m, w;
    uint16_t coefficients[XC_MAX_COEFFICIENTS]; /* m rows of k, where the family has `choose` */
};

struct xc_family {
    const char *name;
    const char *serves; /* the shapes, in words */
    bool (*fits)(unsigned k, unsigned m, unsigned w);

    /* One of these two is set. `choose` fills the coefficients, and may take another w. */
    int (*choose)(const struct xc_request *request, struct xc_design *design);
    bool (*entry)(struct xc_array_entry at);

    uint8_t id; /* in descriptions, so never to be changed or reused */
    bool zigzag;
    bool single_loss; /* survives one lost shard rather than m */
};

/* NULL when there is none. */
const struct xc_family *xc_family_by_name(const char *name);
const struct xc_family *xc_family_by_id(unsigned id);

/* Whether the shape is within the library's limits and the family's own. Takes any numbers. */
bool xc_design_fits(const struct xc_design *design);

int xc_design_expand(const struct xc_design *design, struct xs_matrix *base);

#endif
