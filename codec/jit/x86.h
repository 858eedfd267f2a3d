/* The bytes of the few x86-64 instructions that compiled kernels use. */
#ifndef XC_JIT_X86_H
#define XC_JIT_X86_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* With no `bytes`, only the size is counted. */
struct xc_x86 {
    uint8_t *bytes;
    size_t size;
    bool avx512; /* 64-byte vectors in 32 registers, rather than 32-byte ones in 16 */
};

enum xc_x86_register {
    XC_RAX,
    XC_RCX,
    XC_RDX,
    XC_RBX,
    XC_RSP,
    XC_RBP,
    XC_RSI,
    XC_RDI,
    XC_R8,
    XC_R9,
    XC_R10,
    XC_R11,
    XC_R12,
    XC_R13,
    XC_R14,
    XC_R15,
    XC_NO_INDEX = XC_RSP,
};

/* Memory at base + index + displacement, or else register number `base`. */
struct xc_x86_operand {
    bool memory;
    unsigned base, index;
    int32_t displacement;
};

enum xc_x86_vector_op {
    XC_X86_LOAD,   /* reg = operand */
    XC_X86_STORE,  /* operand = reg */
    XC_X86_STREAM, /* operand = reg, past the caches; must be aligned */
    XC_X86_XOR,    /* reg = second ^ operand */
    XC_X86_XOR3,   /* reg ^= second ^ operand; AVX-512 only */
};

/* `second` is 0 for the ops that have none. */
void xc_x86_vector(struct xc_x86 *out, enum xc_x86_vector_op op, unsigned reg, unsigned second,
                   struct xc_x86_operand operand);

void xc_x86_prefetch(struct xc_x86 *out, struct xc_x86_operand memory);
void xc_x86_load_pointer(struct xc_x86 *out, unsigned reg, struct xc_x86_operand memory);
void xc_x86_push(struct xc_x86 *out, unsigned reg);
void xc_x86_pop(struct xc_x86 *out, unsigned reg);

enum xc_x86_scalar_op {
    XC_X86_ADD,
    XC_X86_FLIP, /* xor */
    XC_X86_TEST,
};

void xc_x86_scalar(struct xc_x86 *out, enum xc_x86_scalar_op op, unsigned reg, int32_t value);

/* `target` is an earlier value of `size`. */
void xc_x86_jump_unless_zero(struct xc_x86 *out, size_t target);

enum xc_x86_plain_op {
    XC_X86_ENDBR64,
    XC_X86_SFENCE,
    XC_X86_VZEROUPPER,
    XC_X86_RET,
};

void xc_x86_plain(struct xc_x86 *out, enum xc_x86_plain_op op);

#endif
