/* Losing disks and blocks, and getting them back, without a mount. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    LARGE = 6000000,
    SMALL = 1000
};

static void fill(struct rig *rig)
{
    rig_put(rig, "large", LARGE, 1);
    assert_int_equal(files_commit(rig->files), 0);
    rig_put(rig, "small", SMALL, 2);
    assert_int_equal(files_commit(rig->files), 0);
}

static void expect_all(struct rig *rig)
{
    rig_expect(rig, "large", LARGE, 1);
    rig_expect(rig, "small", SMALL, 2);
}

static void every_pair_of_disks_can_go_and_be_rebuilt(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    fill(rig);
    for (unsigned a = 0; a < 6; a++) {
        for (unsigned b = a + 1; b < 6; b++) {
            const bool closed = (a + b) % 2;
            if (closed)
                rig_close(rig);
            rig_remove(rig, "d%u", a);
            rig_remove(rig, "d%u", b);
            if (closed)
                assert_true(rig_open(rig));
            assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 0);
            expect_all(rig);
            assert_true(rig_job_number(rig, "rebuild", EXIT_CLEAN, "bytes_written") > LARGE / 2);
            assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 2);
        }
    }
    assert_int_equal(rig_job_number(rig, "rebuild", EXIT_CLEAN, "bytes_written"), 0);
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_CLEAN, "errors_found"), 0);
}

static void data_in_flight_keeps_full_parity(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    const uint64_t number = rig_put(rig, "file", LARGE / 2, 1);
    rig_remove(rig, "d1");
    rig_remove(rig, "d4");
    rig_write(rig, number, LARGE / 2, LARGE / 2, 1);
    assert_int_equal(files_commit(rig->files), 0);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 2);
    rig_close(rig);
    rig_remove(rig, "d0");
    rig_remove(rig, "d5");
    assert_false(rig_open(rig));
    rig_expect(rig, "file", LARGE, 1);
}

static void a_read_puts_its_shards_back(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    fill(rig);
    rig_remove(rig, "d2");
    pool_watch(rig->pool);
    assert_int_equal(repair_next_queued(rig->pool), 0);
    json_decref(rig_job(rig, "status", EXIT_REPAIRED));
    expect_all(rig);
    while (repair_next_queued(rig->pool) > 0)
        continue;
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 2);
}

static void rot_on_every_disk_is_mended_block_by_block(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    fill(rig);
    rig_close(rig);
    for (unsigned shard = 0; shard < 6; shard++) {
        char path[PATH_MAX];
        rig_shard_path(rig, shard, path);
        rig_flip(path, SHARD_HEADER + 100 + shard / 2 * SECTOR);
        rig_flip(path, 30);
    }
    rig_open(rig);
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_UNREPAIRED, "errors_found"), 6);
    expect_all(rig);
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 6);
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_CLEAN, "errors_found"), 0);
}

static void beyond_parity_reads_are_right_or_fail(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    fill(rig);
    rig_close(rig);
    rig_rename(rig, "d0", "away");
    rig_remove(rig, "d2");
    rig_remove(rig, "d4");
    assert_false(rig_open(rig));
    unsigned good = 0, bad = 0;
    const uint64_t number = rig_find(rig, "large");
    for (uint64_t at = 0; at + SECTOR <= LARGE; at += SECTOR) {
        uint8_t got[SECTOR], wanted[SECTOR];
        noise_fill(wanted, SECTOR, 1, at);
        const ssize_t size = files_read(rig->files, number, got, SECTOR, at);
        assert_true(size == -EIO || (size == SECTOR && memcmp(got, wanted, SECTOR) == 0));
        *(size < 0 ? &bad : &good) += 1;
    }
    assert_true(good > 100 && bad > 100);
    json_t *result = rig_job(rig, "rebuild", EXIT_UNREPAIRED);
    assert_string_equal(json_string_value(json_array_get(json_object_get(result, "lost_files"), 0)),
                        "/large");
    json_decref(result);

    /* Loss is not final: the disk returns, although it was replaced. */
    rig_close(rig);
    rig_remove(rig, "d0");
    rig_rename(rig, "away", "d0");
    assert_true(rig_open(rig));
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    expect_all(rig);
}

static void every_family_survives_its_tolerance(void **state)
{
    const char *family;
    for (size_t i = 0; (family = xc_family_name(i)); i++) {
        struct rig *rig = *state;
        const unsigned parity = strcmp(family, "star") ? 2 : 3;
        const unsigned tolerance = strcmp(family, "z") ? parity : 1;
        rig_create(rig, family, 4, parity, 4 + parity);
        fill(rig);
        assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), tolerance);
        for (unsigned first = 0; first < 4 + parity; first += 2) {
            for (unsigned j = 0; j < tolerance; j++)
                rig_remove(rig, "d%u", (first + j) % (4 + parity));
            pool_watch(rig->pool);
            expect_all(rig);
            json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
        }
        json_decref(rig_job(rig, "fsck", EXIT_CLEAN));
        assert_int_equal(rig_teardown(state), 0);
        assert_int_equal(rig_setup(state), 0);
    }
}

static void random_overwrites_match_a_model(void **state)
{
    enum {
        SIZE = 3 << 20,
        STEPS = 400
    };
    static uint8_t model[SIZE], got[SIZE];
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 3, 2, 5);
    const uint64_t number = rig_make(rig, "file");
    size_t size = 0;
    for (uint64_t step = 0; step < STEPS; step++) {
        const size_t at = noise_at(1, step) % SIZE;
        const size_t length = min_u64(SIZE - at, 1 + (noise_at(2, step) >> (44 + step % 20)));
        const uint64_t choice = noise_at(3, step) % 20;
        if (choice == 0) {
            assert_int_equal(files_set(rig->files, number, SET_SIZE, &(struct inode){.size = at}),
                             0);
            memset(model + at, 0, SIZE - at);
            size = at;
        } else if (choice == 1) {
            rig_close(rig);
            rig_open(rig);
        } else if (choice < 5) {
            assert_int_equal(files_commit(rig->files), 0);
            reclaim_step(rig->pool);
        } else {
            rig_write(rig, number, at, length, step);
            noise_fill(model + at, length, step, at);
            size = max_u64(size, at + length);
        }
        assert_int_equal(files_read(rig->files, number, got, SIZE, 0), size);
        assert_true(memcmp(got, model, size) == 0);
    }
    json_decref(rig_job(rig, "fsck", EXIT_CLEAN));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(every_pair_of_disks_can_go_and_be_rebuilt),
        rig_test(data_in_flight_keeps_full_parity),
        rig_test(a_read_puts_its_shards_back),
        rig_test(rot_on_every_disk_is_mended_block_by_block),
        rig_test(beyond_parity_reads_are_right_or_fail),
        rig_test(every_family_survives_its_tolerance),
        rig_test(random_overwrites_match_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
