/* Bulk memory: blocks never overlap, whether they come from the region or from malloc. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <stdbool.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/os/bulk.h"
#include "tests/support/noise.h"

struct block {
    uint8_t *start;
    size_t size;
};

static bool are_apart(const struct block *a, const struct block *b)
{
    const uintptr_t left = (uintptr_t)a->start, right = (uintptr_t)b->start;
    return left + a->size <= right || right + b->size <= left;
}

/* Together they are about twice the region, so it is often full. */
static void blocks_lie_apart(void **state)
{
    struct block blocks[64] = {{0}};
    (void)state;
    for (uint64_t i = 0; i < 5000; i++) {
        struct block *block = &blocks[noise_at(1, i) % COUNT(blocks)];
        bulk_free(block->start);
        block->size = noise_at(2, i) % (BULK_REGION / 4) >> i % 8;
        block->start = bulk_alloc(block->size);
        assert_non_null(block->start);
        assert_int_equal((uintptr_t)block->start % 64, 0);
        if (block->size)
            block->start[0] = block->start[block->size - 1] = 1;
        for (size_t j = 0; j < COUNT(blocks); j++)
            assert_true(&blocks[j] == block || are_apart(&blocks[j], block));
    }
    for (size_t i = 0; i < COUNT(blocks); i++)
        bulk_free(blocks[i].start);
}

static void the_whole_region_comes_back(void **state)
{
    (void)state;
    uint8_t *first = bulk_alloc(BULK_REGION / 2), *second = bulk_alloc(BULK_REGION / 2);
    assert_ptr_equal(second, first + BULK_REGION / 2);
    const struct block region = {first, BULK_REGION}, extra = {bulk_alloc(1 << 20), 1 << 20};
    assert_true(are_apart(&region, &extra));
    bulk_free(extra.start);
    bulk_free(first);
    bulk_free(second);
    assert_null(bulk_alloc(SIZE_MAX));
    assert_ptr_equal(bulk_alloc(BULK_REGION), first);
    bulk_free(first);
}

static void trimming_frees_only_what_is_idle_and_far(void **state)
{
    (void)state;
    enum {
        SIZE = 4 << 20
    };
    uint8_t *near = bulk_alloc(BULK_KEPT), *far[3];
    near[BULK_KEPT - 1] = 1;
    for (size_t i = 0; i < 3; i++)
        far[i] = memset(bulk_alloc(SIZE), 1, SIZE);
    bulk_free(near);
    bulk_free(far[0]);
    bulk_free(far[2]);
    bulk_trim();
    assert_int_equal(far[0][0], 1);
    bulk_trim();
    assert_int_equal(far[0][0] + far[0][SIZE - 1] + far[2][0], 0);
    assert_int_equal(near[BULK_KEPT - 1] + far[1][0] + far[1][SIZE - 1], 3);
    bulk_free(far[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(blocks_lie_apart),
                                       cmocka_unit_test(the_whole_region_comes_back),
                                       cmocka_unit_test(trimming_frees_only_what_is_idle_and_far)};
    bulk_reserve();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
