/* Programs that keep a file open while the pool refuses its cached writes. Needs a small pool. */
#include <stdio.h>

#include "tests/support/calls.h"
#include "tests/support/noise.h"

enum {
    MIB = 1 << 20,
    TOO_MUCH = 12 * MIB
};

/* Reserves all but so many bytes of the pool's free space. */
static void leave_free(off_t capacity)
{
    const int ballast = calls_open("../ballast", O_TRUNC);
    assert_works(fsync(ballast));
    off_t size = 0;
    for (off_t step = 64 * MIB; step; step /= 2) {
        while (!fallocate(ballast, 0, size, step))
            size += step;
    }
    assert_true(size > TOO_MUCH);
    assert_works(ftruncate(ballast, size - capacity));
    assert_works(close(ballast));
}

static void free_space(void)
{
    assert_works(truncate("../ballast", 0));
}

/* Writes a seed's noise in order, until it is refused. Returns the position. */
static off_t write_until_refused(int file, size_t step)
{
    static uint8_t bytes[TOO_MUCH];
    noise_fill(bytes, sizeof bytes, 1, 0);
    size_t at = 0;
    while (at + step <= sizeof bytes && write(file, bytes + at, step) > 0)
        at += step;
    assert_refused(fsync(file), ENOSPC);
    /* Older kernels return at the first error, and report those of the writes under way later. */
    for (int tries = 0; fsync(file); tries++)
        assert_true(tries < 2);
    return (off_t)at;
}

/* The file has less than was written, and all of that is right. Returns its size. */
static off_t expect_prefix(const char *name, off_t written)
{
    const off_t size = calls_stat(name).st_size;
    assert_true(size < written);
    const int file = calls_open(name, 0);
    calls_expect(file, 0, (size_t)size, 1);
    calls_evict(file);
    calls_expect(file, 0, (size_t)size, 1);
    return size;
}

static void the_size_is_true_while_the_file_is_open(void **state)
{
    (void)state;
    static const size_t steps[] = {MIB, 4096, 5000, 777};
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        const int file = calls_open("f", O_TRUNC);
        leave_free(4 * MIB);
        const off_t size = expect_prefix("f", write_until_refused(file, steps[i]));
        assert_true(size > MIB);
        free_space();
        calls_write(file, size, MIB, 1);
        assert_works(fsync(file));
        assert_int_equal(expect_prefix("f", TOO_MUCH), size + MIB);
    }
}

static void a_writer_that_goes_on_leaves_no_hole(void **state)
{
    (void)state;
    leave_free(4 * MIB);
    const int file = calls_open("f", 0);
    const off_t position = write_until_refused(file, MIB);
    free_space();
    for (int i = 0; i < 3; i++)
        assert_true(write(file, "more", 4) < 0 || fsync(file) < 0);
    assert_refused(ftruncate(file, position), ENOSPC);
    assert_refused(fallocate(file, 0, position, 1), ENOSPC);
    expect_prefix("f", position);
}

static void a_writer_that_goes_on_leaves_no_hole_within_a_page(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    calls_write(file, 0, 100, 1);
    assert_works(fsync(file));
    leave_free(0);
    calls_write(file, 100, 100, 1);
    assert_refused(fsync(file), ENOSPC);
    free_space();
    for (int i = 0; i < 3; i++)
        assert_true(pwrite(file, "more", 4, 200) < 0 || fsync(file) < 0);
    assert_int_equal(expect_prefix("f", 200), 100);
}

static void an_appender_carries_on_by_itself(void **state)
{
    (void)state;
    const int log = calls_open("log", O_APPEND);
    assert_works(write(log, "one ", 4));
    assert_works(fsync(log));
    leave_free(0);
    assert_works(write(log, "two ", 4));
    assert_refused(fsync(log), ENOSPC);
    assert_refused(write(log, "three ", 6), ENOSPC);
    free_space();
    assert_works(write(log, "four", 4));
    calls_evict(log);
    char text[20] = "";
    assert_works(pread(log, text, sizeof text - 1, 0));
    assert_string_equal(text, "one four");
}

