/* Invariant 5: histories that diverge are reported, unless one of them was never acknowledged. */
#include <errno.h>
#include <string.h>

#include "fs/repair/reclaim.h"
#include "tests/sim/setup.h"

enum {
    SIZE = 9000,
    LEFT = 0x3,
    RIGHT = 0xc
};

static void rename_file(struct setup *setup, const char *from, const char *to)
{
    assert_int_equal(files_rename(setup->fixture.files, ROOT_INODE, from, ROOT_INODE, to, 0), 0);
}

/* Half of the drives are rebuilt into a whole pool, on new drives in place of the other half. */
static void write_half(struct setup *setup, uint32_t half, const char *name)
{
    struct drive **drives = setup->machine->drives, *others[4] = {NULL};
    for (unsigned i = 0; i < COUNT(others); i++) {
        if (!(half & bit(i))) {
            others[i] = drives[i];
            drives[i] = drive_new(others[i]->capacity);
        }
    }
    assert_false(setup_mount(setup, 0));
    json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_CLEAN));
    setup_put(setup, name, SIZE, half);
    fixture_close(&setup->fixture);
    for (unsigned i = 0; i < COUNT(others); i++) {
        if (others[i]) {
            drive_free(drives[i]);
            drives[i] = others[i];
        }
    }
}

static void split(struct setup *setup)
{
    setup_create(setup, 2, 2, 4);
    setup_put(setup, "common", SIZE, 1);
    fixture_close(&setup->fixture);
    write_half(setup, LEFT, "left");
    write_half(setup, RIGHT, "right");
}

static int forbid_changes(void *context, const struct call *call)
{
    assert_false(call->kind >= CALL_CREATE && *(const uint32_t *)context & bit(call->drive));
    return 0;
}

static void expect_fork(struct setup *setup)
{
    static uint32_t all = UINT32_MAX;
    struct problem problem;
    setup->machine->before = forbid_changes;
    setup->machine->context = &all;
    assert_int_equal(setup_open(setup, 0, &problem), -EUCLEAN);
    setup->machine->before = NULL;
    assert_non_null(strstr(problem.text, "has forked"));
    assert_non_null(strstr(problem.text, "xorfs rebuild POOL --keep DISK"));
}

static void two_written_halves_are_reported_and_either_can_be_kept(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    split(setup);
    expect_fork(setup);
    setup_open(setup, 0, &problem);
    assert_true(strstr(problem.text, "/d0/pool") || strstr(problem.text, "/d1/pool"));
    assert_true(strstr(problem.text, "/d2/pool") || strstr(problem.text, "/d3/pool"));
    setup_save(setup);
    for (unsigned drive = 0; drive < 4; drive++) {
        const bool left = LEFT & bit(drive);
        char path[PATH_MAX];
        machine_disk_path(drive, path);
        setup_restore(setup);
        setup->fixture.options.keep = path;
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_CLEAN));
        hooks.now_ms += UINT64_C(7) * 24 * 3600 * 1000; /* the other side's quarantine */
        while (reclaim_step(setup->fixture.pool))
            continue;
        for (unsigned i = 0; i < 4; i++)
            assert_int_equal(setup_file(setup, i, SHARDS_FOLDER)->seen.count, 2);
        setup_cut_power(setup);
        assert_true(setup_mount(setup, 0));
        json_decref(fixture_job(&setup->fixture, "fsck", EXIT_CLEAN));
        setup_cut_power(setup);
        assert_false(setup_mount(setup, left ? LEFT : RIGHT));
        fixture_expect(&setup->fixture, "common", SIZE, 1);
        fixture_expect(&setup->fixture, left ? "left" : "right", SIZE, left ? LEFT : RIGHT);
        assert_false(setup_has(setup, left ? "right" : "left"));
    }
}

static void the_other_half_is_not_written_when_it_comes_to_a_mounted_pool(void **state)
{
    static uint32_t right = RIGHT;
    struct setup *setup = *state;
    split(setup);
    assert_false(setup_mount(setup, RIGHT));
    json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_UNREPAIRED));
    setup->machine->before = forbid_changes;
    setup->machine->context = &right;
    setup->machine->unplugged = 0;
    pool_watch(setup->fixture.pool);
    json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_UNREPAIRED));
    fixture_close(&setup->fixture);
    expect_fork(setup);
}

