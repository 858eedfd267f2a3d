/* Descriptions and saved schedules, which come back from disks and cannot be trusted. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "codec/bitmatrix.h"
#include "codec/field.h"
#include "codec/linear.h"
#include "tests/support/codec_test.h"

static struct xc_code *small_code(const char *family)
{
    return codec_make(family, 3, strcmp(family, "star") ? 2 : 3, 0);
}

static uint64_t digest_and_free(struct xc_code *code)
{
    struct codec_stripe stripe;

    codec_stripe_open(&stripe, code, 1, 0);

    uint64_t digest = codec_stripe_digest(&stripe);
    assert_int_not_equal(digest, 0);
    codec_stripe_close(&stripe);
    return digest;
}

static void descriptions_are_pinned(void **state)
{
    static const uint8_t gz[] = {1, 10, 3, 2, 2, 64, 1, 0, 1, 0, 1, 0, 1, 0, 2, 0, 3, 0};
    uint8_t bytes[XC_MAX_DESCRIPTION];

    (void)state;
    for (size_t f = 0; xc_family_name(f); f++) {
        struct xc_code *code = small_code(xc_family_name(f));
        size_t size = xc_code_describe(code, bytes);

        assert_int_equal(bytes[1], f + 1);
        if (strcmp(xc_family_name(f), "gz") == 0) {
            assert_int_equal(size, sizeof gz);
            assert_memory_equal(bytes, gz, size);
        }
        xc_code_free(code);
    }
}

static void assert_round_trip(struct xc_code *code)
{
    uint8_t bytes[XC_MAX_DESCRIPTION + 1] = {0}, again[XC_MAX_DESCRIPTION];
    size_t size = xc_code_describe(code, bytes);
    struct xc_code *parsed;

    for (size_t wrong = 0; wrong <= size + 1; wrong++)
        if (wrong != size)
            assert_int_equal(xc_code_parse(bytes, wrong, &parsed), -EINVAL);
    assert_int_equal(xc_code_parse(bytes, size, &parsed), 0);
    assert_int_equal(xc_code_describe(parsed, again), size);
    assert_memory_equal(bytes, again, size);
    assert_int_equal(digest_and_free(parsed), digest_and_free(code));
}

static void descriptions_give_the_same_code(void **state)
{
    const struct xc_request searched = {"cauchy", 8, 4, 0, 20, 7};
    struct xc_code *code;

    (void)state;
    for (size_t f = 0; xc_family_name(f); f++)
        assert_round_trip(small_code(xc_family_name(f)));
    assert_round_trip(codec_make("cauchy", 24, 8, 16));
    assert_round_trip(codec_make("reed-solomon", 29, 3, 0));
    assert_round_trip(codec_make("gz", 6, 3, 0));
    assert_int_equal(xc_code_create(&searched, &code, NULL), 0);
    assert_round_trip(code);
}

/* Whatever is accepted must keep its promise. */
static void every_changed_byte_is_refused_or_works(void **state)
{
    unsigned accepted = 0, refused = 0;

    (void)state;
    for (size_t f = 0; xc_family_name(f); f++) {
        struct xc_code *code = small_code(xc_family_name(f));
        uint8_t bytes[XC_MAX_DESCRIPTION];
        size_t size = xc_code_describe(code, bytes);

        xc_code_free(code);
        for (size_t change = 0; change < size * 256; change++) {
            struct codec_stripe stripe;

            bytes[change / 256]++;
            int error = xc_code_parse(bytes, size, &code);
            if (error) {
                assert_int_equal(error, -EINVAL);
                refused++;
                continue;
            }
            codec_stripe_open(&stripe, code, 1, 0);
            assert_true(codec_stripe_recovers_all(&stripe));
            codec_stripe_close(&stripe);
            accepted++;
        }
    }
    assert_true(accepted > 100 && refused > 10000);
}

enum {
    SIDE = 4,
    W = 5
};

static bool minor_is_invertible(const uint16_t *elements, unsigned rows, unsigned columns)
{
    uint16_t minor[SIDE * SIDE];
    size_t count = 0, side = (size_t)__builtin_popcount(rows);
    struct xs_matrix matrix;

    for (unsigned i = 0; i < SIDE * SIDE; i++)
        if (rows >> (i / SIDE) & columns >> (i % SIDE) & 1)
            minor[count++] = elements[i];
    assert_int_equal(xc_field_expand(W, minor, side, side, &matrix), 0);

    bool invertible = xc_linear_invert(&matrix, NULL) == 0;
    xs_matrix_free(&matrix);
    return invertible;
}

