#include "codec/jit/x86.h"

enum {
    REX = 0x40,
    REX_W = 0x48,
    VEX = 0xc4,
    EVEX = 0x62,
    PREFIX_66 = 1,
    PREFIX_F3 = 2,
    MAP_0F = 1,
    MAP_0F3A = 3,
    TRUTH_TABLE_XOR3 = 0x96,
};

static void put(struct xc_x86 *out, unsigned byte)
{
    if (out->bytes)
        out->bytes[out->size] = (uint8_t)byte;
    out->size++;
}

static void put32(struct xc_x86 *out, int32_t value)
{
    for (unsigned shift = 0; shift < 32; shift += 8)
        put(out, (uint32_t)value >> shift);
}

static unsigned bit(unsigned value, unsigned position)
{
    return value >> position & 1;
}

/* The bits R, X and B, which extend the register numbers that ModRM and SIB hold. */
static unsigned extension_bits(unsigned reg, struct xc_x86_operand operand)
{
    unsigned x = operand.memory ? bit(operand.index, 3) : bit(operand.base, 4);

    return bit(reg, 3) << 2 | x << 1 | bit(operand.base, 3);
}

/*
 * Memory always gets a SIB byte and a displacement, which spares the special cases of rsp, rbp, r12
 * and r13. A one-byte displacement counts in units of `scale`.
 */
static void put_operands(struct xc_x86 *out, unsigned reg, struct xc_x86_operand operand,
                         int32_t scale)
{
    int32_t units = operand.displacement / scale;
    bool is_short = operand.displacement % scale == 0 && units >= INT8_MIN && units <= INT8_MAX;

    if (!operand.memory) {
        put(out, 0xc0 | (reg & 7) << 3 | (operand.base & 7));
        return;
    }
    put(out, (is_short ? 0x44U : 0x84U) | (reg & 7) << 3);
    put(out, (operand.index & 7) << 3 | (operand.base & 7));
    if (is_short)
        put(out, (unsigned)units);
    else
        put32(out, operand.displacement);
}

void xc_x86_vector(struct xc_x86 *out, enum xc_x86_vector_op op, unsigned reg, unsigned second,
                   struct xc_x86_operand operand)
{
    static const struct {
        unsigned prefix, map, opcode;
    } forms[] = {
        [XC_X86_LOAD] = {PREFIX_F3, MAP_0F, 0x6f},   /* vmovdqu */
        [XC_X86_STORE] = {PREFIX_F3, MAP_0F, 0x7f},  /* vmovdqu */
        [XC_X86_STREAM] = {PREFIX_66, MAP_0F, 0xe7}, /* vmovntdq */
        [XC_X86_XOR] = {PREFIX_66, MAP_0F, 0xef},    /* vpxor */
        [XC_X86_XOR3] = {PREFIX_66, MAP_0F3A, 0x25}, /* vpternlogd */
    };
    unsigned registers = (~extension_bits(reg, operand) & 7) << 5 | forms[op].map;

    /* Bit 2 of this byte is always set in EVEX, and asks for 256 bits in VEX. */
    unsigned source = (~second & 15) << 3 | 4 | forms[op].prefix;

    if (out->avx512) {
        put(out, EVEX);
        put(out, registers | bit(~reg, 4) << 4);
        put(out, source);
        put(out, 0x40 | bit(~second, 4) << 3); /* 512 bits, no mask */
    } else {
        put(out, VEX);
        put(out, registers);
        put(out, source);
    }
    put(out, forms[op].opcode);
    put_operands(out, reg, operand, out->avx512 ? 64 : 1);
    if (op == XC_X86_XOR3)
        put(out, TRUTH_TABLE_XOR3);
}

void xc_x86_prefetch(struct xc_x86 *out, struct xc_x86_operand memory)
{
    put(out, REX | extension_bits(0, memory));
    put(out, 0x0f);
    put(out, 0x18);
    put_operands(out, 1, memory, 1); /* prefetcht0 */
}

void xc_x86_load_pointer(struct xc_x86 *out, unsigned reg, struct xc_x86_operand memory)
{
    put(out, REX_W | extension_bits(reg, memory));
    put(out, 0x8b);
    put_operands(out, reg, memory, 1);
}

void xc_x86_push(struct xc_x86 *out, unsigned reg)
{
    put(out, REX | bit(reg, 3));
    put(out, 0x50 | (reg & 7));
}

void xc_x86_pop(struct xc_x86 *out, unsigned reg)
{
    put(out, REX | bit(reg, 3));
    put(out, 0x58 | (reg & 7));
}

void xc_x86_scalar(struct xc_x86 *out, enum xc_x86_scalar_op op, unsigned reg, int32_t value)
{
    put(out, REX_W | bit(reg, 3));
    put(out, op == XC_X86_TEST ? 0xf7 : 0x81);
    put_operands(out, op == XC_X86_FLIP ? 6 : 0, (struct xc_x86_operand){.base = reg}, 1);
    put32(out, value);
}

void xc_x86_jump_unless_zero(struct xc_x86 *out, size_t target)
{
    put(out, 0x0f);
    put(out, 0x85);
    put32(out, -(int32_t)(out->size + 4 - target));
}

void xc_x86_plain(struct xc_x86 *out, enum xc_x86_plain_op op)
{
    static const uint8_t encodings[][5] = {
        [XC_X86_ENDBR64] = {0xf3, 0x0f, 0x1e, 0xfa},
        [XC_X86_SFENCE] = {0x0f, 0xae, 0xf8},
        [XC_X86_VZEROUPPER] = {0xc5, 0xf8, 0x77},
        [XC_X86_RET] = {0xc3},
    };

    for (const uint8_t *byte = encodings[op]; *byte; byte++)
        put(out, *byte);
}
