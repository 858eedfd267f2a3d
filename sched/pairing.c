/*
 * Paar's greedy rule: compute the pair of values that most rows share, and repeat. Its time is
 * quadratic, so the matrix is cut into tiles of at most 64 rows and a bounded number of ones.
 */
#include "sched/bits.h"
#include "sched/builder.h"
#include "sched/methods.h"

#include <errno.h>
#include <stdlib.h>

enum {
    BAND_ROWS = 64,
    MIN_TILE_ONES = 512,
    MAX_TILE_ONES = 4096,
    WORK = 20000000, /* the ones of the matrix times the ones of a tile */
};

/* A value, and the rows of the band that still have to add it. */
struct term {
    uint64_t rows;
    uint32_t value;
    uint32_t bound; /* no earlier term shares more rows with it */
};

struct tile {
    struct xs_builder *builder;
    size_t first_row;
    struct term *terms;
    size_t count, ones;
};

static void add_to_rows(const struct tile *tile, struct term term)
{
    for (uint64_t rows = term.rows; rows; rows &= rows - 1)
        xs_builder_add_to_row(tile->builder, tile->first_row + xs_lowest_bit(rows), term.value);
}

/* Tightens the term's bound, and returns the earlier term that attains it. */
static size_t find_partner(struct term *terms, size_t index)
{
    uint64_t rows = terms[index].rows;
    unsigned limit = terms[index].bound, most = 0;
    size_t partner = 0;
    for (size_t i = 0; i < index; i++) {
        unsigned shared = xs_popcount(rows & terms[i].rows);
        if (shared > most) {
            most = shared;
            partner = i;
            if (most == limit)
                break;
        }
    }
    terms[index].bound = most;
    return partner;
}

static void pair_terms(struct tile *tile, struct term *a, struct term *b)
{
    uint64_t shared = a->rows & b->rows;
    a->rows ^= shared;
    b->rows ^= shared;
    uint32_t sum = xs_builder_xor(tile->builder, a->value, b->value);
    tile->terms[tile->count++] = (struct term){shared, sum, xs_popcount(shared)};
}

/* A term of one row can never be shared again, and would only slow the scans. */
static void retire_unshared(struct tile *tile)
{
    size_t kept = 0;
    for (size_t i = 0; i < tile->count; i++) {
        struct term term = tile->terms[i];
        if (term.rows & (term.rows - 1))
            tile->terms[kept++] = term;
        else
            add_to_rows(tile, term);
    }
    tile->count = kept;
}

/* Takes every pair that `level` rows share, when none is shared by more. */
static void pair_level(struct tile *tile, unsigned level)
{
    struct term *terms = tile->terms;
    for (size_t i = 1; i < tile->count; i++) {
        while (terms[i].bound >= level && xs_popcount(terms[i].rows) >= level) {
            size_t partner = find_partner(terms, i);
            if (terms[i].bound >= level)
                pair_terms(tile, &terms[partner], &terms[i]);
        }
    }
}

static void finish_tile(struct tile *tile)
{
    unsigned top = 0;
    for (size_t i = 0; i < tile->count; i++)
        if (tile->terms[i].bound > top)
            top = tile->terms[i].bound;
    for (unsigned level = top; level >= 2; level--) {
        retire_unshared(tile);
        pair_level(tile, level);
    }
    for (size_t i = 0; i < tile->count; i++)
        add_to_rows(tile, tile->terms[i]);
    tile->count = tile->ones = 0;
}

static void add_column(struct tile *tile, size_t column, uint64_t rows, size_t tile_ones)
{
    struct term term = {rows, (uint32_t)column, xs_popcount(rows)};
    if (term.bound == 1) {
        add_to_rows(tile, term);
        return;
    }
    tile->terms[tile->count++] = term;
    tile->ones += term.bound;
    if (tile->ones >= tile_ones)
        finish_tile(tile);
}

static void pair_band(struct tile *tile, const struct xs_matrix *matrix, size_t rows,
                      size_t tile_ones)
{
    uint64_t columns[64] = {0};
    for (size_t word = 0; word < matrix->words; word++) {
        uint64_t used = 0;
        for (size_t row = 0; row < rows; row++) {
            uint64_t bits = xs_matrix_row(matrix, tile->first_row + row)[word];
            for (used |= bits; bits; bits &= bits - 1)
                columns[xs_lowest_bit(bits)] |= UINT64_C(1) << row;
        }
        for (; used; used &= used - 1) {
            unsigned bit = xs_lowest_bit(used);
            add_column(tile, word * 64 + bit, columns[bit], tile_ones);
            columns[bit] = 0;
        }
    }
    finish_tile(tile);
}

int xs_run_pairing(const struct xs_matrix *matrix, struct xs_program *program)
{
    struct xs_builder builder;
    int error = xs_builder_for_matrix(&builder, matrix);
    if (error)
        return error;
    size_t tile_ones = WORK / (builder.capacity + 1);
    tile_ones = tile_ones < MIN_TILE_ONES ? MIN_TILE_ONES : tile_ones;
    tile_ones = tile_ones > MAX_TILE_ONES ? MAX_TILE_ONES : tile_ones;
    /* A column brings at least two ones, and a new term removes at least two. */
    struct tile tile = {&builder, .terms = malloc((tile_ones + BAND_ROWS) * sizeof *tile.terms)};
    if (!tile.terms)
        return xs_builder_finish(&builder, -ENOMEM, program);
    for (size_t bands = (matrix->rows + BAND_ROWS - 1) / BAND_ROWS; bands > 0; bands--) {
        size_t rows = (matrix->rows - tile.first_row) / bands;
        pair_band(&tile, matrix, rows, tile_ones);
        tile.first_row += rows;
    }
    free(tile.terms);
    return xs_builder_finish(&builder, 0, program);
}
