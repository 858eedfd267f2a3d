#include "codec/cauchy.h"

#include "codec/search/search.h"

int xc_cauchy_choose(const struct xc_request *request, unsigned *w, uint16_t *coefficients)
{
    struct xc_search search = {
        .kind = request->search_ms ? XC_SEARCH_BEST : XC_SEARCH_NORMALIZED,
        .k = request->k,
        .m = request->m,
        .w = request->w,
        .ms = request->search_ms,
        .seed = request->seed,
        .compiled = true,
    };
    return xc_search_run(&search, w, coefficients);
}
