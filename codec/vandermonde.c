#include "codec/vandermonde.h"

#include <string.h>

#include "codec/field.h"

enum {
    POWER_ROWS = 3,
    MAX_RUNS = 63, /* of columns; all of them up to w = 6 */
    /* Time is spent as a count of annealing moves, so that a request always gives one matrix. */
    MOVES_PER_MS = 15000,
};

/* `rows` is a bit mask of the exponents i, and `first` the first j. */
static void fill_powers(unsigned k, unsigned w, unsigned rows, unsigned first, uint16_t *elements)
{
    for (unsigned i = 0; rows >> i; i++)
        if (rows >> i & 1)
            for (unsigned j = 0; j < k; j++)
                *elements++ = xc_field_power(w, 2, i * (first + j));
}

void xc_vandermonde_powers(unsigned k, unsigned m, unsigned w, uint16_t *coefficients)
{
    fill_powers(k, w, (1U << m) - 1, 0, coefficients);
}

static int count_xors(unsigned k, unsigned m, unsigned w, const uint16_t *elements, uint64_t moves,
                      size_t *xors)
{
    struct xs_matrix matrix;
    struct xs_program program;
    int error = xc_field_expand(w, elements, m, k, &matrix);

    if (error)
        return error;
    error = xs_schedule_quick(&matrix, &program);
    if (!error) {
        error = xs_program_improve(&program, &matrix, moves, 1);
        *xors = program.op_count;
        xs_program_free(&program);
    }
    xs_matrix_free(&matrix);
    return error;
}

static int search_columns(const struct xc_request *request, unsigned w, uint16_t *coefficients)
{
    unsigned k = request->k, m = request->m, order = (1U << w) - 1;
    unsigned runs = order < MAX_RUNS ? order : MAX_RUNS,
             row_sets = m == POWER_ROWS ? 1 : POWER_ROWS;
    uint64_t moves = (uint64_t)request->search_ms * MOVES_PER_MS / (runs * row_sets);
    size_t fewest = SIZE_MAX;

    /* Columns near 2^0 are the sparsest, so the runs start there and move backwards. */
    for (unsigned back = 0; back < runs; back++) {
        for (unsigned rows = 1; rows < 1U << POWER_ROWS; rows++) {
            uint16_t candidate[POWER_ROWS * XC_MAX_SHARDS];
            size_t xors;

            if ((unsigned)__builtin_popcount(rows) != m)
                continue;
            fill_powers(k, w, rows, order - back, candidate);
            int error = count_xors(k, m, w, candidate, moves, &xors);
            if (error)
                return error;
            if (xors < fewest) {
                fewest = xors;
                memcpy(coefficients, candidate, sizeof *candidate * k * m);
            }
        }
    }
    return 0;
}

/*
 * Shard n holds a polynomial's value at n, and the last shard its value at infinity. Lagrange's
 * formula then gives element [i][j] as 1 / ((k + i) XOR j), or 1 in the last row, but for a factor
 * on each row and column. Those are set so that row 0 and column 0 are all ones.
 */
static void fill_systematic(unsigned k, unsigned m, unsigned w, uint16_t *coefficients)
{
    for (unsigned i = 0; i < m; i++) {
        uint16_t *row = &coefficients[i * k];

        for (unsigned j = 0; j < k; j++)
            row[j] = xc_field_divide(w, (uint16_t)(k ^ j), i + 1 < m ? (uint16_t)((k + i) ^ j) : 1);

        uint16_t factor = xc_field_inverse(w, row[0]);
        for (unsigned j = 0; j < k; j++)
            row[j] = xc_field_multiply(w, row[j], factor);
    }
}

int xc_vandermonde_choose(const struct xc_request *request, unsigned w, uint16_t *coefficients)
{
    if (request->m > POWER_ROWS)
        fill_systematic(request->k, request->m, w, coefficients);
    else if (request->search_ms)
        return search_columns(request, w, coefficients);
    else
        xc_vandermonde_powers(request->k, request->m, w, coefficients);
    return 0;
}
