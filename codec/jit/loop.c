#include "codec/jit/loop.h"

#include "codec/xorcodec.h"

enum {
    TABLE = XC_RDI,
    OFFSET = XC_RSI,
    CALLER_SAVED = 7, /* the first of `pointer_registers` */
    POINTER_REGISTERS = 13,
};

static const uint8_t pointer_registers[POINTER_REGISTERS] = {
    XC_RAX, XC_RCX, XC_RDX, XC_R8,  XC_R9,  XC_R10, XC_R11,
    XC_RBX, XC_RBP, XC_R12, XC_R13, XC_R14, XC_R15,
};

/*
 * The scratch memory and the first cells keep their pointers in registers. If there are too many
 * cells, the others take turns in the last register.
 */
struct emitter {
    const struct xc_listing *listing;
    struct xc_loop loop;
    struct xc_x86 *out;
    size_t packets, cells;
    size_t fixed, used; /* pointer registers */
    size_t visitor;     /* the table entry in the last register, or SIZE_MAX */
    size_t prefetched;  /* packets */
    bool scratch;       /* is used */
    bool staged;        /* outputs gather in scratch memory, behind the spills */
    int32_t half;       /* the offset in each packet, where the body is emitted once for each */
};

/* Table entries in the order in which they get registers. */
static size_t rank_of(const struct emitter *emitter, size_t entry)
{
    return emitter->scratch ? (entry + 1) % (emitter->cells + 1) : entry;
}

static void load_pointer(const struct emitter *emitter, size_t rank, size_t entry)
{
    struct xc_x86_operand place = {true, TABLE, XC_NO_INDEX, (int32_t)(entry * sizeof(uint64_t))};

    xc_x86_load_pointer(emitter->out, pointer_registers[rank], place);
}

static unsigned pointer_register(struct emitter *emitter, size_t entry)
{
    if (rank_of(emitter, entry) < emitter->fixed)
        return pointer_registers[rank_of(emitter, entry)];
    if (emitter->visitor != entry)
        load_pointer(emitter, POINTER_REGISTERS - 1, entry);
    emitter->visitor = entry;
    return pointer_registers[POINTER_REGISTERS - 1];
}

static struct xc_x86_operand address(struct emitter *emitter, size_t packet)
{
    unsigned w = emitter->loop.w;

    if (packet < emitter->packets)
        return (struct xc_x86_operand){true, pointer_register(emitter, packet / w), OFFSET,
                                       (int32_t)(packet % w * XC_PACKET) + emitter->half};
    return (struct xc_x86_operand){true, pointer_register(emitter, emitter->cells), XC_NO_INDEX,
                                   (int32_t)((packet - emitter->packets) * XC_PACKET) +
                                       emitter->half};
}

static size_t stage_of(const struct emitter *emitter, size_t output)
{
    return output + emitter->listing->outputs + emitter->listing->slots;
}

static void emit_instruction(struct emitter *emitter, const struct xc_instruction *instruction)
{
    static const enum xc_x86_vector_op ops[] = {
        [XC_OP_ZERO] = XC_X86_XOR,  [XC_OP_MOVE] = XC_X86_LOAD,   [XC_OP_XOR] = XC_X86_XOR,
        [XC_OP_XOR3] = XC_X86_XOR3, [XC_OP_STORE] = XC_X86_STORE,
    };
    enum xc_x86_vector_op op = ops[instruction->opcode];
    struct xc_x86_operand last = {.base = instruction->last};
    size_t packet = instruction->packet;

    if (op == XC_X86_STORE && emitter->loop.stream && packet < emitter->packets) {
        if (emitter->staged)
            packet = stage_of(emitter, packet);
        else
            op = XC_X86_STREAM;
    }
    if (instruction->last == XC_IN_MEMORY)
        last = address(emitter, packet);
    xc_x86_vector(emitter->out, op, instruction->target, instruction->first, last);
}

