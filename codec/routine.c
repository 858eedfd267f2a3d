#include "codec/routine.h"

const char *xc_kernel_name(enum xc_kernel kernel)
{
    static const char *const names[XC_KERNEL_COUNT] = {
        [XC_KERNEL_PORTABLE] = "portable",
        [XC_KERNEL_AVX2] = "avx2",
        [XC_KERNEL_AVX512] = "avx512",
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
        return __builtin_cpu_supports("avx2");
    case XC_KERNEL_AVX512:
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

int xc_routine_build(const struct xs_program *program, unsigned w, enum xc_kernel kernel,
                     struct xc_routine *routine)
{
    struct xc_sums sums;
    int error = xc_sums_build(program, &sums);

    if (error)
        return error;
    *routine = (struct xc_routine){.kernel = kernel, .cost = sums.term_count + 2 * sums.count};
    error = xc_script_build(&sums, w, &routine->script);
    routine->scratch = routine->script.scratch;
    xc_sums_free(&sums);
    return error;
}

void xc_routine_free(struct xc_routine *routine)
{
    xc_script_free(&routine->script);
}

void xc_routine_run(const struct xc_routine *routine, union xc_pointer *table, size_t length)
{
    xc_script_run(&routine->script, routine->kernel, table, length);
}
