/* The kernels' suite without cmocka, for a CPU of which only libc is at hand. */
#include <stdio.h>

#include "tests/support/codec_suite.h"

int main(void)
{
    unsigned passed = 0, failed = 0;

    for (enum xc_kernel kernel = 0; kernel < XC_KERNEL_COUNT; kernel++) {
        for (size_t i = 0; codec_suite_can_run(kernel) && i < CODEC_CHECKS; i++) {
            bool passes = codec_suite[i].passes(kernel);

            printf("%-8s%s: %s\n", passes ? "ok" : "FAILED", xc_kernel_name(kernel),
                   codec_suite[i].name);
            passed += passes;
            failed += !passes;
        }
    }
    printf("%u passed, %u failed\n", passed, failed);
    return failed > 0 || passed == 0;
}
