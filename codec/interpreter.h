/* The kernels that need no executable memory: they step through a list of sums. */
#ifndef XC_INTERPRETER_H
#define XC_INTERPRETER_H

#include "codec/sums.h"
#include "codec/xorcodec.h"

/* A kernel is given the input cells, the output cells and then its scratch memory in one table. */
union xc_pointer {
    const uint8_t *in;
    uint8_t *out;
};

struct xc_operand {
    uint32_t cell, offset;
};

struct xc_step {
    struct xc_operand target;
    uint32_t source_count;
};

struct xc_script {
    size_t group, cells, step_count;
    size_t scratch; /* bytes */
    struct xc_step *steps;
    struct xc_operand *sources; /* those of each step in turn */
};

int xc_script_build(const struct xc_sums *sums, unsigned w, struct xc_script *script);
void xc_script_free(struct xc_script *script);

/* Runs on an interpreting kernel that this CPU has. Overwrites the table. */
void xc_script_run(const struct xc_script *script, enum xc_kernel kernel, union xc_pointer *table,
                   size_t length);

#endif
