/* The schedulers and the matrix searches against the papers' figures. */
#include "tests/support/sched_figures.h"

#include "tests/support/codec_test.h"

static void heuristics_meet_their_references(void **state)
{
    (void)state;
    size_t checked = 0;
    for (size_t i = 0; figure_set_at(i); i++) {
        const struct figure_set *set = figure_set_at(i);
        for (const struct figure *figure = set->figures; figure < set->figures + set->count;
             figure++) {
            if (figure->slow || figure->rule == FIGURE_NONE)
                continue;
            double xors = figure_measure(set, figure).xors;
            if (!figure_holds(figure->rule, figure->reference, xors))
                fail_msg("%s: %s takes %.3f, against %s", set->title,
                         xs_method_name(figure->method), xors, figure->reference);
            checked++;
        }
    }
    assert_true(checked > 20);
}

static void rules_refuse_what_misses(void **state)
{
    (void)state;
    assert_true(figure_holds(FIGURE_EXACT, "8.80 †", 8.797));
    assert_false(figure_holds(FIGURE_EXACT, "8.80 †", 8.79));
    assert_false(figure_holds(FIGURE_EXACT, "14", 13.9));
    assert_false(figure_holds(FIGURE_NEAR, "100", 103));
    assert_false(figure_holds(FIGURE_AT_MOST, "100", 101));
}

/* By moves and not by time, so that the result is the same on any machine. */
static double annealed_xors(struct samples samples, uint64_t moves)
{
    double mean = 0;
    for (size_t i = 0; i < samples.count; i++) {
        struct xs_program program;
        assert_int_equal(xs_schedule_quick(&samples.matrices[i], &program), 0);
        assert_int_equal(xs_program_improve(&program, &samples.matrices[i], moves, 1), 0);
        mean += (double)program.op_count / (double)samples.count;
        xs_program_free(&program);
    }
    samples_free(samples);
    return mean;
}

static void annealing_beats_the_papers(void **state)
{
    (void)state;
    struct xc_search original = {XC_SEARCH_ORIGINAL, .k = 10, .m = 6, .w = 8};
    struct xc_request blaum_roth = {"blaum-roth", .k = 8, .m = 2, .w = 16};
    assert_true(annealed_xors(samples_elements(8, 1, 255), 30000) <= 13.0);
    assert_true(annealed_xors(samples_cauchy(original), 3000000) < 700);
    assert_true(annealed_xors(samples_code(blaum_roth, 2), 200000) / 32 < 7.6);
}

static size_t ones(enum xc_search_kind kind, unsigned k, unsigned m, unsigned w)
{
    return (size_t)samples_ones(samples_cauchy((struct xc_search){kind, k, m, .w = w}));
}

static void planks_matrices_have_his_ones(void **state)
{
    (void)state;
    const size_t good[] = {1118, 1370, 1666, 2162, 2303, 2750}, optimal[] = {10, 14, 18};
    for (unsigned w = 5; w <= 10; w++)
        assert_int_equal(ones(XC_SEARCH_GOOD, 29, 3, w), good[w - 5]);
    for (unsigned w = 2; w <= 4; w++)
        assert_int_equal(ones(XC_SEARCH_OPTIMAL, 2, 2, w), optimal[w - 2]);
    assert_int_equal(ones(XC_SEARCH_ORIGINAL, 5, 2, 3), 54);
    assert_int_equal(ones(XC_SEARCH_OPTIMAL, 5, 2, 3), 47);
    assert_int_equal(ones(XC_SEARCH_ORIGINAL, 10, 6, 8), 1968);
    for (unsigned side = 1; side <= 8; side++)
        assert_int_equal(ones(XC_SEARCH_GOOD, side, side, 4),
                         ones(XC_SEARCH_OPTIMAL, side, side, 4));
}

static size_t zhou_total(struct xc_search search)
{
    struct samples samples = samples_cauchy(search);
    size_t xors, copies;
    assert_int_equal(xc_search_count_operations(samples.matrices, &xors, &copies), 0);
    samples_free(samples);
    return xors + copies;
}

static void zhous_searches_reach_his_totals(void **state)
{
    (void)state;
    struct xc_search search = {XC_SEARCH_ORIGINAL, .k = 6, .m = 2, .w = 4, .ms = 150};
    assert_int_equal(zhou_total(search), 90);
    search.kind = XC_SEARCH_NORMALIZED;
    assert_true(figure_holds(FIGURE_NEAR, "64", (double)zhou_total(search)));
    for (search.kind = XC_SEARCH_ANNEALED; search.kind <= XC_SEARCH_GENETIC; search.kind++)
        assert_in_range(zhou_total(search), 48, 57);
    search = (struct xc_search){XC_SEARCH_ANNEALED, .k = 8, .m = 4, .w = 8, .ms = 600};
    assert_in_range(zhou_total(search), 8 * 4 * 8, 462);
}

static void a_new_pool_of_10_4_is_cheap(void **state)
{
    (void)state;
    struct xc_request request = {"cauchy", .k = 10, .m = 4, .search_ms = 600};
    struct samples samples = samples_code(request, 0);
    assert_int_equal(samples.matrices->rows, 4 * 4);
    assert_true(annealed_xors(samples, 2000000) <= 115);
}

static void a_narrow_code_is_judged_by_its_xors(void **state)
{
    (void)state;
    struct xc_request request = {"cauchy", .k = 4, .m = 2, .w = 4, .search_ms = 600};
    assert_true(annealed_xors(samples_code(request, 0), 200000) <= 25);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(heuristics_meet_their_references),
        cmocka_unit_test(rules_refuse_what_misses),
        cmocka_unit_test(annealing_beats_the_papers),
        cmocka_unit_test(planks_matrices_have_his_ones),
        cmocka_unit_test(zhous_searches_reach_his_totals),
        cmocka_unit_test(a_narrow_code_is_judged_by_its_xors),
        cmocka_unit_test(a_new_pool_of_10_4_is_cheap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
