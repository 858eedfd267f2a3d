#include "codec/array.h"

bool xc_array_plain(struct xc_array_entry at)
{
    return at.row == at.column;
}

bool xc_array_blaum_roth(struct xc_array_entry at)
{
    if (at.parity == 0)
        return xc_array_plain(at);

    /* The construction numbers packets from 1, modulo p. */
    unsigned p = at.w + 1, target = (at.row + 1 + at.shard) % p, column = at.column + 1;

    if (target != 0)
        return column == target;
    return column == at.shard || 2 * column % p == at.shard;
}

bool xc_array_liberation(struct xc_array_entry at)
{
    if (at.parity == 0 || at.shard == 0)
        return xc_array_plain(at);

    unsigned extra_row = at.shard * ((at.w - 1) / 2) % at.w;

    return at.column == (at.row + at.shard) % at.w ||
           (at.row == extra_row && at.column == (at.row + at.shard - 1) % at.w);
}

bool xc_array_liber8tion(struct xc_array_entry at)
{
    /* Plank found these by search: a permutation for each shard, and one more bit. */
    static const struct {
        unsigned char columns[8], extra_row, extra_column;
    } blocks[8] = {
        {{0, 1, 2, 3, 4, 5, 6, 7}, 0, 0}, {{7, 3, 0, 2, 6, 1, 5, 4}, 4, 7},
        {{6, 2, 4, 0, 7, 3, 1, 5}, 1, 3}, {{2, 5, 7, 6, 0, 3, 4, 1}, 5, 4},
        {{5, 6, 1, 7, 2, 4, 3, 0}, 2, 0}, {{1, 2, 3, 4, 5, 6, 7, 0}, 7, 2},
        {{3, 0, 6, 5, 1, 7, 4, 2}, 6, 5}, {{4, 7, 1, 5, 3, 2, 0, 6}, 3, 1},
    };

    if (at.parity == 0)
        return xc_array_plain(at);
    return at.column == blocks[at.shard].columns[at.row] ||
           (at.row == blocks[at.shard].extra_row && at.column == blocks[at.shard].extra_column);
}

bool xc_array_rdp(struct xc_array_entry at)
{
    if (at.parity == 0)
        return xc_array_plain(at);

    /* A diagonal also crosses the row parity, which stands as shard p - 1, one packet further. */
    return ((at.column + at.shard) % (at.w + 1) == at.row) != (at.column == at.row + 1);
}

bool xc_array_star(struct xc_array_entry at)
{
    if (at.parity == 0)
        return xc_array_plain(at);

    unsigned p = at.w + 1;
    unsigned diagonal = (at.parity == 1 ? at.column + at.shard : at.column + p - at.shard) % p;

    /* Diagonal p - 1 is not stored, but added to all the others. */
    return diagonal == at.row || diagonal == p - 1;
}
