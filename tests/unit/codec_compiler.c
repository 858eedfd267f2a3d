/* The emitter against the Zydis disassembler, and the compiler's use of executable memory. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#if __has_include(<Zydis/Disassembler.h>)
#include <Zydis/Zydis.h>
#define HAS_ZYDIS
#endif

#include "codec/jit/x86.h"
#include "codec/plan.h"
#include "tests/support/codec_test.h"

enum {
    TEXT = 128,
    CANNOT_RUN = 77,
};

#ifdef HAS_ZYDIS
static const char *const scalars[] = {"rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi",
                                      "r8",  "r9",  "r10", "r11", "r12", "r13", "r14", "r15"};

static ZydisDisassembledInstruction disassemble(const uint8_t *bytes, size_t size)
{
    ZydisDisassembledInstruction decoded;

    assert_true(
        ZYAN_SUCCESS(ZydisDisassembleIntel(ZYDIS_MACHINE_MODE_LONG_64, 0, bytes, size, &decoded)));
    return decoded;
}

/* Our own notation, from the decoded fields, so that no version's formatting matters. */
static void describe_operand(const ZydisDecodedOperand *operand, char text[TEXT])
{
    const ZydisDecodedOperandMem *memory = &operand->mem;
    char *end = text + strlen(text);
    size_t room = TEXT - strlen(text);

    if (operand->type == ZYDIS_OPERAND_TYPE_IMMEDIATE)
        snprintf(end, room, " %lld", (long long)operand->imm.value.s);
    else if (operand->type == ZYDIS_OPERAND_TYPE_MEMORY)
        snprintf(end, room, " [%s %s %lld]", ZydisRegisterGetString(memory->base),
                 memory->index && memory->scale == 1 ? ZydisRegisterGetString(memory->index)
                 : memory->index                     ? "scaled"
                                                     : "rsp",
                 (long long)memory->disp.value);
    else if (operand->reg.value != ZYDIS_REGISTER_K0)
        snprintf(end, room, " %s", ZydisRegisterGetString(operand->reg.value));
}

/* The buffer must hold exactly this instruction. Empties it. */
__attribute__((format(printf, 2, 3))) static void expect(struct xc_x86 *out, const char *format,
                                                         ...)
{
    ZydisDisassembledInstruction decoded = disassemble(out->bytes, out->size);
    char seen[TEXT], wanted[TEXT];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(wanted, sizeof wanted, format, arguments);
    va_end(arguments);
    snprintf(seen, sizeof seen, "%s", ZydisMnemonicGetString(decoded.info.mnemonic));
    for (size_t i = 0; i < decoded.info.operand_count_visible; i++)
        describe_operand(&decoded.operands[i], seen);
    assert_string_equal(seen, wanted);
    assert_int_equal(decoded.info.length, out->size);
    out->size = 0;
}

static void check_vector_ops(struct xc_x86 *out, unsigned reg, unsigned second,
                             struct xc_x86_operand operand, const char *text)
{
    const char *width = out->avx512 ? "zmm" : "ymm", *lanes = out->avx512 ? "32" : "";

    xc_x86_vector(out, XC_X86_LOAD, reg, 0, operand);
    expect(out, "vmovdqu%s %s%u %s", lanes, width, reg, text);
    xc_x86_vector(out, XC_X86_XOR, reg, second, operand);
    expect(out, "vpxor%s %s%u %s%u %s", out->avx512 ? "d" : "", width, reg, width, second, text);
    if (out->avx512) {
        xc_x86_vector(out, XC_X86_XOR3, reg, second, operand);
        expect(out, "vpternlogd zmm%u zmm%u %s %d", reg, second, text, 0xf0 ^ 0xcc ^ 0xaa);
    }
    if (operand.memory) {
        xc_x86_vector(out, XC_X86_STORE, reg, 0, operand);
        expect(out, "vmovdqu%s %s %s%u", lanes, text, width, reg);
        xc_x86_vector(out, XC_X86_STREAM, reg, 0, operand);
        expect(out, "vmovntdq %s %s%u", text, width, reg);
    }
}

static void every_register_triple(void **state)
{
    uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH];
    char text[TEXT];

    (void)state;
    for (unsigned count = 16; count <= 32; count += 16) {
        struct xc_x86 out = {.bytes = bytes, .avx512 = count == 32};

        for (unsigned i = 0; i < count * count * count; i++) {
            snprintf(text, sizeof text, "%cmm%u", out.avx512 ? 'z' : 'y', i % count);
            check_vector_ops(&out, i / count / count, i / count % count,
                             (struct xc_x86_operand){.base = i % count}, text);
        }
    }
}

