/* What a code is made of. Only the cache changes during its life. */
#ifndef XC_CODE_H
#define XC_CODE_H

#include "codec/cache.h"
#include "codec/family.h"

struct xc_code {
    struct xc_design design;
    struct xc_generator generator;
    struct xc_cache cache;
};

/* Gives -EINVAL unless the design fits its family and is proved. */
int xc_code_from_design(const struct xc_design *design, struct xc_code **code);

#endif
