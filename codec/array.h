/*
 * The array codes, which have no field. Each function tells whether packet `row` of parity shard
 * `parity` takes packet `column` of data shard `shard`, for a shape that the family serves.
 */
#ifndef XC_ARRAY_H
#define XC_ARRAY_H

#include <stdbool.h>

struct xc_array_entry {
    unsigned w, parity, shard, row, column;
};

bool xc_array_blaum_roth(struct xc_array_entry at);
bool xc_array_liberation(struct xc_array_entry at);
bool xc_array_liber8tion(struct xc_array_entry at);
bool xc_array_rdp(struct xc_array_entry at);

/* EVENODD is the first two parity shards of STAR. */
bool xc_array_star(struct xc_array_entry at);

/* Every parity takes the same packet of every shard. */
bool xc_array_plain(struct xc_array_entry at);

#endif
