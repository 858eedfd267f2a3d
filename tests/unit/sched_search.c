/* Every kind of Cauchy search gives a code that survives m losses, and gives it again. */
#include "codec/bitmatrix.h"
#include "codec/cauchy.h"
#include "codec/family.h"
#include "tests/support/codec_test.h"
#include "tests/support/sched_samples.h"

#include <errno.h>

static void assert_proved_twice(const struct xc_search *search)
{
    uint16_t first[XC_MAX_COEFFICIENTS] = {0}, second[XC_MAX_COEFFICIENTS] = {0};
    unsigned w, again;
    struct xc_code *code;
    assert_int_equal(xc_search_run(search, &w, first), 0);
    assert_int_equal(xc_search_run(search, &again, second), 0);
    assert_int_equal(w, search->w ? search->w : again);
    assert_memory_equal(first, second, sizeof first);
    assert_int_equal(xc_bitmatrix_cauchy_code(search->k, search->m, w, first, &code), 0);
    xc_code_free(code);
}

static void every_kind_is_mds_and_repeats(void **state)
{
    (void)state;
    const unsigned shapes[][3] = {{1, 1, 0}, {2, 1, 0},  {1, 8, 0},  {2, 2, 0}, {3, 5, 0},
                                  {5, 3, 0}, {4, 2, 11}, {12, 4, 0}, {8, 8, 0}, {30, 2, 0}};
    for (size_t i = 0; i < COUNT(shapes); i++)
        for (enum xc_search_kind kind = 0; kind < XC_SEARCH_KIND_COUNT; kind++)
            assert_proved_twice(&(struct xc_search){
                kind, shapes[i][0], shapes[i][1], shapes[i][2], .ms = 8, .seed = i,
                .cost = (enum xc_search_cost)(i % 3), (enum xc_search_crossover)(i % 2)});
}

static void best_serves_every_shape(void **state)
{
    (void)state;
    for (unsigned m = 1; m <= XC_MAX_PARITY; m++)
        for (unsigned k = 1; k + m <= XC_MAX_SHARDS; k++)
            assert_proved_twice(&(struct xc_search){XC_SEARCH_BEST, k, m, .ms = 2, .seed = k});
    assert_proved_twice(&(struct xc_search){XC_SEARCH_BEST, 3, 2, .w = 16, .ms = 20});
}

static void without_time_the_matrix_is_the_normalised_one(void **state)
{
    (void)state;
    uint16_t chosen[40], expected[40];
    unsigned w;
    assert_int_equal(xc_cauchy_choose(&(struct xc_request){"cauchy", 10, .m = 4}, &w, chosen), 0);
    xc_cauchy_original(10, 4, 4, expected);
    xc_cauchy_normalize(10, 4, 4, expected);
    assert_int_equal(w, 4);
    assert_memory_equal(chosen, expected, sizeof chosen);
}

static void bad_requests_are_refused(void **state)
{
    (void)state;
    const struct xc_search bad[] = {
        {.k = 0, .m = 2},          {.k = 2, .m = 0},
        {.k = 2, .m = 9},          {.k = 31, .m = 2},
        {.k = UINT32_MAX, .m = 2}, {.k = 7, .m = 2, .w = 3},
        {.k = 2, .m = 2, .w = 17}, {XC_SEARCH_KIND_COUNT, .k = 2, .m = 2},
    };
    uint16_t coefficients[XC_MAX_COEFFICIENTS];
    unsigned w;
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(xc_search_run(&bad[i], &w, coefficients), -EINVAL);
    struct xc_search vast = {XC_SEARCH_OPTIMAL, .k = 10, .m = 6, .w = 8};
    assert_int_equal(xc_search_run(&vast, &w, coefficients), -E2BIG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_is_mds_and_repeats),
        cmocka_unit_test(best_serves_every_shape),
        cmocka_unit_test(without_time_the_matrix_is_the_normalised_one),
        cmocka_unit_test(bad_requests_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
