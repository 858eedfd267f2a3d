/* Fails each allocation in turn. mk/schedulers.mk links the allocator to the functions here. */
#include "codec/family.h"
#include "tests/support/codec_test.h"
#include "tests/support/sched_samples.h"

#include <errno.h>

void *real_malloc(size_t size) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *block, size_t size) __asm__("__real_realloc");
void real_free(void *block) __asm__("__real_free");
void *failing_malloc(size_t size) __asm__("__wrap_malloc");
void *failing_calloc(size_t count, size_t size) __asm__("__wrap_calloc");
void *failing_realloc(void *block, size_t size) __asm__("__wrap_realloc");
void counting_free(void *block) __asm__("__wrap_free");

static long until_failure = -1, live_blocks;

static void *counted(void *block)
{
    live_blocks += block != NULL;
    return block;
}

void *failing_malloc(size_t size)
{
    return until_failure-- == 0 ? NULL : counted(real_malloc(size));
}

void *failing_calloc(size_t count, size_t size)
{
    return until_failure-- == 0 ? NULL : counted(real_calloc(count, size));
}

void *failing_realloc(void *block, size_t size)
{
    if (!block)
        return failing_malloc(size);
    return until_failure-- == 0 ? NULL : real_realloc(block, size);
}

void counting_free(void *block)
{
    live_blocks -= block != NULL;
    real_free(block);
}

static void fail_each_allocation(int (*attempt)(const void *), const void *argument)
{
    long before = live_blocks, refusals = 0;
    for (long spared = 0; spared < 300; spared++) {
        until_failure = spared;
        int error = attempt(argument);
        bool failed = until_failure < 0;
        until_failure = -1;
        assert_true(error == 0 || (failed && error == -ENOMEM));
        assert_int_equal(live_blocks, before);
        refusals += error != 0;
        if (!failed)
            break;
    }
    assert_true(refusals > 0);
}

static int schedule_and_order(const void *options)
{
    struct xs_matrix matrix = {5, 6, 1, (uint64_t[]){0x1e, 0x3c, 0x39, 0x32, 0x25}};
    struct xs_program program;
    int error = xs_schedule(&matrix, options, &program, NULL);
    if (error)
        return error;
    error = xs_program_order(&program, XS_ORDER_DATA);
    if (!error)
        error = xs_program_improve(&program, &matrix, 1, 1);
    long pending = until_failure;
    until_failure = -1;
    assert_int_equal(xs_program_check(&program, &matrix), 0);
    until_failure = pending;
    xs_program_free(&program);
    return error;
}

static int search_matrix(const void *search)
{
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    unsigned w;
    return xc_search_run(search, &w, coefficients);
}

static void schedulers_fail_cleanly(void **state)
{
    (void)state;
    for (enum xs_method method = 0; method < XS_METHOD_COUNT; method++) {
        struct xs_options options = xs_options_default(method);
        options.block = 3;
        fail_each_allocation(schedule_and_order, &options);
    }
}

static void searches_fail_cleanly(void **state)
{
    (void)state;
    for (enum xc_search_kind kind = XC_SEARCH_GOOD; kind < XC_SEARCH_KIND_COUNT; kind++)
        fail_each_allocation(search_matrix, &(struct xc_search){kind, .k = 3, .m = 2, .ms = 1});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(schedulers_fail_cleanly),
        cmocka_unit_test(searches_fail_cleanly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
