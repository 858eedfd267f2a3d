/* Catalog copies that rot, go missing or fall behind. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "tests/sim/setup.h"

enum {
    DRIVES = 4,
    ALL = 15,
    FILES = 4,
    SIZE = 9000
};

/* Leaves the pool open, with a commit for each file in its logs. */
static void fill(struct setup *setup)
{
    setup_create(setup, 2, 2, DRIVES);
    for (unsigned i = 0; i < FILES; i++)
        setup_put(setup, (char[]){(char)('a' + i), 0}, SIZE, i);
}

static void expect_all(struct setup *setup)
{
    for (unsigned i = 0; i < FILES; i++)
        fixture_expect(&setup->fixture, (char[]){(char)('a' + i), 0}, SIZE, i);
}

static uint64_t count_pages(const struct setup *setup, unsigned drive)
{
    return setup_file(setup, drive, CATALOG_FILE)->size / PAGE;
}

/* The head and the frames, without the preallocated space that follows them. */
static uint64_t count_frames(const struct setup *setup)
{
    const struct node *log = setup_file(setup, 0, CATALOG_LOG);
    uint64_t count = 0;
    while (count < log->sector_count && log->sectors[count].seen &&
           page_sequence(log->sectors[count].seen))
        count++;
    return count;
}

static void delete_copies(struct setup *setup, uint32_t drives)
{
    for (unsigned i = 0; i < DRIVES; i++) {
        if (drives & bit(i)) {
            machine_remove(setup->machine, i, CATALOG_FILE);
            machine_remove(setup->machine, i, CATALOG_LOG);
        }
    }
}

static void check(struct setup *setup, const char *command, int code)
{
    json_decref(fixture_job(&setup->fixture, command, code));
}

/* The drive's copy must now be whole by itself. */
static void expect_repaired(struct setup *setup, unsigned drive)
{
    struct problem problem;
    setup_cut_power(setup);
    delete_copies(setup, ALL & ~bit(drive));
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    expect_all(setup);
    assert_int_equal(
        fixture_job_number(&setup->fixture, "fsck -n", EXIT_UNREPAIRED, "errors_found"),
        DRIVES - 1);
}

static void rot_in_any_page_of_any_copy_is_found_and_repaired(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (uint64_t i = 0, count = DRIVES * count_pages(setup, 0); i < count; i++) {
        setup_restore(setup);
        setup_rot(setup, i % DRIVES, CATALOG_FILE, i / DRIVES);
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        expect_all(setup);
        check(setup, "fsck -n", EXIT_UNREPAIRED);
        assert_int_equal(
            fixture_job_number(&setup->fixture, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        check(setup, "fsck", EXIT_CLEAN);
        expect_repaired(setup, i % DRIVES);
    }
}

static void each_page_needs_to_be_sound_in_one_copy_only(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (unsigned turn = 0; turn < DRIVES; turn++) {
        setup_restore(setup);
        for (unsigned drive = 0; drive < DRIVES; drive++) {
            for (uint64_t page = 0; page < count_pages(setup, drive); page++) {
                if ((page + turn) % DRIVES != drive)
                    setup_rot(setup, drive, CATALOG_FILE, page);
            }
        }
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        expect_all(setup);
        check(setup, "fsck", EXIT_REPAIRED);
        expect_repaired(setup, 0);
    }
}

static void rot_in_any_frame_of_a_log_loses_nothing(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    setup_save(setup);
    const uint64_t frames = count_frames(setup);
    assert_true(frames > 2 * FILES);
    for (uint64_t frame = 0; frame < frames; frame++) {
        setup_restore(setup);
        setup_rot(setup, frame % DRIVES, CATALOG_LOG, frame);
        assert_true(setup_mount(setup, 0));
        expect_all(setup);
        expect_repaired(setup, frame % DRIVES);
    }
}

static void each_frame_needs_to_be_sound_in_one_log_only(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    setup_save(setup);
    const uint64_t frames = count_frames(setup);
    for (unsigned turn = 0; turn < DRIVES; turn++) {
        setup_restore(setup);
        for (uint64_t i = 0; i < frames * DRIVES; i++) {
            if ((i / DRIVES + turn) % DRIVES != i % DRIVES)
                setup_rot(setup, i % DRIVES, CATALOG_LOG, i / DRIVES);
        }
        assert_true(setup_mount(setup, 0));
        expect_all(setup);
        expect_repaired(setup, 0);
    }
}

static void rot_in_the_log_of_a_mounted_pool_is_found(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    setup_rot(setup, 2, CATALOG_LOG, count_frames(setup) - 1);
    assert_int_equal(fixture_job_number(&setup->fixture, "fsck", EXIT_REPAIRED, "errors_repaired"),
                     1);
    expect_repaired(setup, 2);
}

static void commits_that_rot_in_every_log_are_not_dropped_silently(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    const uint64_t frame = count_frames(setup);
    setup_put(setup, "rotten", SIZE, 7);
    setup_put(setup, "later", SIZE, 8);
    setup_cut_power(setup);
    for (unsigned drive = 0; drive < DRIVES; drive++)
        setup_rot(setup, drive, CATALOG_LOG, frame);
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    expect_all(setup);
    assert_false(setup_has(setup, "later"));
    assert_int_equal(pool_start_writing(setup->fixture.pool, false, &problem), -EROFS);
    assert_non_null(strstr(problem.text, "last commits are damaged"));
    check(setup, "rebuild", EXIT_CLEAN);
    setup_put(setup, "new", SIZE, 9);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    expect_all(setup);
    fixture_expect(&setup->fixture, "new", SIZE, 9);
}

static void one_copy_is_enough(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    setup_save(setup);
    for (unsigned i = 0; i < 2 * DRIVES; i++) {
        const bool mounted = i >= DRIVES;
        setup_restore(setup);
        assert_true(!mounted || setup_mount(setup, 0));
        delete_copies(setup, ALL & ~bit(i % DRIVES));
        if (mounted)
            pool_watch(setup->fixture.pool);
        else
            assert_true(setup_mount(setup, 0));
        setup_put(setup, "new", SIZE, 9);
        check(setup, "fsck", EXIT_CLEAN);
        expect_repaired(setup, (i + 1) % DRIVES);
        fixture_expect(&setup->fixture, "new", SIZE, 9);
    }
}

/* Drive 0 is left behind, with a copy in which the file "a" still exists. */
static void leave_one_behind(struct setup *setup)
{
    fill(setup);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "a", false), 0);
    fixture_close(&setup->fixture);
    setup_save(setup);
}

