/* Plans and their cache, through the public header. */
#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "tests/support/codec_test.h"

static struct xc_plan *get(struct xc_code *code, uint32_t lost)
{
    struct xc_plan *plan;

    assert_int_equal(xc_plan_get(code, lost, lost, &plan), 0);
    return plan;
}

static void bad_arguments_are_refused(void **state)
{
    struct codec_stripe stripe;
    struct xc_plan *plan;
    const uint32_t *cells;

    (void)state;
    codec_stripe_open(&stripe, codec_make("cauchy", 4, 2, 0), 2, 0);
    assert_int_equal(xc_plan_get(stripe.code, 1 << 6, 1 << 6, &plan), -EINVAL);
    assert_int_equal(xc_plan_get(stripe.code, 1, 3, &plan), -EINVAL);
    assert_int_equal(xc_plan_get(stripe.code, 0, 1, &plan), -EINVAL);
    assert_int_equal(xc_plan_get(stripe.code, 0x7, 1, &plan), -EIO);
    assert_int_equal(xc_plan_get(stripe.code, 0x31, 0x10, &plan), -EIO);
    assert_int_equal(xc_decode(stripe.code, 1, stripe.work, stripe.length - XC_PACKET), -EINVAL);
    assert_int_equal(xc_update(stripe.code, 4, NULL, NULL, NULL, stripe.length), -EINVAL);
    assert_int_equal(xc_code_set_kernel(stripe.code, XC_KERNEL_COUNT), -ENOTSUP);

    /* Wanting nothing is no error, and reads nothing. */
    assert_int_equal(xc_plan_get(stripe.code, 1, 0, &plan), 0);
    assert_int_equal(xc_plan_inputs(plan, &cells), 0);
    assert_int_equal(xc_plan_run(plan, NULL, NULL, stripe.length), 0);
    xc_plan_release(plan);
    while (xc_code_improve(stripe.code, 1))
        continue;
    codec_stripe_close(&stripe);
}

static void plans_read_k_shards_and_prefer_the_first_parity(void **state)
{
    static const uint32_t expected[] = {0, 2, 3, 5};
    struct xc_code *code = codec_make("cauchy", 4, 3, 0);
    struct xc_plan *plan = get(code, 1 << 1 | 1 << 4);
    const uint32_t *cells;

    (void)state;
    assert_int_equal(xc_plan_inputs(plan, &cells), COUNT(expected));
    assert_memory_equal(cells, expected, sizeof expected);
    xc_plan_release(plan);
    xc_code_free(code);
}

static void decode_restores_a_stripe_in_place(void **state)
{
    (void)state;
    for (uint32_t lost = 0; lost < 1 << 6; lost++) {
        struct codec_stripe stripe;

        codec_stripe_open(&stripe, codec_make("gz", 4, 2, 0), 2, 0);
        for (size_t cell = 0; cell < stripe.cell_count; cell++)
            if (!(lost >> (cell / stripe.shape->substrips) & 1))
                memcpy(stripe.work[cell], stripe.cells[cell], stripe.length);

        int error = xc_decode(stripe.code, lost, stripe.work, stripe.length);
        assert_int_equal(error, __builtin_popcount(lost) > 2 ? -EIO : 0);
        for (size_t cell = 0; !error && cell < stripe.cell_count; cell++)
            assert_memory_equal(stripe.work[cell], stripe.cells[cell], stripe.length);
        codec_stripe_close(&stripe);
    }
}

static void a_plan_is_cached_and_outlives_its_eviction(void **state)
{
    struct codec_stripe stripe;
    const uint32_t *cells;

    (void)state;
    codec_stripe_open(&stripe, codec_make("cauchy", 8, 3, 0), 2, 0);

    struct xc_plan *held = get(stripe.code, 1), *same = get(stripe.code, 1);
    assert_ptr_equal(same, held);
    assert_true(codec_stripe_recovers_all(&stripe));

    struct xc_plan *fresh = get(stripe.code, 1);
    assert_ptr_not_equal(fresh, held);
    xc_plan_release(same);
    for (size_t i = 0, count = xc_plan_inputs(held, &cells); i < count; i++)
        stripe.inputs[i] = stripe.cells[cells[i]];
    memset(stripe.work[0], 0, stripe.length);
    assert_int_equal(xc_plan_run(held, stripe.inputs, stripe.work, stripe.length), 0);
    assert_memory_equal(stripe.work[0], stripe.cells[0], stripe.length);
    xc_plan_release(held);
    xc_plan_release(fresh);
    codec_stripe_close(&stripe);
}

static void improving_visits_each_plan_once(void **state)
{
    struct codec_stripe stripe;
    unsigned visited = 0;

    (void)state;
    codec_stripe_open(&stripe, codec_make("cauchy", 6, 3, 8), 2, 0);
    assert_true(codec_stripe_recovers(&stripe, 0x7, 0x7));
    assert_true(codec_stripe_updates(&stripe));
    while (xc_code_improve(stripe.code, 10))
        visited++;
    assert_int_equal(visited, 1 + 1 + 6);
    assert_true(codec_stripe_encodes(&stripe));
    assert_true(codec_stripe_recovers(&stripe, 0x7, 0x7));
    assert_true(codec_stripe_updates(&stripe));
    codec_stripe_close(&stripe);
}

struct worker {
    pthread_t thread;
    struct codec_stripe stripe;
    bool right;
};

static void *work(void *argument)
{
    struct worker *worker = argument;

    worker->right = true;
    for (unsigned round = 0; round < 2; round++) {
        xc_code_improve(worker->stripe.code, 2);
        worker->right = worker->right && codec_stripe_encodes(&worker->stripe) &&
                        codec_stripe_recovers_all(&worker->stripe) &&
                        codec_stripe_updates(&worker->stripe);
    }
    return NULL;
}

static void threads_share_a_code(void **state)
{
    struct xc_code *code = codec_make("cauchy", 6, 3, 0);
    struct worker workers[4];

    (void)state;
    for (size_t i = 0; i < COUNT(workers); i++) {
        codec_stripe_open(&workers[i].stripe, code, 16, 0);
        assert_int_equal(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (size_t i = 0; i < COUNT(workers); i++) {
        pthread_join(workers[i].thread, NULL);
        workers[i].stripe.code = NULL;
        codec_stripe_close(&workers[i].stripe);
    }
    xc_code_free(code);
    for (size_t i = 0; i < COUNT(workers); i++)
        assert_true(workers[i].right);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_arguments_are_refused),
        cmocka_unit_test(plans_read_k_shards_and_prefer_the_first_parity),
        cmocka_unit_test(decode_restores_a_stripe_in_place),
        cmocka_unit_test(a_plan_is_cached_and_outlives_its_eviction),
        cmocka_unit_test(improving_visits_each_plan_once),
        cmocka_unit_test(threads_share_a_code),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
