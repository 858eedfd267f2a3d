#include "codec/routine.h"

#include <errno.h>

const char *xc_kernel_name(enum xc_kernel kernel)
{
    static const char *const names[XC_KERNEL_COUNT] = {
        [XC_KERNEL_PORTABLE] = "portable",
        [XC_KERNEL_AVX2] = "avx2",
        [XC_KERNEL_AVX512] = "avx512",
        [XC_KERNEL_AVX2_COMPILED] = "avx2-compiled",
        [XC_KERNEL_AVX512_COMPILED] = "avx512-compiled",
    };

    return (unsigned)kernel < XC_KERNEL_COUNT ? names[kernel] : NULL;
}

bool xc_kernel_supported(enum xc_kernel kernel)
{
    switch (kernel) {
    case XC_KERNEL_PORTABLE:
        return true;
#ifdef __x86_64__
    case XC_KERNEL_AVX2:
    case XC_KERNEL_AVX2_COMPILED:
        return __builtin_cpu_supports("avx2");
    case XC_KERNEL_AVX512:
    case XC_KERNEL_AVX512_COMPILED:
        return __builtin_cpu_supports("avx512f");
#endif
    default:
        return false;
    }
}

enum xc_kernel xc_kernel_best(void)
{
    enum xc_kernel kernel = XC_KERNEL_COUNT - 1;

    while (!xc_kernel_supported(kernel))
        kernel--;
    return kernel;
}

static bool is_compiled(enum xc_kernel kernel)
{
    return kernel == XC_KERNEL_AVX2_COMPILED || kernel == XC_KERNEL_AVX512_COMPILED;
}

static int build_script(const struct xc_sums *sums, unsigned w, struct xc_routine *routine)
{
    int error = xc_script_build(sums, w, &routine->script);

    routine->scratch = routine->script.scratch;
    routine->cost = sums->term_count + 2 * sums->count;
    return error;
}

static int build_machine(const struct xc_sums *sums, unsigned w, bool thorough,
                         struct xc_routine *routine)
{
    bool avx512 = routine->kernel == XC_KERNEL_AVX512_COMPILED;
    int error =
        xc_machine_build(sums, (struct xc_compilation){w, avx512, thorough}, &routine->machine);

    if (error == -EPERM) {
        routine->kernel = avx512 ? XC_KERNEL_AVX512 : XC_KERNEL_AVX2;
        return build_script(sums, w, routine);
    }
    routine->scratch = routine->machine.scratch;
    routine->cost = routine->machine.cost;
    return error;
}

int xc_routine_build(const struct xs_program *program, unsigned w, enum xc_kernel kernel,
                     bool thorough, struct xc_routine *routine)
{
    struct xc_sums sums;
    int error = xc_sums_build(program, &sums);

    if (error)
        return error;
    *routine = (struct xc_routine){.kernel = kernel};
    if (is_compiled(kernel))
        error = build_machine(&sums, w, thorough, routine);
    else
        error = build_script(&sums, w, routine);
    xc_sums_free(&sums);
    return error;
}

void xc_routine_free(struct xc_routine *routine)
{
    xc_script_free(&routine->script);
    xc_machine_free(&routine->machine);
}

void xc_routine_run(const struct xc_routine *routine, union xc_pointer *table, size_t length)
{
    if (is_compiled(routine->kernel))
        xc_machine_run(&routine->machine, table, length);
    else
        xc_script_run(&routine->script, routine->kernel, table, length);
}