static void a_stale_copy_repairs_nothing(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct inode inode;
    unsigned refusals = 0;
    leave_one_behind(setup);
    for (uint64_t page = 0, count = count_pages(setup, 1); page < count; page++) {
        setup_restore(setup);
        for (unsigned drive = 1; drive < DRIVES; drive++)
            setup_rot(setup, drive, CATALOG_FILE, page);
        int error = setup_open(setup, 0, &problem);
        if (!error)
            error = files_lookup(setup->fixture.files, ROOT_INODE, "a", &inode);
        assert_true(error == -EIO || error == -ENOENT);
        refusals += error == -EIO;
    }
    assert_true(refusals > 0);
}

/* A drive that drops a write leaves an old page, with a sound checksum, in a current copy. */
static void a_lost_write_is_found_by_a_check(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    unsigned tried = 0;
    leave_one_behind(setup);
    for (uint64_t page = 1, count = count_pages(setup, 0); page < count; page++) {
        setup_restore(setup);
        const struct sector old = setup_file(setup, 0, CATALOG_FILE)->sectors[page];
        struct sector *current = &setup_file(setup, 3, CATALOG_FILE)->sectors[page];
        if (memcmp(old.seen, current->seen, PAGE) == 0)
            continue;
        *current = old;
        tried++;
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        assert_int_equal(
            fixture_job_number(&setup->fixture, "fsck", EXIT_REPAIRED, "errors_repaired"), 2);
    }
    assert_true(tried > 0);
}

/* The copy with the old page is the first to be asked, and all the others are written anew too. */
static void a_lost_write_is_not_copied_over_the_right_page(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    fixture_close(&setup->fixture);
    struct drive *before = drive_copy(setup->machine->drives[0]);
    const uint32_t file =
        drive_find(before, drive_find(before, DRIVE_ROOT, MACHINE_FOLDER), CATALOG_FILE);
    assert_true(setup_mount(setup, 0));
    setup_put(setup, "new", SIZE, 9);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (uint64_t page = 1; page < before->nodes[file].size / PAGE; page++) {
        setup_restore(setup);
        setup_file(setup, 0, CATALOG_FILE)->sectors[page] = before->nodes[file].sectors[page];
        for (unsigned drive = 1; drive < DRIVES; drive++)
            setup_rot(setup, drive, CATALOG_LOG, 0);
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        fixture_expect(&setup->fixture, "new", SIZE, 9);
        check(setup, "fsck", EXIT_REPAIRED);
        setup_cut_power(setup);
        assert_true(setup_mount(setup, 0));
        fixture_expect(&setup->fixture, "new", SIZE, 9);
        check(setup, "fsck", EXIT_CLEAN);
    }
    drive_free(before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(rot_in_any_page_of_any_copy_is_found_and_repaired),
        setup_test(each_page_needs_to_be_sound_in_one_copy_only),
        setup_test(rot_in_any_frame_of_a_log_loses_nothing),
        setup_test(each_frame_needs_to_be_sound_in_one_log_only),
        setup_test(rot_in_the_log_of_a_mounted_pool_is_found),
        setup_test(commits_that_rot_in_every_log_are_not_dropped_silently),
        setup_test(one_copy_is_enough),
        setup_test(a_stale_copy_repairs_nothing),
        setup_test(a_lost_write_is_found_by_a_check),
        setup_test(a_lost_write_is_not_copied_over_the_right_page),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