static void an_idle_rebuild_gives_way_to_the_newest_of_the_other_side(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 2, 1, 5);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    setup_put(setup, "early", SIZE, 1);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0) | bit(4)));
    setup_put(setup, "late", SIZE, 2);
    fixture_close(&setup->fixture);

    /* With more epochs than the majority, its history is the first to be opened. */
    for (unsigned epoch = 0; epoch < 3; epoch++) {
        assert_false(setup_mount(setup, bit(5) - 1 - bit(0)));
        json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_UNREPAIRED));
        fixture_close(&setup->fixture);
    }

    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "late", SIZE, 2);
}

static void a_disk_that_is_only_behind_cannot_be_kept(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    setup_create(setup, 2, 1, 3);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    setup_put(setup, "file", SIZE, 1);
    fixture_close(&setup->fixture);
    setup->fixture.options.keep = "/d0/pool";
    assert_int_equal(setup_open(setup, 0, &problem), -EINVAL);
    assert_non_null(strstr(problem.text, "/d0/pool is only behind /d1/pool"));
    setup->fixture.options.keep = "/d2/pool";
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "file", SIZE, 1);
}

/* Each side had all its disks, so majorities alone cannot tell. */
static void one_commit_on_a_copy_of_the_whole_pool_is_a_fork(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "file", SIZE, 1);
    fixture_close(&setup->fixture);
    setup_save(setup);
    assert_true(setup_mount(setup, 0));
    rename_file(setup, "file", "on the copy");
    assert_int_equal(files_commit(setup->fixture.files), 0);
    struct drive *copied = drive_copy(setup->machine->drives[2]);
    setup_restore(setup);
    for (unsigned i = 0; i < 2; i++) {
        assert_true(setup_mount(setup, 0));
        fixture_close(&setup->fixture);
    }
    drive_free(setup->machine->drives[2]);
    setup->machine->drives[2] = copied;
    expect_fork(setup);
}

/* ---- Crashes that leave a commit on one disk only ---- */

struct crash {
    const struct machine *machine;
    uint64_t sequence; /* the process dies once any log holds this commit durably */
    bool dead;
};

static int die_after_commit(void *context, const struct call *call)
{
    struct crash *crash = context;
    (void)call;
    for (unsigned i = 0; i < crash->machine->count && !crash->dead; i++) {
        const uint32_t number = machine_find(crash->machine, i, CATALOG_LOG);
        const struct node *log = &crash->machine->drives[i]->nodes[number];
        for (size_t j = 1; !(crash->machine->unplugged & bit(i)) && j < log->sector_count; j++)
            crash->dead |= log->sectors[j].durable &&
                           page_sequence(log->sectors[j].durable) == crash->sequence;
    }
    return crash->dead ? -EIO : 0;
}

static uint64_t last_logged(const struct setup *setup)
{
    uint64_t last = 0;
    for (unsigned i = 0; i < setup->machine->count; i++) {
        const struct node *log = setup_file(setup, i, CATALOG_LOG);
        for (size_t j = 0; !(setup->machine->unplugged & bit(i)) && j < log->sector_count; j++)
            last = max_u64(last, log->sectors[j].seen ? page_sequence(log->sectors[j].seen) : 0);
    }
    return last;
}

static void crash_at_commit(struct setup *setup, struct crash *crash, unsigned commits)
{
    *crash = (struct crash){setup->machine, last_logged(setup) + commits, false};
    setup->machine->before = die_after_commit;
    setup->machine->context = crash;
}

static void a_majority_drops_a_commit_that_was_never_acknowledged(void **state)
{
    struct setup *setup = *state;
    struct crash crash;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "file", SIZE, 1);
    rename_file(setup, "file", "tail");
    crash_at_commit(setup, &crash, 1);
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    setup_cut_power(setup);
    assert_false(setup_mount(setup, bit(1) | bit(2)));
    assert_true(setup_has(setup, "tail"));
    setup_cut_power(setup);
    assert_true(setup_mount(setup, bit(0)));
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "file", SIZE, 1);
}

