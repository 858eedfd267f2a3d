/* Each family's shapes, matrix and tolerance, against its definition and the papers' figures. */
#include <errno.h>
#include <string.h>

#include "codec/bitmatrix.h"
#include "codec/code.h"
#include "codec/field.h"
#include "tests/support/codec_test.h"

static int try_shape(const char *family, unsigned k, unsigned m, unsigned w,
                     char message[XC_MAX_MESSAGE], struct xc_shape *shape)
{
    const struct xc_request request = {.family = family, .k = k, .m = m, .w = w};
    struct xc_code *code;
    int error = xc_code_create(&request, &code, message);

    *shape = (struct xc_shape){0};
    if (!error) {
        *shape = *xc_code_shape(code);
        xc_code_free(code);
    }
    return error;
}

static void served_shapes_are_those_stated(void **state)
{
    static const struct {
        const char *family;
        unsigned min_k, max_k[XC_MAX_PARITY + 2]; /* by m */
    } served[] = {
        {"cauchy", 1, {0, 31, 30, 29, 28, 27, 26, 25, 24}},
        {"reed-solomon", 1, {0, 31, 30, 29, 28, 27, 26, 25, 24}},
        {"blaum-roth", 1, {0, 0, 30}},
        {"liberation", 1, {0, 0, 30}},
        {"liber8tion", 1, {0, 0, 8}},
        {"evenodd", 1, {0, 0, 30}},
        {"rdp", 1, {0, 0, 30}},
        {"star", 1, {0, 0, 0, 29}},
        {"z", 2, {0, 0, 11, 7, 3}},
        {"gz", 2, {0, 0, 11, 7, 3}},
    };

    (void)state;
    assert_null(xc_family_name(COUNT(served)));
    for (size_t f = 0; f < COUNT(served); f++) {
        assert_string_equal(xc_family_name(f), served[f].family);
        for (unsigned m = 0; m < COUNT(served[f].max_k); m++) {
            for (unsigned k = 0; k <= XC_MAX_SHARDS; k++) {
                char message[XC_MAX_MESSAGE];
                struct xc_shape shape;
                int error = try_shape(served[f].family, k, m, 0, message, &shape);

                if (k < served[f].min_k || k > served[f].max_k[m]) {
                    assert_int_equal(error, -EINVAL);
                    assert_non_null(strstr(message, xc_family_by_name(served[f].family)->serves));
                    continue;
                }
                assert_int_equal(error, 0);
                assert_int_equal(shape.tolerance, strcmp(served[f].family, "z") ? m : 1);
                assert_in_range(shape.substrips, 1, XC_MAX_SUBSTRIPS);
                assert_in_range(shape.group, XC_PACKET, 4096);
            }
        }
    }
}

/*
 * Parsing leans on this. An array code with fewer data shards is part of the one with the most, so
 * proving that one for each w proves them all.
 */
static void array_codes_are_proved_for_every_w(void **state)
{
    unsigned proved = 0;

    (void)state;
    for (size_t f = 0; xc_family_name(f); f++) {
        struct xc_design design = {.family = xc_family_by_name(xc_family_name(f))};

        for (unsigned i = 0; !design.family->choose && i < XC_MAX_W * XC_MAX_PARITY; i++) {
            struct xc_code *code;

            design.w = 1 + i % XC_MAX_W;
            design.m = 1 + i / XC_MAX_W;
            for (design.k = XC_MAX_SHARDS; design.k > 0 && !xc_design_fits(&design);)
                design.k--;
            if (design.k > 0) {
                assert_int_equal(xc_code_from_design(&design, &code), 0);
                xc_code_free(code);
                proved++;
            }
        }
    }
    assert_int_equal(proved, 5 * 10 + 1 + 3); /* ten odd primes, liber8tion, and z's three m */
}

static void w_is_the_smallest_that_works(void **state)
{
    static const struct {
        const char *family;
        unsigned k, m, w;
    } cases[] = {
        {"cauchy", 1, 1, 2},      {"cauchy", 2, 2, 2},       {"cauchy", 6, 2, 3},
        {"cauchy", 6, 3, 4},      {"cauchy", 10, 6, 4},      {"cauchy", 14, 3, 5},
        {"blaum-roth", 7, 2, 10}, {"reed-solomon", 7, 3, 3}, {"liberation", 8, 2, 11},
        {"evenodd", 7, 2, 6},     {"rdp", 7, 2, 10},         {"star", 5, 3, 4},
        {"gz", 4, 2, 3},          {"gz", 8, 2, 4},           {"gz", 6, 3, 3},
    };
    struct xc_shape shape;

    (void)state;
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_int_equal(try_shape(cases[i].family, cases[i].k, cases[i].m, 0, NULL, &shape), 0);
        assert_int_equal(shape.w, cases[i].w);
    }
}

