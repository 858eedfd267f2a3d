/* A disk that is slow, stalls or has bad sectors holds no reader up while parity covers it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/repair/repair.h"
#include "tests/support/ailing_io.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    SIZE = 2 << 20,
    TRIES = 200
};

static struct ailing_io ailing;
static atomic_uint slow_events;

static void hear(void *context, enum event event, const char *text)
{
    (void)context, (void)text;
    slow_events += event == EVENT_DISK_SLOW;
}

static void start(struct fixture *fixture, const char *code)
{
    ailing_io_init(&ailing, false);
    slow_events = 0;
    fixture->options.io = &ailing.io;
    fixture->options.listener.hear = hear;
    fixture_create(fixture, code, 4, 2, 6);
    fixture_put(fixture, "file", SIZE, 1);
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
}

static struct ailing_disk *disk_with(const struct fixture *fixture, unsigned shard)
{
    char path[PATH_MAX];
    fixture_shard_path(fixture, shard, path);
    return ailing_disk_of(&ailing, path);
}

static void expect_start(struct fixture *fixture, size_t size)
{
    static uint8_t got[SIZE], wanted[SIZE];
    noise_fill(wanted, size, 1, 0);
    assert_int_equal(files_read(fixture->files, fixture_find(fixture, "file"), got, size, 0), size);
    assert_memory_equal(got, wanted, size);
}

/* The read has returned although the disk is still stalled, and nothing counts as damaged. */
static void expect_gone_round(struct fixture *fixture, const struct ailing_disk *disk)
{
    fixture_expect(fixture, "file", SIZE, 1);
    assert_false(ailing.gave_up);
    assert_in_range(disk->stalled, 1, 64);
    ailing_io_reset(&ailing);
    assert_int_equal(repair_next_queued(fixture->pool), 0);
    assert_int_equal(fixture_job_number(fixture, "status", 0, "tolerance"), 2);
}

static void expect_two_stalls_cost_nothing(struct fixture *fixture, const char *code)
{
    start(fixture, code);
    disk_with(fixture, 0)->reads_stall = true;
    disk_with(fixture, 2)->reads_stall = true;
    expect_gone_round(fixture, disk_with(fixture, 0));
}

static void reads_go_round_two_stalled_disks(void **state)
{
    expect_two_stalls_cost_nothing(*state, "cauchy");
}

static void reads_of_gz_go_round_them_too(void **state)
{
    expect_two_stalls_cost_nothing(*state, "gz");
}

static void reads_go_round_a_stalled_parity_disk_too(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    disk_with(fixture, 1)->reads_stall = true;
    disk_with(fixture, 4)->reads_stall = true;
    expect_gone_round(fixture, disk_with(fixture, 1));
}

static void reads_go_round_a_stalled_open(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    disk_with(fixture, 3)->opens_stall = true;
    expect_gone_round(fixture, disk_with(fixture, 3));
}

static void a_slow_disk_is_read_when_the_others_have_rotted(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    for (unsigned shard = 4; shard < 6; shard++) {
        char path[PATH_MAX];
        fixture_shard_path(fixture, shard, path);
        fixture_flip(path, SHARD_HEADER + 100);
    }
    disk_with(fixture, 0)->read_ms = 200;
    fixture_expect(fixture, "file", SIZE, 1);
}

static void bad_sectors_are_not_tried_one_by_one(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    struct ailing_disk *disk = disk_with(fixture, 0);
    disk->bad_end = SHARD_HEADER + 64 * SECTOR;
    fixture_expect(fixture, "file", SIZE, 1);
    assert_in_range(disk->failed_reads, 1, 4);
    disk->bad_end = 0;
    assert_int_equal(repair_next_queued(fixture->pool), 1);
}

/* Deletes the shard, and gives its disk a copy of shard 0. */
static void copy_first_shard_over(const struct fixture *fixture, unsigned shard,
                                  char path[PATH_MAX], char copy[PATH_MAX])
{
    fixture_shard_path(fixture, 0, path);
    fixture_shard_path(fixture, shard, copy);
    assert_int_equal(remove(copy), 0);
    const char *name = strrchr(path, '/');
    memcpy(strrchr(copy, '/'), name, strlen(name) + 1);
    assert_int_equal(link(path, copy), 0);
}

