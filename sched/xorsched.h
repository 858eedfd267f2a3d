/*
 * Bit matrix in, XOR program out. Knows nothing of codes, does no I/O and has no global state.
 * Errors are negative errno.
 */
#ifndef XORSCHED_H
#define XORSCHED_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Row r is `words` 64-bit words from bits[r * words]; column c is bit c % 64 of word c / 64. */
struct xs_matrix {
    size_t rows, columns, words;
    uint64_t *bits;
};

/* Makes a matrix of zeros. */
int xs_matrix_init(struct xs_matrix *matrix, size_t rows, size_t columns);
void xs_matrix_free(struct xs_matrix *matrix);

static inline bool xs_matrix_get(const struct xs_matrix *matrix, size_t row, size_t column)
{
    return matrix->bits[row * matrix->words + column / 64] >> (column % 64) & 1;
}

static inline void xs_matrix_flip(struct xs_matrix *matrix, size_t row, size_t column)
{
    matrix->bits[row * matrix->words + column / 64] ^= UINT64_C(1) << (column % 64);
}

#define XS_ZERO UINT32_MAX

struct xs_op {
    uint32_t a, b;
};

/*
 * Values 0..inputs-1 are the columns, and op i defines value inputs + i as the XOR of two earlier
 * values. `outputs` names each row's value, or XS_ZERO for a row of zeros.
 */
struct xs_program {
    size_t inputs, op_count, output_count;
    struct xs_op *ops;
    uint32_t *outputs;
};

void xs_program_free(struct xs_program *program);

/* 0 if the program is well formed and computes exactly the matrix, else -EINVAL or -ENOMEM. */
int xs_program_check(const struct xs_program *program, const struct xs_matrix *matrix);

/* A checked program within milliseconds, whatever the matrix. Deterministic. */
int xs_schedule_quick(const struct xs_matrix *matrix, struct xs_program *program);

/* The shortest checked program found in about `ms`; never longer than the quick one. */
int xs_schedule_best(const struct xs_matrix *matrix, unsigned ms, uint64_t seed,
                     struct xs_program *program);

#endif
