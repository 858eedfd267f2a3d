/* Every method and order gives a right program, judged here by running it. */
#include "tests/support/codec_test.h"
#include "tests/support/sched_samples.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static uint64_t read_value(const struct xs_program *program, const uint64_t *cells,
                           const uint32_t *slots, uint32_t value)
{
    if (value == XS_ZERO)
        return 0;
    return cells[value < program->inputs ? value
                                         : program->inputs + slots[value - program->inputs]];
}

/* Runs in the temporaries that xs_program_slots gives, and returns their number. */
static size_t assert_computes(const struct xs_program *program, const struct xs_matrix *matrix)
{
    uint32_t *slots = test_calloc(program->op_count + 1, sizeof *slots);
    size_t slot_count;
    assert_int_equal(xs_program_slots(program, slots, &slot_count), 0);
    uint64_t *cells = test_calloc(matrix->columns + slot_count + 1, sizeof *cells);
    uint64_t *rows = test_calloc(matrix->rows + 1, sizeof *rows);
    struct xs_random random = {7};
    for (size_t column = 0; column < matrix->columns; column++)
        cells[column] = xs_random_next(&random);
    for (size_t row = 0; row < matrix->rows; row++)
        if (program->outputs[row] == XS_ZERO || program->outputs[row] < program->inputs)
            rows[row] = read_value(program, cells, slots, program->outputs[row]);
    for (size_t i = 0; i < program->op_count; i++) {
        uint64_t sum = read_value(program, cells, slots, program->ops[i].a) ^
                       read_value(program, cells, slots, program->ops[i].b);
        cells[program->inputs + slots[i]] = sum;
        for (size_t row = 0; row < matrix->rows; row++)
            if (program->outputs[row] == program->inputs + i)
                rows[row] = sum;
    }
    for (size_t row = 0; row < matrix->rows; row++) {
        for (size_t column = 0; column < matrix->columns; column++)
            rows[row] ^= xs_matrix_get(matrix, row, column) ? cells[column] : 0;
        assert_int_equal(rows[row], 0);
    }
    test_free(slots);
    test_free(cells);
    test_free(rows);
    return slot_count;
}

static void try_method(const struct xs_matrix *matrix, enum xs_method method, unsigned variant)
{
    struct xs_options options = xs_options_default(method);
    options.depth = variant % 3;
    options.threshold = variant % 4;
    options.intermediates = options.inputs_only = variant % 2;
    options.block = 1 + variant % 4;
    options.seed = variant;
    if (method == XS_BEST || method == XS_OPTIMAL)
        options.ms = 2;
    struct xs_program program, quick;
    int error = xs_schedule(matrix, &options, &program, NULL);
    if ((method == XS_OPTIMAL || method == XS_BOYAR_PERALTA) && matrix->rows > XS_MAX_TABLE_BITS &&
        matrix->columns > XS_MAX_TABLE_BITS) {
        assert_int_equal(error, -E2BIG);
        return;
    }
    assert_int_equal(error, 0);
    assert_computes(&program, matrix);
    size_t length = program.op_count;
    assert_int_equal(xs_program_order(&program, XS_ORDER_DATA), 0);
    assert_int_equal(program.op_count, length);
    assert_computes(&program, matrix);
    assert_int_equal(xs_schedule_quick(matrix, &quick), 0);
    assert_true(method != XS_BEST || length <= quick.op_count);
    xs_program_free(&program);
    xs_program_free(&quick);
}

static void every_method_on_awkward_matrices(void **state)
{
    (void)state;
    const size_t shapes[][2] = {{0, 0}, {0, 3}, {3, 0},  {1, 1},  {1, 65}, {70, 1},
                                {2, 2}, {7, 5}, {5, 12}, {3, 64}, {66, 4}, {21, 22}};
    const unsigned percents[] = {0, 8, 50, 90, 100};
    struct xs_random random = {1};
    unsigned variant = 0;
    for (size_t i = 0; i < COUNT(shapes); i++) {
        for (size_t j = 0; j < COUNT(percents); j++, variant++) {
            struct samples samples =
                samples_random(&random, shapes[i][0], shapes[i][1], percents[j]);
            for (enum xs_method method = 0; method < XS_METHOD_COUNT; method++)
                try_method(samples.matrices, method, variant);
            samples_free(samples);
        }
    }
}

static void quick_and_best_on_large_matrices(void **state)
{
    (void)state;
    const unsigned shapes[][3] = {{128, 512, 50}, {65, 300, 95}, {1000, 2000, 1}};
    struct xs_random random = {2};
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct samples samples = samples_random(&random, shapes[i][0], shapes[i][1], shapes[i][2]);
        try_method(samples.matrices, XS_QUICK, 0);
        try_method(samples.matrices, XS_BEST, 0);
        samples_free(samples);
    }
}

