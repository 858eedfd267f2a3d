/* Losing disks and blocks, and getting them back, without a mount. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    LARGE = 6000000,
    SMALL = 1000
};

static void fill(struct fixture *fixture)
{
    fixture_put(fixture, "large", LARGE, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    fixture_put(fixture, "small", SMALL, 2);
    assert_int_equal(files_commit(fixture->files), 0);
}

static void expect_all(struct fixture *fixture)
{
    fixture_expect(fixture, "large", LARGE, 1);
    fixture_expect(fixture, "small", SMALL, 2);
}

static void every_pair_of_disks_can_go_and_be_rebuilt(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    fill(fixture);
    for (unsigned a = 0; a < 6; a++) {
        for (unsigned b = a + 1; b < 6; b++) {
            const bool closed = (a + b) % 2;
            if (closed)
                fixture_close(fixture);
            fixture_remove(fixture, "d%u", a);
            fixture_remove(fixture, "d%u", b);
            if (closed)
                assert_true(fixture_open(fixture));
            assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 0);
            expect_all(fixture);
            assert_true(fixture_job_number(fixture, "rebuild", EXIT_CLEAN, "bytes_written") >
                        LARGE / 2);
            assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);
        }
    }
    assert_int_equal(fixture_job_number(fixture, "rebuild", EXIT_CLEAN, "bytes_written"), 0);
    assert_int_equal(fixture_job_number(fixture, "fsck", EXIT_CLEAN, "errors_found"), 0);
}

static void data_in_flight_keeps_full_parity(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    const uint64_t number = fixture_put(fixture, "file", LARGE / 2, 1);
    fixture_remove(fixture, "d1");
    fixture_remove(fixture, "d4");
    fixture_write(fixture, number, LARGE / 2, LARGE / 2, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 2);
    fixture_close(fixture);
    fixture_remove(fixture, "d0");
    fixture_remove(fixture, "d5");
    assert_false(fixture_open(fixture));
    fixture_expect(fixture, "file", LARGE, 1);
}

static void a_read_puts_its_shards_back(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    fill(fixture);
    fixture_remove(fixture, "d2");
    pool_watch(fixture->pool);
    assert_int_equal(repair_next_queued(fixture->pool), 0);
    json_decref(fixture_job(fixture, "status", EXIT_REPAIRED));
    expect_all(fixture);
    while (repair_next_queued(fixture->pool) > 0)
        continue;
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);
}

static void rot_on_every_disk_is_repaired_block_by_block(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    fill(fixture);
    fixture_close(fixture);
    for (unsigned shard = 0; shard < 6; shard++) {
        char path[PATH_MAX];
        fixture_shard_path(fixture, shard, path);
        fixture_flip(path, SHARD_HEADER + 100 + shard / 2 * SECTOR);
        fixture_flip(path, 30);
    }
    fixture_open(fixture);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_UNREPAIRED, "errors_found"), 6);
    expect_all(fixture);
    assert_int_equal(fixture_job_number(fixture, "fsck", EXIT_REPAIRED, "errors_repaired"), 6);
    assert_int_equal(fixture_job_number(fixture, "fsck", EXIT_CLEAN, "errors_found"), 0);
}

static void beyond_parity_reads_are_right_or_fail(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    fill(fixture);
    fixture_close(fixture);
    fixture_rename(fixture, "d0", "away");
    fixture_remove(fixture, "d2");
    fixture_remove(fixture, "d4");
    assert_false(fixture_open(fixture));
    unsigned good = 0, bad = 0;
    const uint64_t number = fixture_find(fixture, "large");
    for (uint64_t at = 0; at + SECTOR <= LARGE; at += SECTOR) {
        uint8_t got[SECTOR], wanted[SECTOR];
        noise_fill(wanted, SECTOR, 1, at);
        const ssize_t size = files_read(fixture->files, number, got, SECTOR, at);
        assert_true(size == -EIO || (size == SECTOR && memcmp(got, wanted, SECTOR) == 0));
        *(size < 0 ? &bad : &good) += 1;
    }
    assert_true(good > 100 && bad > 100);
    json_t *result = fixture_job(fixture, "rebuild", EXIT_UNREPAIRED);
    assert_string_equal(json_string_value(json_array_get(json_object_get(result, "lost_files"), 0)),
                        "/large");
    json_decref(result);

    /* Loss is not final: the disk returns, although it was replaced. */
    fixture_close(fixture);
    fixture_remove(fixture, "d0");
    fixture_rename(fixture, "away", "d0");
    assert_true(fixture_open(fixture));
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    expect_all(fixture);
}

static void every_family_survives_its_tolerance(void **state)
{
    const char *family;
    for (size_t i = 0; (family = xc_family_name(i)); i++) {
        struct fixture *fixture = *state;
        const unsigned parity = strcmp(family, "star") ? 2 : 3;
        const unsigned tolerance = strcmp(family, "z") ? parity : 1;
        fixture_create(fixture, family, 4, parity, 4 + parity);
        fill(fixture);
        assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), tolerance);
        for (unsigned first = 0; first < 4 + parity; first += 2) {
            for (unsigned j = 0; j < tolerance; j++)
                fixture_remove(fixture, "d%u", (first + j) % (4 + parity));
            pool_watch(fixture->pool);
            expect_all(fixture);
            json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
        }
        json_decref(fixture_job(fixture, "fsck", EXIT_CLEAN));
        assert_int_equal(fixture_teardown(state), 0);
        assert_int_equal(fixture_setup(state), 0);
    }
}

static void random_overwrites_match_a_model(void **state)
{
    enum {
        SIZE = 3 << 20,
        STEPS = 400
    };
    static uint8_t model[SIZE], got[SIZE];
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 3, 2, 5);
    const uint64_t number = fixture_make(fixture, "file");
    size_t size = 0;
    for (uint64_t step = 0; step < STEPS; step++) {
        const size_t at = noise_at(1, step) % SIZE;
        const size_t length = min_u64(SIZE - at, 1 + (noise_at(2, step) >> (44 + step % 20)));
        const uint64_t choice = noise_at(3, step) % 20;
        if (choice == 0) {
            assert_int_equal(
                files_set(fixture->files, number, SET_SIZE, &(struct inode){.size = at}), 0);
            memset(model + at, 0, SIZE - at);
            size = at;
        } else if (choice == 1) {
            fixture_close(fixture);
            fixture_open(fixture);
        } else if (choice < 5) {
            assert_int_equal(files_commit(fixture->files), 0);
            reclaim_step(fixture->pool);
        } else {
            fixture_write(fixture, number, at, length, step);
            noise_fill(model + at, length, step, at);
            size = max_u64(size, at + length);
        }
        assert_int_equal(files_read(fixture->files, number, got, SIZE, 0), size);
        assert_true(memcmp(got, model, size) == 0);
    }
    json_decref(fixture_job(fixture, "fsck", EXIT_CLEAN));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(every_pair_of_disks_can_go_and_be_rebuilt),
        fixture_test(data_in_flight_keeps_full_parity),
        fixture_test(a_read_puts_its_shards_back),
        fixture_test(rot_on_every_disk_is_repaired_block_by_block),
        fixture_test(beyond_parity_reads_are_right_or_fail),
        fixture_test(every_family_survives_its_tolerance),
        fixture_test(random_overwrites_match_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