static bool all_minors_are_invertible(const uint16_t *elements)
{
    for (unsigned rows = 1; rows < 1 << SIDE; rows++)
        for (unsigned columns = 1; columns < 1 << SIDE; columns++)
            if (__builtin_popcount(rows) == __builtin_popcount(columns) &&
                !minor_is_invertible(elements, rows, columns))
                return false;
    return true;
}

/* Scaled Cauchy matrices whose points may collide, half of them with one element changed. */
static void the_proof_agrees_with_all_minors(void **state)
{
    uint64_t seed = 1;
    unsigned verdicts[2] = {0};

    (void)state;
    for (unsigned round = 0; round < 2000; round++) {
        uint16_t points[2 * SIDE], scales[2 * SIDE], elements[SIDE * SIDE];
        struct xc_code *code = NULL;

        for (unsigned i = 0; i < 2 * SIDE; i++) {
            points[i] = (uint16_t)(codec_random(&seed) % 16 + (i < SIDE ? 0 : 16));
            scales[i] = (uint16_t)(codec_random(&seed) % 31 + 1);
        }
        for (unsigned i = 0; i < SIDE * SIDE; i++) {
            unsigned row = i / SIDE, column = SIDE + i % SIDE;

            elements[i] = xc_field_divide(W, xc_field_multiply(W, scales[row], scales[column]),
                                          points[row] ^ points[column]);
        }
        if (round % 2)
            elements[codec_random(&seed) % COUNT(elements)] = (uint16_t)(round / 2 % 32);

        bool good = all_minors_are_invertible(elements);
        assert_int_equal(xc_bitmatrix_cauchy_code(SIDE, SIDE, W, elements, &code),
                         good ? 0 : -EINVAL);
        xc_code_free(code);
        verdicts[good]++;
    }
    assert_true(verdicts[false] > 200 && verdicts[true] > 200);
}

static void a_saved_schedule_spares_the_search(void **state)
{
    struct xc_code *searched = codec_make("cauchy", 10, 4, 0);
    struct codec_stripe stripe;
    uint8_t *saved, *again;
    size_t size, size_again;

    (void)state;
    assert_true(xc_code_improve(searched, 200));
    assert_int_equal(xc_schedule_save(searched, &saved, &size), 0);
    codec_stripe_open(&stripe, codec_make("cauchy", 10, 4, 0), 3, 0);
    assert_int_equal(xc_schedule_load(stripe.code, saved, size), 0);
    assert_false(xc_code_improve(stripe.code, 50));
    assert_int_equal(xc_schedule_save(stripe.code, &again, &size_again), 0);
    assert_int_equal(size_again, size);
    assert_memory_equal(again, saved, size);
    assert_true(codec_stripe_encodes(&stripe));
    free(saved);
    free(again);
    codec_stripe_close(&stripe);
    xc_code_free(searched);
}

static void damaged_schedules_change_nothing(void **state)
{
    struct xc_code *other = codec_make("reed-solomon", 4, 2, 0);
    struct codec_stripe stripe;
    uint8_t *saved;
    size_t size;

    (void)state;
    codec_stripe_open(&stripe, codec_make("cauchy", 4, 2, 0), 3, 0);
    assert_int_equal(xc_schedule_save(stripe.code, &saved, &size), 0);
    assert_int_equal(xc_schedule_load(other, saved, size), -EINVAL);
    for (size_t shorter = 0; shorter < size; shorter++)
        assert_int_equal(xc_schedule_load(stripe.code, saved, shorter), -EINVAL);
    for (size_t bit = 0; bit < 8 * size; bit++) {
        saved[bit / 8] ^= (uint8_t)(1 << bit % 8);
        assert_int_equal(xc_schedule_load(stripe.code, saved, size), -EINVAL);
        saved[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
    assert_true(codec_stripe_encodes(&stripe));
    assert_true(xc_code_improve(stripe.code, 1));
    free(saved);
    codec_stripe_close(&stripe);
    xc_code_free(other);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(descriptions_are_pinned),
        cmocka_unit_test(descriptions_give_the_same_code),
        cmocka_unit_test(every_changed_byte_is_refused_or_works),
        cmocka_unit_test(the_proof_agrees_with_all_minors),
        cmocka_unit_test(a_saved_schedule_spares_the_search),
        cmocka_unit_test(damaged_schedules_change_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