static void the_check_notices_any_change(void **state)
{
    (void)state;
    struct xs_random random = {3};
    struct samples samples = samples_random(&random, 67, 66, 10);
    struct xs_matrix *matrix = samples.matrices;
    struct xs_program program;
    assert_int_equal(xs_schedule_quick(matrix, &program), 0);
    for (size_t at = 0; at < matrix->rows * matrix->columns; at++) {
        xs_matrix_flip(matrix, at / matrix->columns, at % matrix->columns);
        assert_int_equal(xs_program_check(&program, matrix), -EINVAL);
        xs_matrix_flip(matrix, at / matrix->columns, at % matrix->columns);
    }
    uint32_t values = (uint32_t)(program.inputs + program.op_count);
    uint32_t *fields[] = {&program.ops[0].a, &program.ops[9].b, &program.outputs[66]};
    for (size_t i = 0; i < COUNT(fields); i++) {
        const uint32_t right = *fields[i], wrong[] = {right ^ 1, values - 9, values, XS_ZERO};
        for (size_t j = 0; j < COUNT(wrong); j++) {
            *fields[i] = wrong[j];
            assert_int_equal(xs_program_check(&program, matrix), -EINVAL);
            assert_int_equal(xs_program_improve(&program, matrix, 1, 1), -EINVAL);
        }
        *fields[i] = right;
    }
    assert_int_equal(xs_program_check(&program, matrix), 0);
    program.output_count--;
    assert_int_equal(xs_program_check(&program, matrix), -EINVAL);
    xs_program_free(&program);
    samples_free(samples);
}

/* A loaded schedule may be right and still hold zeros, repeats and dead ops. */
static void improving_takes_a_wasteful_program(void **state)
{
    (void)state;
    const struct xs_op ops[] = {{0, 0}, {0, 1}, {1, 0}, {4, 5}, {6, 2}, {7, 4}, {2, 1}, {8, 3}};
    struct xs_program program = {3, 8, 3, malloc(sizeof ops), calloc(3, sizeof(uint32_t))};
    assert_true(program.ops && program.outputs);
    memcpy(program.ops, ops, sizeof ops);
    memcpy(program.outputs, (uint32_t[]){10, 6, 5}, 3 * sizeof(uint32_t));
    struct xs_matrix matrix = {3, 3, 1, (uint64_t[]){7, 0, 3}};
    assert_int_equal(xs_program_improve(&program, &matrix, 5000, 1), 0);
    assert_int_equal(program.op_count, 2);
    assert_computes(&program, &matrix);
    xs_program_free(&program);
}

static void data_order_takes_inputs_in_turn(void **state)
{
    (void)state;
    struct xs_random random = {4};
    struct samples samples = samples_random(&random, 6, 40, 60);
    struct xs_options naive = xs_options_default(XS_NAIVE);
    struct xs_program program;
    size_t copies;
    assert_int_equal(xs_schedule(samples.matrices, &naive, &program, NULL), 0);
    assert_int_equal(assert_computes(&program, samples.matrices), 1);
    assert_int_equal(xs_program_order(&program, XS_ORDER_DATA), 0);
    assert_int_equal(assert_computes(&program, samples.matrices), 6);
    for (size_t i = 1; i < program.op_count; i++)
        assert_in_range(program.ops[i].b, program.ops[i - 1].b, 39);
    assert_int_equal(xs_program_copies(&program, &copies), 0);
    assert_int_equal(copies, 6);
    xs_program_free(&program);
    samples_free(samples);
}

static void slow_methods_stop_in_time(void **state)
{
    (void)state;
    struct xs_random random = {5};
    struct samples samples = samples_random(&random, 20, 900, 50);
    const enum xs_method slow[] = {XS_UBER_CSHR, XS_SUBEX, XS_MW2, XS_UBER_XSET, XS_BOYAR_PERALTA};
    for (size_t i = 0; i < COUNT(slow); i++) {
        struct xs_options options = {slow[i], XS_MAX_DEPTH, .intermediates = true, .ms = 1};
        struct xs_program program;
        assert_int_equal(xs_schedule(samples.matrices, &options, &program, NULL), -ETIMEDOUT);
        options.depth++;
        assert_int_equal(xs_schedule(samples.matrices, &options, &program, NULL), -EINVAL);
    }
    samples_free(samples);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_method_on_awkward_matrices),
        cmocka_unit_test(quick_and_best_on_large_matrices),
        cmocka_unit_test(the_check_notices_any_change),
        cmocka_unit_test(improving_takes_a_wasteful_program),
        cmocka_unit_test(data_order_takes_inputs_in_turn),
        cmocka_unit_test(slow_methods_stop_in_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
