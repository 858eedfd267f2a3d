/* How much I/O the pool does, and that it uses its disks in parallel. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"
#include "tests/support/watched_io.h"

enum {
    SIZE = 8 << 20
};

static struct watched_io watched;

static uint64_t start(struct fixture *fixture, const char *code)
{
    watched_io_init(&watched);
    fixture->options.io = &watched.io;
    fixture_create(fixture, code, 4, 2, 6);
    const uint64_t number = fixture_put(fixture, "file", SIZE, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    return number;
}

static void disks_work_at_once(void **state)
{
    struct fixture *fixture = *state;
    const uint64_t number = start(fixture, "cauchy");
    watched_io_gather(&watched, WATCHED_OPEN, 6);
    fixture_expect(fixture, "file", SIZE, 1);
    assert_true(watched_io_met(&watched));
    watched_io_gather(&watched, WATCHED_READ, 4);
    fixture_expect(fixture, "file", SIZE, 1);
    assert_true(watched_io_met(&watched));

    watched_io_gather(&watched, WATCHED_WRITE, 6);
    fixture_write(fixture, number, 0, SECTOR, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_true(watched_io_met(&watched));
    watched_io_gather(&watched, WATCHED_SYNC, 6);
    fixture_write(fixture, number, 0, SECTOR, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_true(watched_io_met(&watched));

    /* A change that has no data goes to the catalog's logs alone. */
    watched_io_gather(&watched, WATCHED_SYNC, 6);
    fixture_make(fixture, "empty");
    assert_int_equal(files_commit(fixture->files), 0);
    assert_true(watched_io_met(&watched));
}

static void expect_small_reads(struct fixture *fixture, const char *code)
{
    const uint64_t number = start(fixture, code);
    for (uint64_t i = 0; i < 300; i++) {
        uint8_t page[SECTOR];
        const uint64_t before = watched.bytes_read;
        const uint64_t offset = noise_at(2, i) % (SIZE - SECTOR);
        assert_int_equal(files_read(fixture->files, number, page, SECTOR, offset), SECTOR);
        assert_in_range(watched.bytes_read - before, SECTOR, 4 * SECTOR);
    }
}

static void a_small_read_asks_for_little(void **state)
{
    expect_small_reads(*state, "cauchy");
}

static void a_small_read_of_gz_asks_for_little(void **state)
{
    expect_small_reads(*state, "gz");
}

static void an_idle_pool_neither_reads_nor_writes(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    for (unsigned round = 0; round < 10; round++) {
        if (round == 2) {
            for (size_t i = 0; i < WATCHED_CALLS; i++)
                watched.calls[i] = 0;
        }
        pool_watch(fixture->pool);
        assert_int_equal(repair_next_queued(fixture->pool), 0);
        while (reclaim_step(fixture->pool))
            continue;
        assert_int_equal(files_commit(fixture->files), 0);
    }
    assert_true(watched.calls[WATCHED_OTHER] > 0);
    for (size_t i = 0; i < WATCHED_OTHER; i++)
        assert_int_equal(watched.calls[i], 0);
}

static void gz_decodes_in_full_when_a_needed_block_is_bad(void **state)
{
    struct fixture *fixture = *state;
    char path[PATH_MAX];
    start(fixture, "gz");
    fixture_close(fixture);
    fixture_shard_path(fixture, 4, path);
    for (uint64_t row = 0; row < 64; row++)
        fixture_flip(path, SHARD_HEADER + row * SECTOR + 2000);
    fixture_shard_path(fixture, 1, path);
    fixture_remove(fixture, "%s", path);
    fixture_open(fixture);
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    assert_int_equal(fixture_job_number(fixture, "fsck", EXIT_CLEAN, "errors_found"), 0);
    fixture_expect(fixture, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(disks_work_at_once),
        fixture_test(a_small_read_asks_for_little),
        fixture_test(a_small_read_of_gz_asks_for_little),
        fixture_test(an_idle_pool_neither_reads_nor_writes),
        fixture_test(gz_decodes_in_full_when_a_needed_block_is_bad),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
