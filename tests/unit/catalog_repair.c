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
static void fill(struct stage *stage)
{
    stage_create(stage, 2, 2, DRIVES);
    for (unsigned i = 0; i < FILES; i++)
        stage_put(stage, (char[]){(char)('a' + i), 0}, SIZE, i);
}

static void expect_all(struct stage *stage)
{
    for (unsigned i = 0; i < FILES; i++)
        rig_expect(&stage->rig, (char[]){(char)('a' + i), 0}, SIZE, i);
}

static uint64_t count_pages(const struct stage *stage, unsigned drive)
{
    return stage_file(stage, drive, CATALOG_FILE)->size / PAGE;
}

/* The head and the frames, without the room that follows them. */
static uint64_t count_frames(const struct stage *stage)
{
    const struct node *log = stage_file(stage, 0, CATALOG_LOG);
    uint64_t count = 0;
    while (count < log->sector_count && log->sectors[count].seen &&
           page_sequence(log->sectors[count].seen))
        count++;
    return count;
}

static void delete_copies(struct stage *stage, uint32_t drives)
{
    for (unsigned i = 0; i < DRIVES; i++) {
        if (drives & bit(i)) {
            machine_remove(stage->machine, i, CATALOG_FILE);
            machine_remove(stage->machine, i, CATALOG_LOG);
        }
    }
}

static void check(struct stage *stage, const char *command, int code)
{
    json_decref(rig_job(&stage->rig, command, code));
}

/* The drive's copy must now be whole by itself. */
static void expect_repaired(struct stage *stage, unsigned drive)
{
    struct problem problem;
    stage_cut_power(stage);
    delete_copies(stage, ALL & ~bit(drive));
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    expect_all(stage);
    assert_int_equal(rig_job_number(&stage->rig, "fsck -n", EXIT_UNREPAIRED, "errors_found"),
                     DRIVES - 1);
}

static void rot_in_any_page_of_any_copy_is_found_and_mended(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    rig_close(&stage->rig);
    stage_save(stage);
    for (uint64_t i = 0, count = DRIVES * count_pages(stage, 0); i < count; i++) {
        stage_restore(stage);
        stage_rot(stage, i % DRIVES, CATALOG_FILE, i / DRIVES);
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        expect_all(stage);
        check(stage, "fsck -n", EXIT_UNREPAIRED);
        assert_int_equal(rig_job_number(&stage->rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        check(stage, "fsck", EXIT_CLEAN);
        expect_repaired(stage, i % DRIVES);
    }
}

static void each_page_needs_to_be_sound_in_one_copy_only(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    rig_close(&stage->rig);
    stage_save(stage);
    for (unsigned turn = 0; turn < DRIVES; turn++) {
        stage_restore(stage);
        for (unsigned drive = 0; drive < DRIVES; drive++) {
            for (uint64_t page = 0; page < count_pages(stage, drive); page++) {
                if ((page + turn) % DRIVES != drive)
                    stage_rot(stage, drive, CATALOG_FILE, page);
            }
        }
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        expect_all(stage);
        check(stage, "fsck", EXIT_REPAIRED);
        expect_repaired(stage, 0);
    }
}

static void rot_in_any_frame_of_a_log_loses_nothing(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    stage_save(stage);
    const uint64_t frames = count_frames(stage);
    assert_true(frames > 2 * FILES);
    for (uint64_t frame = 0; frame < frames; frame++) {
        stage_restore(stage);
        stage_rot(stage, frame % DRIVES, CATALOG_LOG, frame);
        assert_true(stage_mount(stage, 0));
        expect_all(stage);
        expect_repaired(stage, frame % DRIVES);
    }
}

static void each_frame_needs_to_be_sound_in_one_log_only(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    stage_save(stage);
    const uint64_t frames = count_frames(stage);
    for (unsigned turn = 0; turn < DRIVES; turn++) {
        stage_restore(stage);
        for (uint64_t i = 0; i < frames * DRIVES; i++) {
            if ((i / DRIVES + turn) % DRIVES != i % DRIVES)
                stage_rot(stage, i % DRIVES, CATALOG_LOG, i / DRIVES);
        }
        assert_true(stage_mount(stage, 0));
        expect_all(stage);
        expect_repaired(stage, 0);
    }
}

static void rot_in_the_log_of_a_mounted_pool_is_found(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    stage_rot(stage, 2, CATALOG_LOG, count_frames(stage) - 1);
    assert_int_equal(rig_job_number(&stage->rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
    expect_repaired(stage, 2);
}

static void commits_that_rot_in_every_log_are_not_dropped_silently(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    const uint64_t frame = count_frames(stage);
    stage_put(stage, "rotten", SIZE, 7);
    stage_put(stage, "later", SIZE, 8);
    stage_cut_power(stage);
    for (unsigned drive = 0; drive < DRIVES; drive++)
        stage_rot(stage, drive, CATALOG_LOG, frame);
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    expect_all(stage);
    assert_false(stage_has(stage, "later"));
    assert_int_equal(pool_start_writing(stage->rig.pool, false, &problem), -EROFS);
    assert_non_null(strstr(problem.text, "last commits are damaged"));
    check(stage, "rebuild", EXIT_CLEAN);
    stage_put(stage, "new", SIZE, 9);
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    expect_all(stage);
    rig_expect(&stage->rig, "new", SIZE, 9);
}

static void one_copy_is_enough(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    stage_save(stage);
    for (unsigned i = 0; i < 2 * DRIVES; i++) {
        const bool mounted = i >= DRIVES;
        stage_restore(stage);
        assert_true(!mounted || stage_mount(stage, 0));
        delete_copies(stage, ALL & ~bit(i % DRIVES));
        if (mounted)
            pool_watch(stage->rig.pool);
        else
            assert_true(stage_mount(stage, 0));
        stage_put(stage, "new", SIZE, 9);
        check(stage, "fsck", EXIT_CLEAN);
        expect_repaired(stage, (i + 1) % DRIVES);
        rig_expect(&stage->rig, "new", SIZE, 9);
    }
}

/* Drive 0 is left behind, with a copy in which the file "a" still exists. */
static void leave_one_behind(struct stage *stage)
{
    fill(stage);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(0)));
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "a", false), 0);
    rig_close(&stage->rig);
    stage_save(stage);
}

