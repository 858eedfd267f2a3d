/* What the disks are asked for, and that they are asked together. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "tests/support/fixture.h"
#include "tests/support/noise.h"
#include "tests/support/watched_io.h"

enum {
    SIZE = 8 << 20
};

static struct watched_io watched;

static uint64_t start(struct rig *rig, const char *code)
{
    watched_io_init(&watched);
    rig->options.io = &watched.io;
    rig_create(rig, code, 4, 2, 6);
    const uint64_t number = rig_put(rig, "file", SIZE, 1);
    assert_int_equal(files_commit(rig->files), 0);
    return number;
}

static void disks_work_at_once(void **state)
{
    struct rig *rig = *state;
    const uint64_t number = start(rig, "cauchy");
    watched_io_gather(&watched, WATCHED_OPEN, 6);
    rig_expect(rig, "file", SIZE, 1);
    assert_true(watched_io_met(&watched));
    watched_io_gather(&watched, WATCHED_READ, 4);
    rig_expect(rig, "file", SIZE, 1);
    assert_true(watched_io_met(&watched));

    watched_io_gather(&watched, WATCHED_WRITE, 6);
    rig_write(rig, number, 0, SECTOR, 1);
    assert_int_equal(files_commit(rig->files), 0);
    assert_true(watched_io_met(&watched));
    watched_io_gather(&watched, WATCHED_SYNC, 6);
    rig_write(rig, number, 0, SECTOR, 1);
    assert_int_equal(files_commit(rig->files), 0);
    assert_true(watched_io_met(&watched));

    /* A change that has no data goes to the catalog's logs alone. */
    watched_io_gather(&watched, WATCHED_SYNC, 6);
    rig_make(rig, "empty");
    assert_int_equal(files_commit(rig->files), 0);
    assert_true(watched_io_met(&watched));
}

static void expect_small_reads(struct rig *rig, const char *code)
{
    const uint64_t number = start(rig, code);
    for (uint64_t i = 0; i < 300; i++) {
        uint8_t page[SECTOR];
        const uint64_t before = watched.bytes_read;
        const uint64_t offset = noise_at(2, i) % (SIZE - SECTOR);
        assert_int_equal(files_read(rig->files, number, page, SECTOR, offset), SECTOR);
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
    struct rig *rig = *state;
    start(rig, "cauchy");
    for (unsigned round = 0; round < 10; round++) {
        if (round == 2) {
            for (size_t i = 0; i < WATCHED_CALLS; i++)
                watched.calls[i] = 0;
        }
        pool_watch(rig->pool);
        assert_int_equal(repair_next_queued(rig->pool), 0);
        while (reclaim_step(rig->pool))
            continue;
        assert_int_equal(files_commit(rig->files), 0);
    }
    assert_true(watched.calls[WATCHED_OTHER] > 0);
    for (size_t i = 0; i < WATCHED_OTHER; i++)
        assert_int_equal(watched.calls[i], 0);
}

static void gz_decodes_in_full_when_a_needed_block_is_bad(void **state)
{
    struct rig *rig = *state;
    char path[PATH_MAX];
    start(rig, "gz");
    rig_close(rig);
    rig_shard_path(rig, 4, path);
    for (uint64_t row = 0; row < 64; row++)
        rig_flip(path, SHARD_HEADER + row * SECTOR + 2000);
    rig_shard_path(rig, 1, path);
    rig_remove(rig, "%s", path);
    rig_open(rig);
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_CLEAN, "errors_found"), 0);
    rig_expect(rig, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(disks_work_at_once),
        rig_test(a_small_read_asks_for_little),
        rig_test(a_small_read_of_gz_asks_for_little),
        rig_test(an_idle_pool_neither_reads_nor_writes),
        rig_test(gz_decodes_in_full_when_a_needed_block_is_bad),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
