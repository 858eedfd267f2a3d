#include "codec/search/space.h"

#include "codec/field.h"

#include <errno.h>
#include <stdlib.h>

int xc_space_init(struct xc_space *space, const struct xc_search *search, unsigned w)
{
    size_t size = (size_t)1 << w, order = size - 1;
    uint16_t *tables = calloc(5 * size, sizeof *tables);
    if (!tables)
        return -ENOMEM;
    *space = (struct xc_space){
        .k = search->k,
        .m = search->m,
        .w = w,
        .size = (unsigned)size,
        .log = tables,
        .power = tables + size,
        .ones_of_log = tables + 3 * size,
        .random = {search->seed},
    };
    uint16_t element = 1;
    for (size_t i = 0; i < order; i++) {
        space->log[element] = (uint16_t)i;
        space->power[i] = space->power[i + order] = element;
        space->ones_of_log[i] = space->ones_of_log[i + order] = (uint16_t)xc_field_ones(w, element);
        element = xc_field_multiply(w, element, 2);
    }
    return 0;
}

void xc_space_free(struct xc_space *space)
{
    free(space->log);
}

void xc_space_matrix(const struct xc_space *space, const struct xc_points *points,
                     uint16_t *coefficients)
{
    for (unsigned i = 0; i < space->m; i++)
        for (unsigned j = 0; j < space->k; j++)
            coefficients[i * space->k + j] =
                space->power[xc_space_inverse_log(space, points->at[i] ^ points->at[space->m + j])];
}

unsigned xc_points_find(const struct xc_points *points, unsigned count, unsigned point)
{
    unsigned index = 0;
    while (index < count && points->at[index] != point)
        index++;
    return index;
}
