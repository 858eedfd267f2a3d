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

static uint64_t taken(const struct fixture *fixture)
{
    const struct pool_usage usage = pool_usage(fixture->pool);
    return usage.total - usage.available;
}

static void a_deletion_shows_at_once_and_after_the_commit(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t source = fixture_put(fixture, "source", SIZE, 1),
                   copy = fixture_make(fixture, "copy");
    assert_int_equal(files_copy(fixture->files, source, 0, copy, 0, SIZE), SIZE);
    fixture_put(fixture, "doomed", SIZE, 2);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_in_range(taken(fixture), 2 * SIZE, 2 * SIZE + TOLERANCE);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "doomed", false), 0);
    assert_int_equal(taken(fixture), SIZE);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_int_equal(taken(fixture), SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {fixture_test(a_deletion_shows_at_once_and_after_the_commit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
