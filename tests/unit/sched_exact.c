/* The two algorithms that claim to be exact, against brute force. */
#include "sched/matching.h"
#include "sched/methods.h"
#include "tests/support/codec_test.h"
#include "tests/support/sched_samples.h"

#include <errno.h>

enum {
    MAX_VERTICES = 12,
};

struct graph {
    uint32_t vertices;
    int64_t weights[MAX_VERTICES][MAX_VERTICES]; /* 0 for no edge */
    struct xs_edge edges[MAX_VERTICES * MAX_VERTICES];
    size_t edge_count;
};

static int64_t heaviest_matching(const struct graph *graph)
{
    static int64_t best[1 << MAX_VERTICES]; /* for each set of vertices */
    for (uint32_t set = 1; set < 1U << graph->vertices; set++) {
        uint32_t first = (uint32_t)__builtin_ctz(set), rest = set & (set - 1);
        best[set] = best[rest];
        for (uint32_t other = 0; other < graph->vertices; other++) {
            int64_t with = graph->weights[first][other] + best[rest & ~(1U << other)];
            if (rest >> other & 1 && with > best[set])
                best[set] = with;
        }
    }
    return best[(1U << graph->vertices) - 1];
}

static void check_matchings(int64_t least, uint32_t spread)
{
    struct xs_random random = {spread};
    for (unsigned trial = 0; trial < 3000; trial++) {
        struct graph graph = {.vertices = 1 + xs_random_below(&random, MAX_VERTICES)};
        uint32_t percent = 10 + xs_random_below(&random, 90), mates[MAX_VERTICES];
        for (uint32_t a = 0; a < graph.vertices; a++) {
            for (uint32_t b = 0; b < a; b++) {
                if (xs_random_below(&random, 100) >= percent)
                    continue;
                int64_t weight = least + xs_random_below(&random, spread);
                graph.weights[a][b] = graph.weights[b][a] = weight;
                graph.edges[graph.edge_count++] = (struct xs_edge){a, b, weight};
            }
        }
        struct xs_budget budget = xs_budget_start(10000);
        assert_int_equal(xs_match(graph.vertices, graph.edges, graph.edge_count, &budget, mates),
                         0);
        int64_t twice = 0;
        for (uint32_t a = 0; a < graph.vertices; a++) {
            if (mates[a] == XS_UNMATCHED)
                continue;
            assert_int_equal(mates[mates[a]], a);
            assert_true(graph.weights[a][mates[a]] > 0);
            twice += graph.weights[a][mates[a]];
        }
        assert_int_equal(twice, 2 * heaviest_matching(&graph));
    }
}

static void matching_has_most_edges(void **state)
{
    (void)state;
    check_matchings(1, 1);
}

static void matching_has_greatest_weight(void **state)
{
    (void)state;
    check_matchings(1, 4);
    check_matchings(1, 1000);
    check_matchings(1000000, 20);
}

/* Whether `ops` more can give all `wanted` sums. Both are sets of sums, of at most six columns. */
static bool is_reachable(uint64_t have, uint64_t wanted, int ops)
{
    int missing = __builtin_popcountll(wanted & ~have);
    if (missing == 0 || missing > ops)
        return missing == 0;
    uint64_t tried = have;
    for (uint64_t as = have; as; as &= as - 1) {
        for (uint64_t bs = as; bs; bs &= bs - 1) {
            uint64_t sum = UINT64_C(1) << (__builtin_ctzll(as) ^ __builtin_ctzll(bs));
            if (!(tried & sum) && is_reachable(have | sum, wanted, ops - 1))
                return true;
            tried |= sum;
        }
    }
    return false;
}

static int fewest_ops(const struct xs_matrix *matrix)
{
    uint64_t have = 1, wanted = 0;
    for (size_t column = 0; column < matrix->columns; column++)
        have |= UINT64_C(1) << (1 << column);
    for (size_t row = 0; row < matrix->rows; row++)
        wanted |= UINT64_C(1) << matrix->bits[row];
    int ops = 0;
    while (!is_reachable(have, wanted, ops))
        ops++;
    return ops;
}

/* From the naive program, so that the search has to find the answer and not only confirm it. */
static void search_finds_the_shortest(void **state)
{
    (void)state;
    struct xs_random random = {1};
    for (unsigned trial = 0; trial < 400; trial++) {
        struct samples samples = samples_random(&random, 1 + trial % 6, 2 + trial / 6 % 5, 60);
        struct xs_job job = {.matrix = samples.matrices, .budget = xs_budget_start(60000)};
        struct xs_options naive = xs_options_default(XS_NAIVE);
        struct xs_program program;
        assert_int_equal(xs_schedule(job.matrix, &naive, &program, NULL), 0);
        assert_int_equal(xs_prove_optimal(&job, &program), 0);
        assert_true(job.optimal);
        assert_int_equal(xs_program_check(&program, job.matrix), 0);
        assert_int_equal(program.op_count, fewest_ops(job.matrix));
        xs_program_free(&program);
        samples_free(samples);
    }
}

static void nothing_unproved_is_called_optimal(void **state)
{
    (void)state;
    struct xs_random random = {2};
    struct xs_options options = {XS_OPTIMAL, .block = 16, .ms = 20};
    assert_int_equal(samples_schedule(samples_random(&random, 16, 16, 50), options).proved, 0);
    options.method = XS_BEST;
    assert_int_equal(samples_schedule(samples_random(&random, 12, 12, 50), options).proved, 0);

    struct samples samples = samples_random(&random, 21, 21, 50);
    struct xs_program program;
    options.method = XS_OPTIMAL_SUB;
    assert_int_equal(xs_schedule(samples.matrices, &options, &program, NULL), -ETIMEDOUT);
    options.method = XS_OPTIMAL;
    assert_int_equal(xs_schedule(samples.matrices, &options, &program, NULL), -E2BIG);
    samples_free(samples);
}

/* Were it not to stop at the proof, the runner's timeout would end it. */
static void best_stops_at_a_proof(void **state)
{
    (void)state;
    struct xc_search small = {XC_SEARCH_NORMALIZED, .k = 4, .m = 2};
    struct xs_options options = {XS_BEST, .ms = 3600000};
    assert_int_equal(samples_schedule(samples_cauchy(small), options).proved, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(matching_has_most_edges),
        cmocka_unit_test(matching_has_greatest_weight),
        cmocka_unit_test(search_finds_the_shortest),
        cmocka_unit_test(nothing_unproved_is_called_optimal),
        cmocka_unit_test(best_stops_at_a_proof),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
