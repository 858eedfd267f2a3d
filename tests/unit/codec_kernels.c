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

    if (!xc_kernel_supported(test->kernel))
        skip();
    assert_true(test->check(test->kernel));
}

int main(void)
{
    static const struct kernel_case checks[] = {
        {.name = "every loss pattern", .check = codec_suite_patterns},
        {.name = "lengths and alignments", .check = codec_suite_lengths},
        {.name = "widest codes", .check = codec_suite_widest},
        {.name = "random programs", .check = codec_suite_programs},
        {.name = "pinned parity", .check = codec_suite_digests},
    };
    struct kernel_case cases[XC_KERNEL_COUNT * COUNT(checks)];
    struct CMUnitTest tests[COUNT(cases)];

    for (size_t i = 0; i < COUNT(cases); i++) {
        cases[i].check = checks[i % COUNT(checks)].check;
        cases[i].kernel = (enum xc_kernel)(i / COUNT(checks));
        snprintf(cases[i].name, sizeof cases[i].name, "%.20s: %.40s",
                 xc_kernel_name(cases[i].kernel), checks[i % COUNT(checks)].name);
        tests[i] = (struct CMUnitTest){
            .name = cases[i].name,
            .test_func = run_case,
            .initial_state = &cases[i],
        };
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
