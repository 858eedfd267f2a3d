/* XOR programs: joining them, and keeping them as bytes. A function that fails leaves none. */
#ifndef XC_PROGRAM_H
#define XC_PROGRAM_H

#include "sched/xorsched.h"

/* Feeds the outputs of `first` to the inputs of `second`. */
int xc_program_chain(const struct xs_program *first, const struct xs_program *second,
                     struct xs_program *chained);

/*
 * Makes the program whose inputs are old values and new values of the inputs of `linear`, and then
 * its old outputs, and which gives its new outputs. Each old output is used once, last.
 */
int xc_program_update(const struct xs_program *linear, struct xs_program *update);

/* The caller frees the bytes. */
int xc_program_serialize(const struct xs_program *program, uint8_t **bytes, size_t *size);

/* Takes untrusted bytes, and gives -EINVAL unless they compute exactly the matrix. */
int xc_program_parse(const uint8_t *bytes, size_t size, const struct xs_matrix *matrix,
                     struct xs_program *program);

#endif
