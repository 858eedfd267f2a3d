/*
 * The algebra of a plan: which cells it reads and writes, and the bit matrix between them.
 *
 * A Z code's equations fall into small independent systems that differ only by a shift of all
 * substrips. A piece is one of them, with the list of shifts. Other codes have one piece,
 * unshifted.
 */
#ifndef XC_PIECE_H
#define XC_PIECE_H

#include "codec/xorcodec.h"
#include "sched/xorsched.h"

enum {
    /* Inputs plus outputs of a piece. The most is 162, for gz 7+3 without three data shards. */
    XC_MAX_PIECE_CELLS = 192,
};

/* A code as algebra sees it. */
struct xc_generator {
    struct xc_shape shape;
    struct xs_matrix base;
};

struct xc_cells {
    size_t count;
    uint32_t cells[XC_MAX_PIECE_CELLS]; /* ascending */
};

struct xc_piece {
    struct xc_cells inputs, outputs;
    size_t shift_count;
    uint16_t shifts[XC_MAX_SUBSTRIPS];

    /* A row for each output packet and a column for each input packet. */
    struct xs_matrix matrix;

    /*
     * When data is lost, matrix = solve * gather: `gather` takes the surviving data out of the
     * parity, and `solve` finishes. The two often cost less than their dense product. Otherwise
     * they have no rows.
     */
    struct xs_matrix gather, solve;
};

/* Computes the shards `wanted`, not none, without reading any that is `lost`; or gives -EIO. */
int xc_piece_decode(const struct xc_generator *generator, uint32_t lost, uint32_t wanted,
                    struct xc_piece *piece);

/* What one data shard adds to each parity shard. */
int xc_piece_contribution(const struct xc_generator *generator, unsigned shard,
                          struct xc_piece *piece);

void xc_piece_free(struct xc_piece *piece);

/* 0 if as many parity shards determine the data shards, else -EIO. Both are masks of shards. */
int xc_piece_solvable(const struct xc_generator *generator, uint32_t data, uint32_t parity);

#endif