static void refusals_give_cause_and_remedy(void **state)
{
    char message[XC_MAX_MESSAGE];
    struct xc_shape shape;

    (void)state;
    assert_int_equal(try_shape("liber8tion", 9, 2, 0, message, &shape), -EINVAL);
    assert_string_equal(message, "liber8tion cannot serve 9+2; it serves 1+2 to 8+2 (w = 8)");
    assert_int_equal(try_shape("raid6", 4, 2, 0, message, &shape), -EINVAL);
    assert_string_equal(message, "there is no code \"raid6\"; the codes are cauchy, reed-solomon, "
                                 "blaum-roth, liberation, liber8tion, evenodd, rdp, star, z, gz");
    assert_int_equal(try_shape(NULL, 4, 2, 0, message, &shape), -EINVAL);
    assert_int_equal(try_shape("cauchy", UINT32_MAX, 2, 0, message, &shape), -EINVAL);
    assert_int_equal(try_shape("cauchy", 4, 2, 17, message, &shape), -EINVAL);

    /* Both of these build a matrix that looks right and loses data. */
    assert_int_equal(try_shape("blaum-roth", 4, 2, 7, message, &shape), -EINVAL);
    assert_int_equal(try_shape("gz", 6, 3, 4, message, &shape), -EINVAL);
    assert_non_null(strstr(message, "6+3 with w = 4"));
}

/* Byte 0 of packet `row` of a shard. Row p - 1 and shards that do not exist are zeros. */
static uint8_t element(const struct codec_stripe *stripe, unsigned shard, unsigned row)
{
    row %= stripe->shape->w + 1;
    return row < stripe->shape->w ? stripe->cells[shard][row * XC_PACKET] : 0;
}

static uint8_t line_sum(const struct codec_stripe *stripe, unsigned row, unsigned slope)
{
    uint8_t sum = 0;

    for (unsigned shard = 0; shard < stripe->shape->k; shard++)
        sum ^= element(stripe, shard, row + slope * shard);
    return sum;
}

static void diagonal_codes_follow_their_geometry(void **state)
{
    enum {
        K = 5,
        P = 7,
        DOWN = P - 1,
        UP = 1
    };
    struct codec_stripe evenodd, star, rdp;

    (void)state;
    codec_stripe_open(&evenodd, codec_make("evenodd", K, 2, P - 1), 1, 0);
    codec_stripe_open(&star, codec_make("star", K, 3, P - 1), 1, 0);
    codec_stripe_open(&rdp, codec_make("rdp", K, 2, P - 1), 1, 0);
    for (unsigned row = 0; row < P - 1; row++) {
        assert_int_equal(element(&star, K, row), line_sum(&star, row, 0));
        assert_int_equal(element(&star, K + 1, row),
                         line_sum(&star, row, DOWN) ^ line_sum(&star, P - 1, DOWN));
        assert_int_equal(element(&star, K + 2, row),
                         line_sum(&star, row, UP) ^ line_sum(&star, P - 1, UP));
        assert_int_equal(element(&evenodd, K, row), element(&star, K, row));
        assert_int_equal(element(&evenodd, K + 1, row), element(&star, K + 1, row));
        assert_int_equal(element(&rdp, K, row), line_sum(&rdp, row, 0));
        assert_int_equal(element(&rdp, K + 1, row),
                         line_sum(&rdp, row, DOWN) ^ element(&rdp, K, row + DOWN * (P - 1)));
    }
    codec_stripe_close(&evenodd);
    codec_stripe_close(&star);
    codec_stripe_close(&rdp);
}

static void assert_row(const struct xs_matrix *matrix, size_t row, const char *bits)
{
    assert_int_equal(matrix->columns, strlen(bits));
    for (size_t column = 0; column < matrix->columns; column++)
        assert_int_equal(xs_matrix_get(matrix, row, column), bits[column] == '1');
}

static void matrices_printed_in_the_papers(void **state)
{
    static const char *const c40[] = {"010100", "011110", "001111", "100111", "010011", "101001"};
    static const char *const encoding[] = {"101010", "010101", "100111", "011110"};
    static const char *const decoding[] = {"011110", "111001", "110110", "101101"};
    struct xc_code *evenodd = codec_make("evenodd", 3, 2, 0), *z = codec_make("z", 3, 2, 0);
    struct xs_matrix matrix;

    (void)state;
    assert_int_equal(xc_field_expand(6, &(uint16_t){40}, 1, 1, &matrix), 0);
    for (size_t row = 0; row < COUNT(c40); row++)
        assert_row(&matrix, row, c40[row]);
    xs_matrix_free(&matrix);

    /* Huang, Li and Chen's equations 1 and 2, transposed. */
    assert_int_equal(xc_bitmatrix_encoding(evenodd, &matrix), 0);
    for (size_t row = 0; row < COUNT(encoding); row++)
        assert_row(&matrix, row, encoding[row]);
    xs_matrix_free(&matrix);
    assert_int_equal(xc_bitmatrix_decoding(evenodd, 0x6, &matrix), 0);
    for (size_t row = 0; row < COUNT(decoding); row++)
        assert_row(&matrix, row, decoding[row]);
    xs_matrix_free(&matrix);

    /* Liu et al.: C(1,0) = D(0,0) + D(1,2) + D(2,3). */
    assert_int_equal(xc_bitmatrix_encoding(z, &matrix), 0);
    assert_row(&matrix, 4, "100000100001");
    xs_matrix_free(&matrix);
    xc_code_free(evenodd);
    xc_code_free(z);
}

