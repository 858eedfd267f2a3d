/* A change that is half made when every disk goes away waits for them, and is not lost. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/pool/internal.h"
#include "tests/support/fixture.h"

enum {
    SIZE = 9000
};

static void *look_up(void *argument)
{
    struct inode inode;
    files_get(((struct rig *)argument)->files, ROOT_INODE, &inode);
    return NULL;
}

/* The write is acknowledged, and the next use of the catalog needs a page to record it. */
static pthread_t start_waiting(struct rig *rig)
{
    pthread_t thread;
    rig_create(rig, "cauchy", 1, 1, 2);
    rig_put(rig, "file", SIZE, 1);
    rig_close(rig);
    assert_true(rig_open(rig));
    rig_write(rig, rig_find(rig, "file"), 0, SIZE, 2);
    rig_rename(rig, "d0", "away0");
    rig_rename(rig, "d1", "away1");
    disks_check(rig->pool->set, 10000);
    assert_int_equal(pthread_create(&thread, NULL, look_up, rig), 0);
    for (unsigned i = 0; i < 1000 && !pager_is_waiting(pool_pager(rig->pool)); i++)
        clock_sleep(10);
    assert_true(pager_is_waiting(pool_pager(rig->pool)));
    return thread;
}

static void bring_back(struct rig *rig)
{
    rig_rename(rig, "away0", "d0");
    rig_rename(rig, "away1", "d1");
}

static void the_change_goes_on_when_the_disks_return(void **state)
{
    struct rig *rig = *state;
    const pthread_t thread = start_waiting(rig);
    json_decref(rig_job(rig, "status", -EIO));
    bring_back(rig);
    pthread_join(thread, NULL);
    pool_watch(rig->pool);
    rig_close(rig);
    assert_true(rig_open(rig));
    rig_expect(rig, "file", SIZE, 2);
}

static void giving_up_is_reported_and_leaves_the_last_commit(void **state)
{
    struct rig *rig = *state;
    const pthread_t thread = start_waiting(rig);
    pool_abandon(rig->pool);
    pthread_join(thread, NULL);
    bring_back(rig);
    assert_int_equal(pool_close(rig->pool), -EIO);
    assert_true(rig_open(rig));
    rig_expect(rig, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(the_change_goes_on_when_the_disks_return),
        rig_test(giving_up_is_reported_and_leaves_the_last_commit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