static void every_address_form(void **state)
{
    static const int32_t displacements[] = {0,    8,    32,   64,   127,   128,   -128,
                                            -129, 8128, 8192, 8200, -8192, -8256, 1 << 20};
    uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH];
    uint64_t seed = 1;
    char text[TEXT];

    (void)state;
    for (unsigned i = 0; i < 2 * 16 * 16 * COUNT(displacements); i++) {
        struct xc_x86 out = {.bytes = bytes, .avx512 = i % 2};
        struct xc_x86_operand memory = {true, i / 2 % 16, i / 32 % 16, displacements[i / 512]};
        unsigned mask = out.avx512 ? 31 : 15, reg = (unsigned)codec_random(&seed) & mask;

        /* An index of rsp means none. */
        snprintf(text, sizeof text, "[%s %s %d]", scalars[memory.base], scalars[memory.index],
                 memory.displacement);
        check_vector_ops(&out, reg, (unsigned)codec_random(&seed) & mask, memory, text);
        xc_x86_prefetch(&out, memory);
        expect(&out, "prefetcht0 %s", text);
        xc_x86_load_pointer(&out, reg % 16, memory);
        expect(&out, "mov %s %s", scalars[reg % 16], text);
    }
}

static void scalar_instructions(void **state)
{
    static const char *const plain[] = {"endbr64", "sfence", "vzeroupper", "ret"};
    static const char *const arithmetic[] = {"add", "xor", "test"};
    uint8_t bytes[ZYDIS_MAX_INSTRUCTION_LENGTH];
    struct xc_x86 out = {.bytes = bytes};

    (void)state;
    for (unsigned reg = 0; reg < COUNT(scalars); reg++) {
        xc_x86_push(&out, reg);
        expect(&out, "push %s", scalars[reg]);
        xc_x86_pop(&out, reg);
        expect(&out, "pop %s", scalars[reg]);
        for (unsigned op = 0; op < COUNT(arithmetic); op++) {
            xc_x86_scalar(&out, op, reg, 1984);
            expect(&out, "%s %s 1984", arithmetic[op], scalars[reg]);
        }
    }
    for (unsigned op = 0; op < COUNT(plain); op++) {
        xc_x86_plain(&out, op);
        expect(&out, "%s", plain[op]);
    }
    xc_x86_jump_unless_zero(&out, 0);
    expect(&out, "jnz -6");
}

struct census {
    size_t xors, streams, prefetches, fences;
    ZydisMnemonic last;
};

static struct census take_census(const struct xc_machine *machine, enum xc_reach reach, bool avx512)
{
    struct census census = {0};

    for (size_t at = machine->starts[reach]; at < machine->ends[reach];) {
        ZydisDisassembledInstruction decoded =
            disassemble(machine->pages + at, machine->ends[reach] - at);
        ZydisMnemonic name = decoded.info.mnemonic;

        assert_true(avx512 || decoded.info.encoding != ZYDIS_INSTRUCTION_ENCODING_EVEX);
        census.xors += name == ZYDIS_MNEMONIC_VPXOR || name == ZYDIS_MNEMONIC_VPXORD;
        census.xors += name == ZYDIS_MNEMONIC_VPTERNLOGD ? 2 : 0;
        census.streams += name == ZYDIS_MNEMONIC_VMOVNTDQ;
        census.prefetches += name == ZYDIS_MNEMONIC_PREFETCHT0;
        census.fences += name == ZYDIS_MNEMONIC_SFENCE;
        census.last = name;
        at += decoded.info.length;
    }
    return census;
}

/* Compiling needs no such CPU, only running does. This code is wide enough to spill. */
static void whole_kernels_do_the_scheduled_xors(void **state)
{
    enum {
        K = 12,
        M = 6,
        W = 8
    };
    struct xc_code *code = codec_make("cauchy", K, M, W);
    uint32_t parity = ((1U << M) - 1) << K;
    struct xc_plan *plan;
    struct xc_sums sums;

    (void)state;
    assert_int_equal(xc_plan_get(code, parity, parity, &plan), 0);
    assert_int_equal(xc_sums_build(&plan->program, &sums), 0);
    for (unsigned avx512 = 0; avx512 <= 1; avx512++) {
        struct xc_machine machine;
        int error = xc_machine_build(&sums, (struct xc_compilation){W, avx512, false}, &machine);

        if (error == -EPERM)
            skip();
        assert_int_equal(error, 0);
        assert_int_not_equal(machine.scratch, 0);
        for (enum xc_reach reach = 0; reach < XC_REACH_COUNT; reach++) {
            struct census census = take_census(&machine, reach, avx512);
            bool streams = reach == XC_UNCACHED;
            size_t halves = streams && !avx512 ? 2 : 1;

            assert_int_equal(census.xors, halves * xc_plan_xors(plan));
            assert_int_equal(census.prefetches, reach == XC_UNCACHED ? K * W : 0);
            assert_int_equal(census.streams, streams ? halves * M * W : 0);
            assert_int_equal(census.fences, streams);
            assert_int_equal(census.last, ZYDIS_MNEMONIC_RET);
        }
        xc_machine_free(&machine);
    }
    xc_sums_free(&sums);
    xc_plan_release(plan);
    xc_code_free(code);
}