/* Tries every way in which three opens in a row can each lack a disk and die in either commit. */
static void opens_that_crash_on_changing_disks_make_no_fork(void **state)
{
    enum {
        WAYS = 6
    };
    struct setup *setup = *state;
    struct problem problem;
    struct crash crash;
    setup_create(setup, 2, 1, 3);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (unsigned choices = 0; choices < 3 * WAYS * WAYS * WAYS; choices++) {
        const size_t mark = sectors_mark();
        for (unsigned i = 0, way = choices / 3; i < 3; i++, way /= WAYS) {
            assert_int_equal(setup_open(setup, bit(way % 3), &problem), 0);
            crash_at_commit(setup, &crash, 1 + way % WAYS / 3);
            pool_start_writing(setup->fixture.pool, false, &problem);
            assert_true(crash.dead);
            setup_cut_power(setup);
        }
        assert_true(setup_mount(setup, bit(choices % 3)));
        fixture_make(&setup->fixture, "file");
        assert_int_equal(files_commit(setup->fixture.files), 0);
        setup_cut_power(setup);
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        assert_true(setup_has(setup, "file"));
        setup_restore(setup);
        sectors_release(mark);
    }
}

/* ---- Disks that go during a rebuild ---- */

static bool lose_the_majority(void *context, uint64_t done, uint64_t total)
{
    struct setup *setup = context;
    (void)done, (void)total;
    if (setup->machine->unplugged)
        return true;
    rename_file(setup, "file", "renamed");
    machine_unplug(setup->machine, 1, FATE_DROPPED);
    machine_unplug(setup->machine, 2, FATE_DROPPED);
    pool_watch(setup->fixture.pool);
    /* Drives 1 and 2 would go on without this commit, and drop it when drive 0 came back. */
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    return false;
}

static void a_minority_acknowledges_nothing_in_a_majoritys_epoch(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct progress progress = {.advance = lose_the_majority, .context = setup};
    json_t *result = NULL;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "file", SIZE, 1);
    machine_remove(setup->machine, 0, "");
    assert_int_equal(job_rebuild(setup->fixture.pool, &progress, &result, &problem), -ECANCELED);
}

/* ---- A stale catalog beside newer shards ---- */

static void a_tail_that_an_absent_copy_refers_to_is_not_cut(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "early", SIZE, 1);
    struct drive *backup = drive_copy(setup->machine->drives[0]);
    setup_put(setup, "late", 50 * SIZE, 2);
    fixture_close(&setup->fixture);
    drive_free(setup->machine->drives[0]);
    setup->machine->drives[0] = backup;
    machine_remove(setup->machine, 1, CATALOG_FILE);
    machine_remove(setup->machine, 1, CATALOG_LOG);
    assert_int_equal(setup_open(setup, bit(2), &problem), 0);
    assert_int_equal(pool_start_writing(setup->fixture.pool, true, &problem), 0);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, bit(2)));
    fixture_close(&setup->fixture);
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    fixture_expect(&setup->fixture, "late", 50 * SIZE, 2);
}

static int fail_reads_of_drive_1(void *context, const struct call *call)
{
    (void)context;
    const bool catalog = call->name && strstr(call->name, "catalog.");
    return call->drive == 1 && call->kind == CALL_READ && catalog ? -EIO : 0;
}

static void a_stale_copy_does_not_replace_one_that_cannot_be_read(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    setup_create(setup, 2, 1, 3);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    setup_put(setup, "late", SIZE, 1);
    fixture_close(&setup->fixture);
    setup->machine->before = fail_reads_of_drive_1;
    assert_int_equal(setup_open(setup, bit(2), &problem), 0);
    setup->machine->before = NULL;
    const int error = pool_start_writing(setup->fixture.pool, false, &problem);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(2)));
    fixture_expect(&setup->fixture, "late", SIZE, 1);
    assert_int_equal(error, -EROFS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(two_written_halves_are_reported_and_either_can_be_kept),
        setup_test(the_other_half_is_not_written_when_it_comes_to_a_mounted_pool),
        setup_test(an_idle_rebuild_gives_way_to_the_newest_of_the_other_side),
        setup_test(a_disk_that_is_only_behind_cannot_be_kept),
        setup_test(one_commit_on_a_copy_of_the_whole_pool_is_a_fork),
        setup_test(a_majority_drops_a_commit_that_was_never_acknowledged),
        setup_test(opens_that_crash_on_changing_disks_make_no_fork),
        setup_test(a_minority_acknowledges_nothing_in_a_majoritys_epoch),
        setup_test(a_tail_that_an_absent_copy_refers_to_is_not_cut),
        setup_test(a_stale_copy_does_not_replace_one_that_cannot_be_read),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
