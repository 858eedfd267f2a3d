/* Writing programs op by op, and making one program from another. */
#ifndef XS_BUILDER_H
#define XS_BUILDER_H

#include "sched/xorsched.h"

#include <assert.h>

/* Room is fixed at the start, so that adding an op cannot fail. Outputs start as XS_ZERO. */
struct xs_builder {
    struct xs_program program;
    size_t capacity;
};

int xs_builder_init(struct xs_builder *builder, size_t inputs, size_t outputs, size_t capacity);

/* With room for one op for each one in the matrix, which no method here exceeds. */
int xs_builder_for_matrix(struct xs_builder *builder, const struct xs_matrix *matrix);

/* Hands the program over, or frees it if there was an error. Returns `error`. */
int xs_builder_finish(struct xs_builder *builder, int error, struct xs_program *program);

/* The value a XOR b. Adding XS_ZERO costs no op. */
static inline uint32_t xs_builder_xor(struct xs_builder *builder, uint32_t a, uint32_t b)
{
    struct xs_program *program = &builder->program;
    if (a == XS_ZERO || b == XS_ZERO)
        return a == XS_ZERO ? b : a;
    assert(program->op_count < builder->capacity);
    program->ops[program->op_count] = (struct xs_op){a, b};
    return (uint32_t)(program->inputs + program->op_count++);
}

static inline void xs_builder_add_to_row(struct xs_builder *builder, size_t row, uint32_t value)
{
    uint32_t *output = &builder->program.outputs[row];
    *output = xs_builder_xor(builder, *output, value);
}

/*
 * Turns a program for a matrix into one for its transpose by running it backwards. Where no row or
 * column is zero the length changes by exactly rows - columns, so shortest stays shortest.
 */
int xs_program_transpose(struct xs_program *program);

/*
 * Makes a program, row by row, of the ops that the rows need. Those of `graph` may refer to later
 * ones, as long as there is no cycle.
 */
int xs_program_sort(const struct xs_program *graph, struct xs_program *program);

/* Keeps the shorter of the two in `best`, and frees the other. Returns whether it was replaced. */
bool xs_program_keep_shorter(struct xs_program *best, struct xs_program *candidate);

#endif