/* Prefetches are spread evenly over the body, and go through each cell in address order. */
static void emit_prefetches(struct emitter *emitter, size_t instructions_done)
{
    const struct xc_listing *listing = emitter->listing;

    while (emitter->prefetched * listing->count < instructions_done * listing->inputs) {
        struct xc_x86_operand ahead = address(emitter, emitter->prefetched++);

        ahead.displacement += (int32_t)emitter->loop.prefetch;
        xc_x86_prefetch(emitter->out, ahead);
    }
}

static void emit_body(struct emitter *emitter)
{
    for (size_t i = 0; i < emitter->listing->count; i++) {
        emit_instruction(emitter, &emitter->listing->instructions[i]);
        if (emitter->loop.prefetch)
            emit_prefetches(emitter, i + 1);
    }
}

/* AVX2 makes a line's halves far apart in time, but write combining needs them together. */
static void emit_staged_body(struct emitter *emitter)
{
    for (emitter->half = 0; emitter->half < XC_PACKET; emitter->half += XC_PACKET / 2)
        emit_body(emitter);
    for (size_t output = emitter->listing->inputs; output < emitter->packets; output++) {
        for (emitter->half = 0; emitter->half < XC_PACKET; emitter->half += XC_PACKET / 2) {
            xc_x86_vector(emitter->out, XC_X86_LOAD, 0, 0,
                          address(emitter, stage_of(emitter, output)));
            xc_x86_vector(emitter->out, XC_X86_STREAM, 0, 0, address(emitter, output));
        }
    }
}

static void emit_loop(struct emitter *emitter)
{
    struct xc_x86 *out = emitter->out;
    size_t top = out->size;

    if (emitter->staged)
        emit_staged_body(emitter);
    else
        emit_body(emitter);
    if (!out->avx512 && !emitter->staged) {
        /* A register holds half a packet, so each group takes two turns. */
        xc_x86_scalar(out, XC_X86_FLIP, OFFSET, XC_PACKET / 2);
        xc_x86_scalar(out, XC_X86_TEST, OFFSET, XC_PACKET / 2);
        xc_x86_jump_unless_zero(out, top);
    }
    xc_x86_scalar(out, XC_X86_ADD, OFFSET, (int32_t)(emitter->loop.w * XC_PACKET));
    xc_x86_jump_unless_zero(out, top);
}

size_t xc_loop_slots(const struct xc_listing *listing, bool avx512)
{
    return listing->slots + (avx512 ? 0 : listing->outputs);
}

void xc_loop_emit(const struct xc_listing *listing, struct xc_loop loop, struct xc_x86 *out)
{
    size_t packets = listing->inputs + listing->outputs, cells = packets / loop.w;
    bool staged = loop.stream && !out->avx512, scratch = staged || listing->slots;
    size_t entries = cells + scratch;
    struct emitter emitter = {
        .listing = listing,
        .loop = loop,
        .out = out,
        .packets = packets,
        .cells = cells,
        .fixed = entries <= POINTER_REGISTERS ? entries : POINTER_REGISTERS - 1,
        .used = entries <= POINTER_REGISTERS ? entries : POINTER_REGISTERS,
        .visitor = SIZE_MAX,
        .scratch = scratch,
        .staged = staged,
    };

    xc_x86_plain(out, XC_X86_ENDBR64);
    for (size_t rank = CALLER_SAVED; rank < emitter.used; rank++)
        xc_x86_push(out, pointer_registers[rank]);
    for (size_t entry = 0; entry < entries; entry++)
        if (rank_of(&emitter, entry) < emitter.fixed)
            load_pointer(&emitter, rank_of(&emitter, entry), entry);
    emit_loop(&emitter);
    if (loop.stream)
        xc_x86_plain(out, XC_X86_SFENCE);
    for (size_t rank = emitter.used; rank > CALLER_SAVED; rank--)
        xc_x86_pop(out, pointer_registers[rank - 1]);
    xc_x86_plain(out, XC_X86_VZEROUPPER);
    xc_x86_plain(out, XC_X86_RET);
}