/* Parity i, substrip x takes from shard j the substrip whose first j digits are each i less. */
static void gz_follows_its_definition(void **state)
{
    enum {
        K = 4,
        M = 3,
        W = 4,
        SUBSTRIPS = 27
    };
    static uint16_t elements[M * SUBSTRIPS][K * SUBSTRIPS];
    struct xc_code *code = codec_make("gz", K, M, W);
    struct xs_matrix ours, defined;

    (void)state;
    for (unsigned row = 0; row < M * SUBSTRIPS; row++) {
        unsigned i = row / SUBSTRIPS, digits[K] = {row / 9 % M, row / 3 % M, row % M};

        for (unsigned j = 0; j < K; j++) {
            elements[row][j * SUBSTRIPS + 9 * digits[0] + 3 * digits[1] + digits[2]] =
                xc_field_power(W, 2, i * j);
            digits[j] = (digits[j] + M - i) % M;
        }
    }
    assert_int_equal(xc_field_expand(W, *elements, COUNT(elements), K * SUBSTRIPS, &defined), 0);
    assert_int_equal(xc_bitmatrix_encoding(code, &ours), 0);
    assert_int_equal(ours.rows, defined.rows);
    assert_int_equal(ours.columns, defined.columns);
    assert_memory_equal(ours.bits, defined.bits, ours.rows * ours.words * sizeof *ours.bits);
    xs_matrix_free(&ours);
    xs_matrix_free(&defined);
    xc_code_free(code);
}

static void z_recovers_nine_of_fifteen_pairs(void **state)
{
    struct codec_stripe stripe;
    unsigned recovered = 0;

    (void)state;
    codec_stripe_open(&stripe, codec_make("z", 4, 2, 0), 2, 0);
    for (uint32_t lost = 0; lost < 1 << 6; lost++) {
        struct xc_plan *plan;

        if (__builtin_popcount(lost) == 2 && lost >> 4)
            recovered += codec_stripe_recovers(&stripe, lost, lost);
        else if (__builtin_popcount(lost) == 2)
            assert_int_equal(xc_plan_get(stripe.code, lost, lost, &plan), -EIO);
    }
    assert_int_equal(recovered, 9);
    codec_stripe_close(&stripe);
}

static void assert_repair_reads_a_share(struct xc_code *code, unsigned lost)
{
    const struct xc_shape *shape = xc_code_shape(code);
    unsigned read[XC_MAX_SHARDS] = {0};
    struct xc_plan *plan;
    const uint32_t *cells;

    assert_int_equal(xc_plan_get(code, 1U << lost, 1U << lost, &plan), 0);
    for (size_t i = 0, count = xc_plan_inputs(plan, &cells); i < count; i++)
        read[cells[i] / shape->substrips]++;
    for (unsigned shard = 0; shard < shape->k + shape->m; shard++)
        assert_int_equal(read[shard] * shape->m, shard == lost ? 0 : shape->substrips);
    xc_plan_release(plan);
}

static void z_codes_repair_from_a_share_of_each_shard(void **state)
{
    static const unsigned max_k[] = {0, 0, 11, 7, 3};

    (void)state;
    for (unsigned m = 2; m < COUNT(max_k); m++) {
        for (unsigned i = 2 * 2; i < 2 * (max_k[m] + 1); i++) {
            struct xc_code *code = codec_make(i % 2 ? "gz" : "z", i / 2, m, 0);

            for (unsigned lost = 0; lost < i / 2; lost++)
                assert_repair_reads_a_share(code, lost);
            xc_code_free(code);
        }
    }
}

static void large_z_codes_decode_every_pattern(void **state)
{
    static const unsigned shapes[][2] = {{8, 2}, {6, 3}, {3, 4}};

    (void)state;
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct codec_stripe stripe;

        codec_stripe_open(&stripe, codec_make("gz", shapes[i][0], shapes[i][1], 0), 1, 0);
        assert_true(codec_stripe_recovers_all(&stripe));
        codec_stripe_close(&stripe);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(served_shapes_are_those_stated),
        cmocka_unit_test(array_codes_are_proved_for_every_w),
        cmocka_unit_test(w_is_the_smallest_that_works),
        cmocka_unit_test(refusals_give_cause_and_remedy),
        cmocka_unit_test(diagonal_codes_follow_their_geometry),
        cmocka_unit_test(matrices_printed_in_the_papers),
        cmocka_unit_test(gz_follows_its_definition),
        cmocka_unit_test(z_recovers_nine_of_fifteen_pairs),
        cmocka_unit_test(z_codes_repair_from_a_share_of_each_shard),
        cmocka_unit_test(large_z_codes_decode_every_pattern),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