#else
static void the_emitter_needs_zydis_4(void **state)
{
    (void)state;
    skip();
}
#endif

static size_t quick_cost(unsigned search_ms)
{
    struct xc_code *code;
    struct xc_plan *plan;
    struct xc_sums sums;
    struct xc_machine machine;
    size_t cost;

    assert_int_equal(
        xc_code_create(&(struct xc_request){"cauchy", 10, 4, 8, search_ms, 1}, &code, NULL), 0);
    assert_int_equal(xc_plan_get(code, 0xf << 10, 0xf << 10, &plan), 0);
    assert_int_equal(xc_sums_build(&plan->program, &sums), 0);
    assert_int_equal(xc_machine_cost(&sums, (struct xc_compilation){8, true, false}, &cost), 0);
    if (!xc_machine_build(&sums, (struct xc_compilation){8, true, false}, &machine)) {
        assert_int_equal(machine.cost, cost);
        xc_machine_free(&machine);
    }
    xc_sums_free(&sums);
    xc_plan_release(plan);
    xc_code_free(code);
    return cost;
}

static void a_searched_matrix_compiles_to_less(void **state)
{
    (void)state;
    assert_true(10 * quick_cost(200) < 9 * quick_cost(0));
}

/* Makes mmap and mprotect fail in this process when they ask for all of `protection`. */
static bool deny(uint32_t protection)
{
#ifdef __x86_64__
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mmap, 1, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mprotect, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, protection),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, protection, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(filter), filter};

    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
#else
    (void)protection;
    return false;
#endif
}

static int code_in_child(uint32_t denied, enum xc_kernel asked, enum xc_kernel expected)
{
    struct codec_stripe stripe;
    struct xc_plan *plan;

    if (!xc_kernel_supported(asked) || !deny(denied))
        return CANNOT_RUN;
    codec_stripe_open(&stripe, codec_make("cauchy", 6, 3, 0), 9, 0);
    return xc_code_set_kernel(stripe.code, asked) || xc_plan_get(stripe.code, 1, 1, &plan) ||
           xc_plan_kernel(plan) != expected || !codec_stripe_encodes(&stripe) ||
           !xc_code_improve(stripe.code, 5) || !codec_stripe_recovers_all(&stripe);
}

static void assert_runs_on(uint32_t denied, enum xc_kernel asked, enum xc_kernel expected)
{
    pid_t child = fork();
    int status;

    assert_true(child >= 0);
    if (child == 0)
        _exit(code_in_child(denied, asked, expected));
    assert_int_equal(waitpid(child, &status, 0), child);
    if (WIFEXITED(status) && WEXITSTATUS(status) == CANNOT_RUN)
        skip();
    assert_int_equal(status, 0);
}

static void memory_is_never_writable_and_executable(void **state)
{
    (void)state;
    assert_runs_on(PROT_WRITE | PROT_EXEC, XC_KERNEL_AVX2_COMPILED, XC_KERNEL_AVX2_COMPILED);
}

static void avx2_falls_back_without_executable_memory(void **state)
{
    (void)state;
    assert_runs_on(PROT_EXEC, XC_KERNEL_AVX2_COMPILED, XC_KERNEL_AVX2);
}

static void avx512_falls_back_without_executable_memory(void **state)
{
    (void)state;
    assert_runs_on(PROT_EXEC, XC_KERNEL_AVX512_COMPILED, XC_KERNEL_AVX512);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
#ifdef HAS_ZYDIS
        cmocka_unit_test(every_register_triple),
        cmocka_unit_test(every_address_form),
        cmocka_unit_test(scalar_instructions),
        cmocka_unit_test(whole_kernels_do_the_scheduled_xors),
#else
        cmocka_unit_test(the_emitter_needs_zydis_4),
#endif
        cmocka_unit_test(a_searched_matrix_compiles_to_less),
        cmocka_unit_test(memory_is_never_writable_and_executable),
        cmocka_unit_test(avx2_falls_back_without_executable_memory),
        cmocka_unit_test(avx512_falls_back_without_executable_memory),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
