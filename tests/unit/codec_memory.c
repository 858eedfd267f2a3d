/* Fails each allocation in turn. The linker sends the library's calls here; see mk/codec.mk. */
#include <errno.h>
#include <stdlib.h>

#include "tests/support/codec_test.h"

/* The linker's names, given to functions that have plain ones in C. */
void *real_malloc(size_t size) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *memory, size_t size) __asm__("__real_realloc");
void *real_aligned_alloc(size_t alignment, size_t size) __asm__("__real_aligned_alloc");
void real_free(void *memory) __asm__("__real_free");
void *counted_malloc(size_t size) __asm__("__wrap_malloc");
void *counted_calloc(size_t elements, size_t size) __asm__("__wrap_calloc");
void *counted_realloc(void *memory, size_t size) __asm__("__wrap_realloc");
void *counted_aligned_alloc(size_t alignment, size_t size) __asm__("__wrap_aligned_alloc");
void counted_free(void *memory) __asm__("__wrap_free");

static long until_failure = -1, live;

static void *count(void *memory)
{
    live += memory != NULL;
    return memory;
}

void *counted_malloc(size_t size)
{
    return until_failure-- ? count(real_malloc(size)) : NULL;
}

void *counted_calloc(size_t elements, size_t size)
{
    return until_failure-- ? count(real_calloc(elements, size)) : NULL;
}

void *counted_realloc(void *memory, size_t size)
{
    if (!memory)
        return counted_malloc(size);
    return until_failure-- ? real_realloc(memory, size) : NULL;
}

void *counted_aligned_alloc(size_t alignment, size_t size)
{
    return until_failure-- ? count(real_aligned_alloc(alignment, size)) : NULL;
}

void counted_free(void *memory)
{
    live -= memory != NULL;
    real_free(memory);
}

/* Zeros are a valid stripe, and only errors and leaks matter here. */
static int use_code(struct xc_code *code)
{
    enum {
        CELLS = 20,
        LENGTH = 2 * XC_PACKET
    };
    static uint8_t memory[CELLS][LENGTH];
    const struct xc_shape *shape = xc_code_shape(code);
    const uint8_t *inputs[CELLS];
    uint8_t *cells[CELLS], *saved = NULL;
    size_t size;

    for (size_t i = 0; i < CELLS; i++)
        inputs[i] = cells[i] = memory[i];

    uint8_t *const *parity = cells + shape->k * shape->substrips;
    int error = xc_encode(code, inputs, parity, LENGTH);
    if (!error)
        error = xc_decode(code, 0x9, cells, LENGTH);
    if (!error)
        error = xc_update(code, 0, inputs, inputs, parity, LENGTH);
    if (!error)
        error = xc_schedule_save(code, &saved, &size);
    if (!error)
        error = xc_schedule_load(code, saved, size);
    free(saved);
    return error;
}

static void fail_each_allocation(const char *family, bool portable)
{
    const struct xc_request request = {.family = family, .k = 3, .m = 2};

    for (long nth = 0;; nth++) {
        struct xc_code *code = NULL;
        long before = live;

        until_failure = nth;
        int error = xc_code_create(&request, &code, NULL);
        if (!error && portable)
            error = xc_code_set_kernel(code, XC_KERNEL_PORTABLE);
        if (!error)
            error = use_code(code);

        bool failed = until_failure < 0;
        until_failure = -1;
        if (code)
            assert_int_equal(use_code(code), 0);
        xc_code_free(code);
        assert_int_equal(live, before);
        assert_true(error == 0 || (failed && error == -ENOMEM));
        if (!failed) {
            assert_true(nth > 50);
            return;
        }
    }
}

static void no_failure_leaks_or_spoils_a_code(void **state)
{
    (void)state;
    fail_each_allocation("gz", false);
    fail_each_allocation("evenodd", true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_failure_leaks_or_spoils_a_code)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
