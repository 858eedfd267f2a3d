/*
 * Bit matrix in, XOR program out. Knows nothing of codes, does no I/O and has no global state.
 * Errors are negative errno, and a function that fails leaves nothing to free. Times are CPU time
 * of the calling thread, so a busy machine makes a search slower but not worse.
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
size_t xs_matrix_ones(const struct xs_matrix *matrix);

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

/*
 * The shortest checked program found in about `ms`; never longer than the quick one. Returns early
 * once it has proved that there is no shorter one.
 */
int xs_schedule_best(const struct xs_matrix *matrix, unsigned ms, uint64_t seed,
                     struct xs_program *program);

/* docs/schedulers.md describes and compares these. */
enum xs_method {
    XS_NAIVE,
    XS_CSHR,
    XS_UBER_CSHR,
    XS_SUBEX,
    XS_SUBEX_WEIGHTED,
    XS_MW,
    XS_MW_SS,
    XS_MW_MATCHING,
    XS_MW2,
    XS_UBER_XSET,
    XS_OPTIMAL,
    XS_OPTIMAL_SUB,
    XS_PAIRING,
    XS_BOYAR_PERALTA,
    XS_QUICK,
    XS_BEST,
    XS_METHOD_COUNT,
};

enum {
    XS_MAX_DEPTH = 16,
    XS_MAX_THRESHOLD = 64,
    /* XS_OPTIMAL and XS_BOYAR_PERALTA need no more rows, or no more columns, than this. */
    XS_MAX_TABLE_BITS = 20,
};

struct xs_options {
    enum xs_method method;
    unsigned depth;     /* the papers' L: how many earlier sums may start a row together */
    unsigned threshold; /* X-Sets: keep sets this much larger than a row's smallest */
    bool intermediates; /* Uber-CSHR: start from any earlier sum, not only from finished rows */
    bool inputs_only;   /* Subex: never pair a sum again, as in Zhou and Tian's version */
    unsigned block;     /* Optimal-Sub: the side of a block */
    unsigned ms;
    uint64_t seed;
};

const char *xs_method_name(enum xs_method method);

/* The method with its usual parameters. */
struct xs_options xs_options_default(enum xs_method method);

/*
 * A checked program by one method. Gives -E2BIG for a matrix too large for the method, -EINVAL for
 * bad options, and -ETIMEDOUT if `ms` ran out. XS_BEST and XS_OPTIMAL instead return the best that
 * they had by then. `optimal`, unless NULL, says whether the program is proved to be the shortest.
 */
int xs_schedule(const struct xs_matrix *matrix, const struct xs_options *options,
                struct xs_program *program, bool *optimal);

/*
 * Shortens a right program for the matrix by `moves` steps of annealing, each some tens of
 * nanoseconds. Deterministic. The program stays right, and never grows, even on an error.
 */
int xs_program_improve(struct xs_program *program, const struct xs_matrix *matrix, uint64_t moves,
                       uint64_t seed);

enum xs_order {
    XS_ORDER_ROWS, /* finish one row, then start the next */
    XS_ORDER_DATA, /* take one input, add it wherever it is needed, then take the next */
};

/* Reorders a well-formed program and drops unused ops. An error leaves it computing the same. */
int xs_program_order(struct xs_program *program, enum xs_order order);

/*
 * Gives op i the temporary slots[i], reusing each as soon as its value is dead, and says how many
 * there are. An op may get the slot of an operand. A row is taken to be stored once computed.
 */
int xs_program_slots(const struct xs_program *program, uint32_t *slots, size_t *slot_count);

/*
 * The copies needed by a machine that has only `a = b` and `a ^= b`: one to start each row and
 * each sum that is used more than once.
 */
int xs_program_copies(const struct xs_program *program, size_t *copies);

#endif