static void a_stale_copy_mends_nothing(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct inode inode;
    unsigned refusals = 0;
    leave_one_behind(stage);
    for (uint64_t page = 0, count = count_pages(stage, 1); page < count; page++) {
        stage_restore(stage);
        for (unsigned drive = 1; drive < DRIVES; drive++)
            stage_rot(stage, drive, CATALOG_FILE, page);
        int error = stage_open(stage, 0, &problem);
        if (!error)
            error = files_lookup(stage->rig.files, ROOT_INODE, "a", &inode);
        assert_true(error == -EIO || error == -ENOENT);
        refusals += error == -EIO;
    }
    assert_true(refusals > 0);
}

/* A drive that drops a write leaves an old page, with a sound checksum, in a current copy. */
static void a_lost_write_is_found_by_a_check(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    unsigned tried = 0;
    leave_one_behind(stage);
    for (uint64_t page = 1, count = count_pages(stage, 0); page < count; page++) {
        stage_restore(stage);
        const struct sector old = stage_file(stage, 0, CATALOG_FILE)->sectors[page];
        struct sector *current = &stage_file(stage, 3, CATALOG_FILE)->sectors[page];
        if (memcmp(old.seen, current->seen, PAGE) == 0)
            continue;
        *current = old;
        tried++;
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        assert_int_equal(rig_job_number(&stage->rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 2);
    }
    assert_true(tried > 0);
}

/* The copy with the old page is the first to be asked, and all the others are written anew too. */
static void a_lost_write_is_not_copied_over_the_right_page(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    rig_close(&stage->rig);
    struct drive *before = drive_copy(stage->machine->drives[0]);
    const uint32_t file =
        drive_find(before, drive_find(before, DRIVE_ROOT, MACHINE_FOLDER), CATALOG_FILE);
    assert_true(stage_mount(stage, 0));
    stage_put(stage, "new", SIZE, 9);
    rig_close(&stage->rig);
    stage_save(stage);
    for (uint64_t page = 1; page < before->nodes[file].size / PAGE; page++) {
        stage_restore(stage);
        stage_file(stage, 0, CATALOG_FILE)->sectors[page] = before->nodes[file].sectors[page];
        for (unsigned drive = 1; drive < DRIVES; drive++)
            stage_rot(stage, drive, CATALOG_LOG, 0);
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        rig_expect(&stage->rig, "new", SIZE, 9);
        check(stage, "fsck", EXIT_REPAIRED);
        stage_cut_power(stage);
        assert_true(stage_mount(stage, 0));
        rig_expect(&stage->rig, "new", SIZE, 9);
        check(stage, "fsck", EXIT_CLEAN);
    }
    drive_free(before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(rot_in_any_page_of_any_copy_is_found_and_mended),
        stage_test(each_page_needs_to_be_sound_in_one_copy_only),
        stage_test(rot_in_any_frame_of_a_log_loses_nothing),
        stage_test(each_frame_needs_to_be_sound_in_one_log_only),
        stage_test(rot_in_the_log_of_a_mounted_pool_is_found),
        stage_test(commits_that_rot_in_every_log_are_not_dropped_silently),
        stage_test(one_copy_is_enough),
        stage_test(a_stale_copy_mends_nothing),
        stage_test(a_lost_write_is_found_by_a_check),
        stage_test(a_lost_write_is_not_copied_over_the_right_page),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