static void whoever_opens_it_anew_may_leave_holes(void **state)
{
    (void)state;
    leave_free(4 * MIB);
    write_until_refused(calls_open("f", 0), MIB);
    free_space();
    const int file = calls_open("f", 0);
    calls_write(file, 2 * TOO_MUCH, 5000, 2);
    calls_evict(file);
    calls_expect(file, 2 * TOO_MUCH, 5000, 2);
}

static void a_truncate_does_not_claim_cached_writes(void **state)
{
    (void)state;
    for (off_t hole = 0; hole <= MIB; hole += MIB) {
        leave_free(0);
        const int file = calls_open("f", O_TRUNC);
        calls_write(file, 0, 100000, 1);
        assert_works(ftruncate(file, 100000 + hole));
        assert_refused(fsync(file), ENOSPC);
        assert_int_equal(calls_stat("f").st_size, 0);
    }
}

static void a_size_that_was_set_stays(void **state)
{
    (void)state;
    const int image = calls_open("image", 0);
    assert_works(ftruncate(image, TOO_MUCH));
    calls_write(image, 0, 8192, 1);
    calls_write(image, 2 * MIB, 8192, 1);
    assert_works(fsync(image));
    leave_free(0);
    for (off_t offset = 0; offset <= 3 * MIB; offset += MIB) {
        assert_int_equal(calls_stat("image").st_size, TOO_MUCH);
        calls_write(image, offset, 8192, 2);
        assert_refused(fsync(image), ENOSPC);
    }
    /* A program that compares before it writes must not find the refused bytes in the cache. */
    assert_int_equal(calls_stat("image").st_size, TOO_MUCH);
    for (off_t offset = 0; offset <= 3 * MIB; offset += MIB)
        calls_expect(image, offset, 8192, offset % (2 * MIB) ? 0 : 1);
}

static void a_short_file_does_not_replace_a_whole_one(void **state)
{
    (void)state;
    const int old = calls_open("old", 0), new = calls_open("new", 0);
    calls_write(old, 0, 5000, 1);
    assert_works(fsync(old));
    leave_free(0);
    calls_write(new, 0, 5000, 2);
    assert_refused(rename("new", "old"), ENOSPC);
    calls_expect(calls_open("old", 0), 0, 5000, 1);
}

static void a_short_file_does_not_replace_a_whole_one_after_a_look(void **state)
{
    (void)state;
    const int old = calls_open("old", 0), new = calls_open("new", 0);
    calls_write(old, 0, 5000, 1);
    assert_works(fsync(old));
    leave_free(0);
    calls_write(new, 0, 5000, 2);
    sync_file_range(new, 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
    assert_int_equal(calls_stat("new").st_size, 0);
    assert_refused(rename("new", "old"), ENOSPC);
    calls_expect(calls_open("old", 0), 0, 5000, 1);
}

static void a_refused_write_beyond_a_hole_can_be_repeated(void **state)
{
    (void)state;
    const int image = calls_open("image", 0);
    leave_free(0);
    calls_write(image, TOO_MUCH, 8192, 1);
    assert_refused(fsync(image), ENOSPC);
    assert_refused(pwrite(image, "x", 1, TOO_MUCH), ENOSPC);
    free_space();
    calls_write(image, TOO_MUCH, 8192, 1);
    assert_works(fsync(image));
    calls_evict(image);
    calls_expect(image, TOO_MUCH, 8192, 1);
}

static int leave(void **state)
{
    return unlink("../ballast") || calls_leave(state) ? -1 : 0;
}

#define refused_test(test) cmocka_unit_test_setup_teardown(test, calls_enter, leave)

int main(void)
{
    const struct CMUnitTest tests[] = {
        refused_test(the_size_is_true_while_the_file_is_open),
        refused_test(a_writer_that_goes_on_leaves_no_hole),
        refused_test(a_writer_that_goes_on_leaves_no_hole_within_a_page),
        refused_test(an_appender_carries_on_by_itself),
        refused_test(whoever_opens_it_anew_may_leave_holes),
        refused_test(a_truncate_does_not_claim_cached_writes),
        refused_test(a_size_that_was_set_stays),
        refused_test(a_short_file_does_not_replace_a_whole_one),
        refused_test(a_short_file_does_not_replace_a_whole_one_after_a_look),
        refused_test(a_refused_write_beyond_a_hole_can_be_repeated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