static void an_unreadable_copy_that_cannot_be_decoded_gives_eio(void **state)
{
    static uint8_t bytes[SIZE];
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    char path[PATH_MAX], copy[PATH_MAX];
    copy_first_shard_over(fixture, 4, path, copy);
    assert_int_equal(remove(path), 0);
    fixture_shard_path(fixture, 5, path);
    assert_int_equal(remove(path), 0);
    disk_with(fixture, 0)->bad_end = UINT64_MAX;
    const uint64_t number = fixture_find(fixture, "file");
    assert_int_equal(files_read(fixture->files, number, bytes, SIZE, 0), -EIO);
}

static void bad_sectors_in_the_only_parity_and_in_a_copy_cost_only_their_blocks(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    char path[PATH_MAX], copy[PATH_MAX];
    copy_first_shard_over(fixture, 5, path, copy);

    /* Row 10 needs the copy of shard 0, and row 20 needs shard 4. */
    const uint64_t row_2 = SHARD_HEADER + 2 * SECTOR + 2000, row_10 = row_2 + 8 * SECTOR,
                   row_20 = row_10 + 10 * SECTOR;
    ailing_disk_of(&ailing, copy)->bad_bytes[0] = row_2;
    ailing_disk_of(&ailing, path)->bad_bytes[0] = row_10;
    disk_with(fixture, 1)->bad_bytes[0] = row_10;
    disk_with(fixture, 2)->bad_bytes[0] = row_20;
    disk_with(fixture, 4)->bad_bytes[0] = row_2;
    fixture_expect(fixture, "file", SIZE, 1);
}

/* The linker sends batch_cancel here, so that a late disk can answer at the last moment. */
static struct ailing_disk *answers_before_cancel;
void real_batch_cancel(struct batch *batch) __asm__("__real_batch_cancel");
void hooked_batch_cancel(struct batch *batch) __asm__("__wrap_batch_cancel");

void hooked_batch_cancel(struct batch *batch)
{
    if (answers_before_cancel) {
        answers_before_cancel->reads_stall = false;
        answers_before_cancel = NULL;
        batch_wait(batch);
    }
    real_batch_cancel(batch);
}

/* Ends the stall of the first of two disks, once the second has stalled. */
static void *pass_the_stall_on(void *argument)
{
    struct ailing_disk *const *disks = argument;
    while (!disks[1]->stalled && !ailing.gave_up)
        clock_sleep(1);
    disks[0]->reads_stall = false;
    return NULL;
}

static void a_late_read_may_end_just_as_it_is_given_up(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    struct ailing_disk *disks[] = {disk_with(fixture, 1), disk_with(fixture, 2)};
    disk_with(fixture, 0)->reads_stall = true;
    disks[0]->reads_stall = true;
    expect_start(fixture, 256 << 10);
    disks[1]->reads_stall = true;
    answers_before_cancel = disks[1];
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, pass_the_stall_on, disks), 0);
    expect_start(fixture, 256 << 10);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_null(answers_before_cancel);
    assert_false(ailing.gave_up);
    ailing_io_reset(&ailing);
}

static bool is_reported_slow(struct fixture *fixture, const struct ailing_disk *disk)
{
    json_t *status = fixture_job(fixture, "status", 0);
    const json_t *entry =
        json_array_get(json_object_get(status, "disks"), (size_t)(disk - ailing.disks));
    const json_t *slow = json_object_get(entry, "slow");
    assert_true(json_is_boolean(slow));
    const bool result = json_is_true(slow);
    json_decref(status);
    return result;
}

