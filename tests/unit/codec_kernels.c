/* The suite of tests/support/codec_suite.h on each kernel. */
#include <stdio.h>

#include "tests/support/codec_suite.h"
#include "tests/support/codec_test.h"

struct kernel_case {
    char name[64];
    enum xc_kernel kernel;
    bool (*check)(enum xc_kernel kernel);
};

static void run_case(void **state)
{
    const struct kernel_case *test = *state;

    if (!codec_suite_can_run(test->kernel))
        skip();
    assert_true(test->check(test->kernel));
}

int main(void)
{
    struct kernel_case cases[XC_KERNEL_COUNT * CODEC_CHECKS];
    struct CMUnitTest tests[COUNT(cases)];

    for (size_t i = 0; i < COUNT(cases); i++) {
        cases[i].check = codec_suite[i % CODEC_CHECKS].passes;
        cases[i].kernel = (enum xc_kernel)(i / CODEC_CHECKS);
        snprintf(cases[i].name, sizeof cases[i].name, "%.20s: %.40s",
                 xc_kernel_name(cases[i].kernel), codec_suite[i % CODEC_CHECKS].name);
        tests[i] = (struct CMUnitTest){
            .name = cases[i].name,
            .test_func = run_case,
            .initial_state = &cases[i],
        };
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
