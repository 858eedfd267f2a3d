/* What `df` says of a deletion in a segment whose other bytes are shared. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "tests/support/fixture.h"

enum {
    SIZE = 500000,
    TOLERANCE = SIZE / 10
};

static uint64_t taken(const struct rig *rig)
{
    const struct pool_usage usage = pool_usage(rig->pool);
    return usage.total - usage.available;
}

static void it_shows_at_once_and_after_the_commit(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    const uint64_t source = rig_put(rig, "source", SIZE, 1), copy = rig_make(rig, "copy");
    assert_int_equal(files_copy(rig->files, source, 0, copy, 0, SIZE), SIZE);
    rig_put(rig, "doomed", SIZE, 2);
    assert_int_equal(files_commit(rig->files), 0);
    assert_in_range(taken(rig), 2 * SIZE, 2 * SIZE + TOLERANCE);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "doomed", false), 0);
    assert_int_equal(taken(rig), SIZE);
    assert_int_equal(files_commit(rig->files), 0);
    assert_int_equal(taken(rig), SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {rig_test(it_shows_at_once_and_after_the_commit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
