/*
 * Bad sectors, rot and lost shards, never more in a row than the code survives, while disks turn
 * slow or late at random. Every read must be right, and a scrub must repair everything.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/bytes.h"
#include "fs/disk/batch.h"
#include "tests/support/ailing_io.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    SIZE = 1 << 20,
    SEEDS = 10,
    READS = 60
};

static struct ailing_io ailing;
static uint64_t seed, picks;
static bool erratic;

static uint64_t pick(uint64_t below)
{
    return noise_at(seed, picks++) % below;
}

/* The linker sends both calls here: see mk/simulate.mk. */
enum disk_pace hooked_disk_pace(struct disk *disk, bool reading) __asm__("__wrap_disk_pace");
bool real_batch_wait_prompt(struct batch *batch) __asm__("__real_batch_wait_prompt");
bool hooked_batch_wait_prompt(struct batch *batch) __asm__("__wrap_batch_wait_prompt");

enum disk_pace hooked_disk_pace(struct disk *disk, bool reading)
{
    (void)disk, (void)reading;
    return !erratic || pick(2) ? DISK_PROMPT : pick(2) ? DISK_SLOW : DISK_LATE;
}

bool hooked_batch_wait_prompt(struct batch *batch)
{
    return erratic && pick(2) ? batch_wait_until(batch, 0) : real_batch_wait_prompt(batch);
}

static void spoil(const char *path, size_t index, uint64_t offset)
{
    if (pick(3))
        ailing_disk_of(&ailing, path)->bad_bytes[index] = offset;
    else
        fixture_flip(path, offset);
}

/* Fewer shards than the tolerance have faults anywhere. Each other has one, in a row of its own. */
static void damage(struct fixture *fixture, unsigned shards, unsigned tolerance)
{
    const uint64_t first = pick(shards), ruined = pick(tolerance);
    for (unsigned i = 0; i < shards; i++) {
        char path[PATH_MAX];
        struct stat status;
        fixture_shard_path(fixture, (unsigned)((first + i) % shards), path);
        assert_int_equal(stat(path, &status), 0);
        if (i >= ruined) {
            spoil(path, 0, SHARD_HEADER + i * 3 * SECTOR + SECTOR / 2);
        } else if (!pick(3)) {
            assert_int_equal(remove(path), 0);
        } else {
            for (size_t j = 0; j < AILING_BAD_BYTES; j++)
                spoil(path, j, SHARD_HEADER + pick((uint64_t)status.st_size - 2 * SECTOR));
        }
    }
}

static void run_seed(struct fixture *fixture, unsigned data, unsigned parity)
{
    static uint8_t got[SIZE], wanted[SIZE];
    noise_fill(wanted, SIZE, 1, 0);
    ailing_io_init(&ailing, false);
    fixture->options.io = &ailing.io;
    fixture_create(fixture, "cauchy", data, parity, data + parity);
    const uint64_t number = fixture_put(fixture, "file", SIZE, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    damage(fixture, data + parity, parity);

    erratic = true;
    for (unsigned i = 0; i < READS; i++) {
        const size_t at = pick(pick(2) ? SIZE : SIZE / 8);
        const size_t size = min_u64(1 + pick(pick(2) ? 5 * SECTOR : SIZE), SIZE - at);
        assert_int_equal(files_read(fixture->files, number, got, size, at), size);
        assert_memory_equal(got, wanted + at, size);
    }
    erratic = false;

    /* Writing a bad sector would mend it, as a drive then takes a spare one. */
    for (size_t i = 0; i < AILING_DISKS * AILING_BAD_BYTES; i++)
        ailing.disks[i / AILING_BAD_BYTES].bad_bytes[i % AILING_BAD_BYTES] = 0;
    json_decref(fixture_job(fixture, "fsck", EXIT_REPAIRED));
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
}

static void run_seeds(void **state, unsigned data, unsigned parity)
{
    for (seed = 0; seed < SEEDS; seed++) {
        picks = 0;
        run_seed(*state, data, parity);
        fixture_teardown(state);
        assert_int_equal(fixture_setup(state), 0);
    }
}

static void every_read_of_4_plus_2_is_right(void **state)
{
    run_seeds(state, 4, 2);
}

static void every_read_of_3_plus_3_is_right(void **state)
{
    run_seeds(state, 3, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {fixture_test(every_read_of_4_plus_2_is_right),
                                       fixture_test(every_read_of_3_plus_3_is_right)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