static void a_slow_disk_is_reported_and_avoided_until_it_recovers(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    struct ailing_disk *disk = disk_with(fixture, 0);
    assert_false(is_reported_slow(fixture, disk));
    disk->read_ms = 80;
    for (unsigned i = 0; i < TRIES && !slow_events; i++)
        expect_start(fixture, 100);
    assert_int_equal(slow_events, 1);
    assert_true(is_reported_slow(fixture, disk));

    /* Now and then one read still tries it. */
    ailing_io_reset(&ailing);
    for (unsigned i = 0; i < 20; i++)
        expect_start(fixture, 100);
    assert_in_range(disk->bytes_read, 0, 4 * SECTOR);

    /* New data has its full parity without that disk. */
    fixture_put(fixture, "new", SIZE, 2);
    assert_int_equal(files_commit(fixture->files), 0);
    struct segment segment;
    catalog_lock(pool_catalog(fixture->pool));
    const int error = store_segment(pool_store(fixture->pool), 2, &segment);
    assert_int_equal(catalog_unlock(pool_catalog(fixture->pool), error), 0);
    assert_int_equal(segment.k, 3);
    assert_int_equal(segment.m, 2);

    disk->read_ms = 0;
    for (unsigned i = 0; i < TRIES && is_reported_slow(fixture, disk); i++)
        json_decref(fixture_job(fixture, "fsck -n", 0));
    assert_false(is_reported_slow(fixture, disk));
    fixture_expect(fixture, "new", SIZE, 2);
}

static void disks_that_are_all_slow_are_not_reported(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    for (size_t i = 0; i < AILING_DISKS; i++)
        ailing.disks[i].read_ms = 60;
    for (unsigned i = 0; i < 5; i++)
        fixture_expect(fixture, "file", SIZE, 1);
    assert_int_equal(slow_events, 0);
}

struct reader {
    pthread_t thread;
    struct files *files;
    uint64_t number;
    ssize_t result;
};

static void *read_first_byte(void *argument)
{
    struct reader *reader = argument;
    reader->result = files_read(reader->files, reader->number, &(uint8_t){0}, 1, 0);
    return NULL;
}

static void a_disk_gets_several_reads_at_once(void **state)
{
    struct fixture *fixture = *state;
    start(fixture, "cauchy");
    fixture_remove(fixture, "d%td", disk_with(fixture, 5) - ailing.disks);
    fixture_remove(fixture, "d%td", disk_with(fixture, 4) - ailing.disks);
    expect_start(fixture, 100);
    struct ailing_disk *disk = disk_with(fixture, 0);
    disk->reads_stall = true;
    struct reader readers[4];
    for (struct reader *reader = readers; reader < readers + COUNT(readers); reader++) {
        *reader = (struct reader){.files = fixture->files, .number = fixture_find(fixture, "file")};
        assert_int_equal(pthread_create(&reader->thread, NULL, read_first_byte, reader), 0);
    }
    while (disk->stalled < COUNT(readers) && !ailing.gave_up)
        clock_sleep(1);
    ailing_io_reset(&ailing);
    for (struct reader *reader = readers; reader < readers + COUNT(readers); reader++) {
        assert_int_equal(pthread_join(reader->thread, NULL), 0);
        assert_int_equal(reader->result, 1);
    }
    assert_false(ailing.gave_up);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(reads_go_round_two_stalled_disks),
        fixture_test(reads_of_gz_go_round_them_too),
        fixture_test(reads_go_round_a_stalled_parity_disk_too),
        fixture_test(reads_go_round_a_stalled_open),
        fixture_test(a_slow_disk_is_read_when_the_others_have_rotted),
        fixture_test(bad_sectors_are_not_tried_one_by_one),
        fixture_test(an_unreadable_copy_that_cannot_be_decoded_gives_eio),
        fixture_test(bad_sectors_in_the_only_parity_and_in_a_copy_cost_only_their_blocks),
        fixture_test(a_late_read_may_end_just_as_it_is_given_up),
        fixture_test(a_slow_disk_is_reported_and_avoided_until_it_recovers),
        fixture_test(disks_that_are_all_slow_are_not_reported),
        fixture_test(a_disk_gets_several_reads_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
