/* A file that lost uncommitted data must not grow by any call, or its writer would not learn it. */
#include <errno.h>

#include "tests/sim/setup.h"

enum {
    SMALL = 1 << 20,
    LARGE = 24 << 20, /* more than stays in memory */
    DRIVES = 6
};

/* Leaves a sound file "old", and returns one that has lost data. */
static uint64_t lose_data(struct setup *setup)
{
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 1);
    const uint64_t number = fixture_put(fixture, "new", LARGE, 2);
    for (unsigned i = 0; i < DRIVES; i++)
        machine_unplug(setup->machine, i, FATE_DROPPED);
    assert_int_equal(files_commit(fixture->files), -EIO);
    pool_watch(fixture->pool);
    setup->machine->unplugged = 0;
    hooks.now_ms += 5000;
    pool_watch(fixture->pool);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_int_equal(files_write(fixture->files, number, "x", 1, LARGE, true), -EIO);
    return number;
}

static void a_copy_may_overwrite_it_but_not_add_to_it(void **state)
{
    struct setup *setup = *state;
    const uint64_t new = lose_data(setup), old = fixture_find(&setup->fixture, "old");
    struct files *files = setup->fixture.files;
    assert_int_equal(files_copy(files, old, 0, new, LARGE, SMALL), -EIO);
    assert_int_equal(files_copy(files, old, 0, new, LARGE - 1, SMALL), -EIO);
    assert_int_equal(files_copy(files, old, 0, new, 0, INT64_MAX), SMALL);
}

static void fallocate_may_punch_it_but_not_add_to_it(void **state)
{
    struct setup *setup = *state;
    const uint64_t new = lose_data(setup);
    struct files *files = setup->fixture.files;
    assert_int_equal(files_allocate(files, new, RANGE_RESERVE | RANGE_EXTEND, LARGE, SMALL), -EIO);
    assert_int_equal(files_allocate(files, new, RANGE_RESERVE, LARGE, SMALL), -EIO);
    assert_int_equal(files_allocate(files, new, RANGE_CLEAR, 0, LARGE + SMALL), 0);
    assert_int_equal(files_allocate(files, new, RANGE_RESERVE | RANGE_EXTEND, LARGE, SMALL), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(a_copy_may_overwrite_it_but_not_add_to_it),
        setup_test(fallocate_may_punch_it_but_not_add_to_it),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
