#include "codec/zigzag.h"

unsigned xc_zigzag_add(const struct xc_shape *shape, unsigned x, int times, unsigned y)
{
    unsigned m = shape->m, factor = (unsigned)(times % (int)m + (int)m), sum = 0;

    for (unsigned place = 1; place < shape->substrips; place *= m, x /= m, y /= m)
        sum += (x + factor * y) % m * place;
    return sum;
}

unsigned xc_zigzag_step(const struct xc_shape *shape, unsigned shard)
{
    unsigned step = 0;

    for (unsigned place = shape->substrips; shard > 0 && place > 1; shard--) {
        place /= shape->m;
        step += place;
    }
    return step;
}

/* Digits count from 1. Digit 0 and digit k, which do not exist, are 0. */
static unsigned digit(const struct xc_shape *shape, unsigned x, unsigned position)
{
    if (position == shape->k)
        return 0;
    for (; position + 1 < shape->k; position++)
        x /= shape->m;
    return x % shape->m;
}

/*
 * The difference of these two digits is the same in the step of every shard but the lost one. So
 * each parity meets the same substrips of the survivors, and different ones of the lost shard.
 */
bool xc_zigzag_repairs(const struct xc_shape *shape, unsigned lost, unsigned substrip)
{
    return digit(shape, substrip, lost) == digit(shape, substrip, lost + 1);
}

uint32_t xc_zigzag_shift(const struct xc_shape *shape, uint32_t cell, unsigned shift)
{
    unsigned substrip = cell % shape->substrips;

    return cell - substrip + xc_zigzag_add(shape, substrip, 1, shift);
}

uint32_t xc_zigzag_source(const struct xc_shape *shape, uint32_t parity_cell, unsigned shard)
{
    int parity = (int)(parity_cell / shape->substrips - shape->k);

    return shard * shape->substrips + xc_zigzag_add(shape, parity_cell % shape->substrips, -parity,
                                                    xc_zigzag_step(shape, shard));
}

uint32_t xc_zigzag_sink(const struct xc_shape *shape, uint32_t data_cell, unsigned parity)
{
    unsigned step = xc_zigzag_step(shape, data_cell / shape->substrips);

    return (shape->k + parity) * shape->substrips +
           xc_zigzag_add(shape, data_cell % shape->substrips, (int)parity, step);
}
