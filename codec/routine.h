/* An XOR program made ready to run on one kernel. It never changes once it is built. */
#ifndef XC_ROUTINE_H
#define XC_ROUTINE_H

#include "codec/interpreter.h"
#include "codec/jit/compiler.h"

struct xc_routine {
    enum xc_kernel kernel;
    size_t scratch;            /* bytes that a run needs, aligned to XC_PACKET */
    size_t cost;               /* for comparing routines of one kernel */
    struct xc_script script;   /* for an interpreter */
    struct xc_machine machine; /* for a compiled kernel */
};

/* The fastest kernel that this CPU has. */
enum xc_kernel xc_kernel_best(void);

/*
 * The program's inputs and outputs are whole cells of w packets. Where code cannot be made
 * executable, the routine gets the interpreter of the same instructions instead. A `thorough`
 * compiler takes some milliseconds longer.
 */
int xc_routine_build(const struct xs_program *program, unsigned w, enum xc_kernel kernel,
                     bool thorough, struct xc_routine *routine);
void xc_routine_free(struct xc_routine *routine);

/*
 * Overwrites the table. An output cell may be the same memory as an input cell if each packet of
 * that input is used once, by the XOR that gives the same packet of the output.
 */
void xc_routine_run(const struct xc_routine *routine, union xc_pointer *table, size_t length);

#endif
