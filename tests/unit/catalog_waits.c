/* A change that is half made when every disk goes away waits for them, and is not lost. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/pool/pool.h"
#include "tests/support/fixture.h"

enum {
    SIZE = 9000
};

static void *look_up(void *argument)
{
    struct inode inode;
    files_get(((struct fixture *)argument)->files, ROOT_INODE, &inode);
    return NULL;
}

/* The write is acknowledged, and the next use of the catalog needs a page to record it. */
static pthread_t start_waiting(struct fixture *fixture)
{
    pthread_t thread;
    fixture_create(fixture, "cauchy", 1, 1, 2);
    fixture_put(fixture, "file", SIZE, 1);
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
    fixture_write(fixture, fixture_find(fixture, "file"), 0, SIZE, 2);
    fixture_rename(fixture, "d0", "away0");
    fixture_rename(fixture, "d1", "away1");
    disks_check(pool_disks(fixture->pool), 10000);
    assert_int_equal(pthread_create(&thread, NULL, look_up, fixture), 0);
    for (unsigned i = 0; i < 1000 && !pager_is_waiting(pool_pager(fixture->pool)); i++)
        clock_sleep(10);
    assert_true(pager_is_waiting(pool_pager(fixture->pool)));
    return thread;
}

static void bring_back(struct fixture *fixture)
{
    fixture_rename(fixture, "away0", "d0");
    fixture_rename(fixture, "away1", "d1");
}

static void the_change_goes_on_when_the_disks_return(void **state)
{
    struct fixture *fixture = *state;
    const pthread_t thread = start_waiting(fixture);
    json_decref(fixture_job(fixture, "status", -EIO));
    bring_back(fixture);
    pthread_join(thread, NULL);
    pool_watch(fixture->pool);
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
    fixture_expect(fixture, "file", SIZE, 2);
}

static void giving_up_is_reported_and_leaves_the_last_commit(void **state)
{
    struct fixture *fixture = *state;
    const pthread_t thread = start_waiting(fixture);
    pool_abandon(fixture->pool);
    pthread_join(thread, NULL);
    bring_back(fixture);
    assert_int_equal(pool_close(fixture->pool), -EIO);
    assert_true(fixture_open(fixture));
    fixture_expect(fixture, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(the_change_goes_on_when_the_disks_return),
        fixture_test(giving_up_is_reported_and_leaves_the_last_commit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
