/* libjerasure as an independent oracle: its own matrices, expanded and applied by its own code. */
#include <stdlib.h>
#include <string.h>

#include <jerasure.h>

#include <cauchy.h>
#include <liberation.h>
#include <reed_sol.h>

#include "codec/field.h"
#include "tests/support/codec_test.h"

/* Takes over the code and Jerasure's bit matrix. */
static void assert_same_parity(struct xc_code *code, int *bit_matrix)
{
    struct codec_stripe stripe;
    char *theirs[XC_MAX_SHARDS];

    assert_non_null(bit_matrix);
    codec_stripe_open(&stripe, code, 3, 0);

    unsigned k = stripe.shape->k, m = stripe.shape->m;
    for (unsigned shard = 0; shard < k + m; shard++)
        theirs[shard] = (char *)stripe.cells[shard];
    for (unsigned shard = k; shard < k + m; shard++)
        memset(stripe.cells[shard], 0, stripe.length);
    jerasure_bitmatrix_encode((int)k, (int)m, (int)stripe.shape->w, bit_matrix, theirs, theirs + k,
                              (int)stripe.length, XC_PACKET);
    assert_true(codec_stripe_encodes(&stripe));
    codec_stripe_close(&stripe);
    free(bit_matrix);
}

/* Takes over the code and Jerasure's matrix of elements. */
static void assert_same_field_parity(struct xc_code *code, int *elements)
{
    const struct xc_shape *shape = xc_code_shape(code);

    assert_non_null(elements);
    assert_same_parity(
        code, jerasure_matrix_to_bitmatrix((int)shape->k, (int)shape->m, (int)shape->w, elements));
    free(elements);
}

static void fields_agree(void **state)
{
    uint64_t seed = 1;

    (void)state;
    for (unsigned w = XC_FIELD_MIN_W; w <= XC_FIELD_MAX_W; w++) {
        for (unsigned round = 0; round < 200; round++) {
            uint16_t a = (uint16_t)(codec_random(&seed) % (1U << w));
            uint16_t b = (uint16_t)(1 + codec_random(&seed) % ((1U << w) - 1));

            assert_int_equal(xc_field_multiply(w, a, b), galois_single_multiply(a, b, (int)w));
            assert_int_equal(xc_field_divide(w, a, b), galois_single_divide(a, b, (int)w));
            assert_int_equal(xc_field_ones(w, b), cauchy_n_ones(b, (int)w));
        }
    }
}

static void check_cauchy(unsigned k, unsigned m, unsigned w)
{
    struct xc_code *code = codec_make("cauchy", k, m, w);
    int real_w = (int)xc_code_shape(code)->w;
    int *elements = cauchy_original_coding_matrix((int)k, (int)m, real_w);

    cauchy_improve_coding_matrix((int)k, (int)m, real_w, elements);
    assert_same_field_parity(code, elements);
}

static void cauchy_of_every_shape(void **state)
{
    (void)state;
    for (unsigned m = 1; m <= XC_MAX_PARITY; m++)
        for (unsigned k = 1; k + m <= XC_MAX_SHARDS; k++)
            check_cauchy(k, m, 0);
    for (unsigned w = 3; w <= XC_FIELD_MAX_W; w++)
        check_cauchy(5, 3, w);
}

static void searched_matrices(void **state)
{
    static const char *const families[] = {"cauchy", "reed-solomon"};
    enum {
        K = 6,
        M = 3,
        FIRST_COEFFICIENT = 6
    };

    (void)state;
    for (size_t f = 0; f < COUNT(families); f++) {
        const struct xc_request request = {.family = families[f], .k = K, .m = M, .search_ms = 50};
        uint8_t description[XC_MAX_DESCRIPTION];
        int *elements = calloc(K * M, sizeof *elements);
        struct xc_code *code;

        assert_int_equal(xc_code_create(&request, &code, NULL), 0);
        xc_code_describe(code, description);
        for (size_t i = 0; elements && i < K * M; i++)
            elements[i] = description[FIRST_COEFFICIENT + 2 * i];
        assert_same_field_parity(code, elements);
    }
}

static void reed_solomon(void **state)
{
    (void)state;
    for (int m = 4; m <= XC_MAX_PARITY; m++) {
        for (int k = 1; k + m <= XC_MAX_SHARDS; k++) {
            struct xc_code *code = codec_make("reed-solomon", (unsigned)k, (unsigned)m, 0);
            int w = (int)xc_code_shape(code)->w;

            assert_same_field_parity(code, reed_sol_vandermonde_coding_matrix(k, m, w));
        }
    }
    assert_same_field_parity(codec_make("reed-solomon", 10, 2, 8),
                             reed_sol_r6_coding_matrix(10, 8));
}

static void minimal_density_codes(void **state)
{
    (void)state;
    for (int k = 1; k <= 30; k++) {
        struct xc_code *code = codec_make("blaum-roth", (unsigned)k, 2, 0);

        assert_same_parity(code, blaum_roth_coding_bitmatrix(k, (int)xc_code_shape(code)->w));
        code = codec_make("liberation", (unsigned)k, 2, 0);
        assert_same_parity(code, liberation_coding_bitmatrix(k, (int)xc_code_shape(code)->w));
        if (k <= 8)
            assert_same_parity(codec_make("liber8tion", (unsigned)k, 2, 0),
                               liber8tion_coding_bitmatrix(k));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fields_agree),          cmocka_unit_test(cauchy_of_every_shape),
        cmocka_unit_test(searched_matrices),     cmocka_unit_test(reed_solomon),
        cmocka_unit_test(minimal_density_codes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
