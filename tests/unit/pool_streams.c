/* Files that are written and read in order make long requests of each drive. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <pthread.h>
#include <stdio.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/catalog/extents.h"
#include "fs/store/repair_queue.h"
#include "tests/support/ailing_io.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    MIB = 1 << 20,
    LARGE = 48 * MIB,
    PHOTO = 3 * MIB
};

static struct ailing_io ailing;

struct totals {
    uint64_t prefetches, bytes;
    unsigned disks;
};

static uint64_t start(struct fixture *fixture, size_t size)
{
    ailing_io_init(&ailing, true);
    fixture->options.io = &ailing.io;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    const uint64_t number = fixture_put(fixture, "file", size, 1);
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
    return number;
}

/* Closes the pool, so that every request has reached its disk. */
static struct totals close_and_count(struct fixture *fixture)
{
    fixture_close(fixture);
    struct totals totals = {0};
    for (size_t i = 0; i < AILING_DISKS; i++) {
        totals.prefetches += ailing.disks[i].prefetches;
        totals.bytes += ailing.disks[i].bytes_prefetched;
        totals.disks += ailing.disks[i].prefetches > 0;
    }
    return totals;
}

static void read_at(struct fixture *fixture, uint64_t number, uint64_t offset, size_t size)
{
    static uint8_t got[MIB], wanted[MIB];
    assert_int_equal(files_read(fixture->files, number, got, size, offset), size);
    noise_fill(wanted, size, 1, offset);
    assert_memory_equal(got, wanted, size);
}

static void a_stream_is_fetched_once_in_long_requests(void **state)
{
    const uint64_t number = start(*state, LARGE);
    for (uint64_t offset = 0; offset < LARGE; offset += 128 << 10)
        read_at(*state, number, offset, 128 << 10);
    const struct totals totals = close_and_count(*state);
    assert_in_range(totals.bytes, LARGE, LARGE + LARGE / 20);
    assert_in_range(totals.bytes / totals.prefetches, MIB, 5 * MIB);
}

static void expect_fetched_whole(struct fixture *fixture, uint64_t offset, size_t size)
{
    read_at(fixture, start(fixture, PHOTO), offset, size);
    const struct totals totals = close_and_count(fixture);

    assert_in_range(totals.bytes, PHOTO, PHOTO + PHOTO / 20);
    assert_int_equal(totals.prefetches, 4);
    assert_int_equal(totals.disks, 4);
}

static void a_small_file_is_fetched_whole_at_its_first_read(void **state)
{
    expect_fetched_whole(*state, 0, 32 << 10);
}

static void so_it_is_when_the_second_read_overtakes_the_first(void **state)
{
    expect_fetched_whole(*state, MIB, MIB);
}

static void a_degraded_stream_fetches_the_parity_that_it_needs(void **state)
{
    struct fixture *fixture = *state;
    const uint64_t number = start(fixture, PHOTO);
    char path[PATH_MAX];
    fixture_shard_path(fixture, 1, path);
    assert_int_equal(remove(path), 0);
    read_at(fixture, number, 0, MIB);
    const struct totals totals = close_and_count(fixture);
    assert_in_range(totals.bytes, PHOTO, PHOTO + PHOTO / 20);
    assert_int_equal(totals.disks, 4);
}

static void random_reads_fetch_nothing_ahead(void **state)
{
    const uint64_t number = start(*state, LARGE);
    for (uint64_t i = 0; i < 500; i++)
        read_at(*state, number, noise_at(2, i) % (LARGE / SECTOR) * SECTOR, SECTOR);
    assert_int_equal(close_and_count(*state).prefetches, 0);
}

static void *commit(void *files)
{
    return files_commit(files) ? files : NULL;
}

static bool has_row(struct fixture *fixture, uint64_t number)
{
    struct segment segment;
    catalog_lock(pool_catalog(fixture->pool));
    const int error = store_segment(pool_store(fixture->pool), number, &segment);
    return !catalog_unlock(pool_catalog(fixture->pool), error);
}

static void shards_that_are_still_being_made_are_not_taken_for_missing(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, 1);
    for (size_t i = 0; i < AILING_DISKS; i++)
        ailing.disks[i].creates_stall = true;
    const uint64_t number = fixture_put(fixture, "new", MIB, 1);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, commit, fixture->files), 0);
    while (!has_row(fixture, 2) && !ailing.gave_up)
        clock_sleep(1);
    read_at(fixture, number, 0, 128 << 10);
    ailing_io_reset(&ailing);
    void *failed;
    assert_int_equal(pthread_join(thread, &failed), 0);
    assert_null(failed);
    assert_false(ailing.gave_up);
    read_at(fixture, number, 0, MIB);
    assert_false(repair_queue_has_work(pool_store(fixture->pool)));
}

static void a_scrub_fetches_every_shard_in_long_requests(void **state)
{
    start(*state, LARGE);
    json_decref(fixture_job(*state, "fsck -n", 0));
    const struct totals totals = close_and_count(*state);
    assert_int_equal(totals.disks, 6);
    assert_in_range(totals.bytes, LARGE / 4 * 6, LARGE / 4 * 6 + LARGE / 20);
    assert_in_range(totals.bytes / totals.prefetches, MIB, 5 * MIB);
}

static void each_of_twelve_writers_gets_contiguous_data(void **state)
{
    enum {
        WRITERS = 12,
        SIZE = 10 * MIB,
        SETTLED = 6 * MIB,
        PIECE = 256 << 10
    };
    struct fixture *fixture = *state;
    start(fixture, 1);
    uint64_t numbers[WRITERS];
    char names[WRITERS][8];
    for (unsigned i = 0; i < WRITERS; i++) {
        snprintf(names[i], sizeof names[i], "f%u", i);
        numbers[i] = fixture_make(fixture, names[i]);
    }
    for (uint64_t offset = 0; offset < SIZE; offset += PIECE) {
        for (unsigned i = 0; i < WRITERS; i++)
            fixture_write(fixture, numbers[i], offset, PIECE, i);
    }
    assert_int_equal(files_commit(fixture->files), 0);

    struct catalog *catalog = pool_catalog(fixture->pool);
    for (unsigned i = 0; i < WRITERS; i++) {
        struct extent extents[SIZE / PIECE];
        catalog_lock(catalog);
        const int count =
            extents_of_file(catalog, numbers[i], SETTLED, SIZE, extents, COUNT(extents));
        catalog_unlock(catalog, 0);
        assert_int_equal(count, 1);
        fixture_expect(fixture, names[i], SIZE, i);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_stream_is_fetched_once_in_long_requests),
        fixture_test(a_small_file_is_fetched_whole_at_its_first_read),
        fixture_test(so_it_is_when_the_second_read_overtakes_the_first),
        fixture_test(a_degraded_stream_fetches_the_parity_that_it_needs),
        fixture_test(random_reads_fetch_nothing_ahead),
        fixture_test(shards_that_are_still_being_made_are_not_taken_for_missing),
        fixture_test(a_scrub_fetches_every_shard_in_long_requests),
        fixture_test(each_of_twelve_writers_gets_contiguous_data),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
