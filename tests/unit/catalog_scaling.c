/* Four times the files must cost about four times the work. Counts SQLite's steps, not seconds. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <sqlite3.h>
#include <sys/stat.h>

#include "tests/support/fixture.h"

enum {
    FEW = 300,
    MANY = 4 * FEW
};
enum {
    CREATE,
    CHECK,
    REPORT_LOSS,
    REMOVE,
    PHASES
};

static uint64_t steps;

static int count_step(void *context)
{
    (void)context;
    steps++;
    return 0;
}

static int watch_connection(sqlite3 *db)
{
    sqlite3_progress_handler(db, 1, count_step, NULL);
    return SQLITE_OK;
}

static uint64_t lap(void)
{
    const uint64_t taken = steps;
    steps = 0;
    return taken;
}

static void measure(struct fixture *fixture, unsigned count, uint64_t work[PHASES])
{
    char name[32];
    fixture_create(fixture, "cauchy", 4, 1, 5);
    lap();
    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof name, "folder%u", i);
        struct inode folder = {.mode = S_IFDIR};
        assert_int_equal(files_make(fixture->files, ROOT_INODE, name, NULL, &folder), 0);
        snprintf(name, sizeof name, "file%u", i);
        fixture_put(fixture, name, 1000, i);
    }
    assert_int_equal(files_commit(fixture->files), 0);
    work[CREATE] = lap();
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
    work[CHECK] = lap();
    fixture_remove(fixture, "d0");
    fixture_remove(fixture, "d2");
    json_decref(fixture_job(fixture, "status", EXIT_UNREPAIRED));
    work[REPORT_LOSS] = lap();
    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof name, "file%u", i);
        assert_int_equal(files_remove(fixture->files, ROOT_INODE, name, false), 0);
    }
    assert_int_equal(files_commit(fixture->files), 0);
    work[REMOVE] = lap();
}

static void work_grows_in_proportion(void **state)
{
    uint64_t few[PHASES], many[PHASES];
    assert_int_equal(sqlite3_auto_extension((void (*)(void))watch_connection), SQLITE_OK);
    measure(*state, FEW, few);
    assert_int_equal(fixture_teardown(state), 0);
    assert_int_equal(fixture_setup(state), 0);
    measure(*state, MANY, many);
    for (size_t i = 0; i < PHASES; i++)
        assert_in_range(many[i], 2 * few[i], 6 * few[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {fixture_test(work_grows_in_proportion)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
