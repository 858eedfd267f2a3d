/* Invariant 5: histories that part are reported, unless one of them was never acknowledged. */
#include <errno.h>
#include <string.h>

#include "tests/sim/setup.h"

enum {
    SIZE = 9000,
    LEFT = 0x3,
    RIGHT = 0xc
};

static void rename_file(struct stage *stage, const char *from, const char *to)
{
    assert_int_equal(files_rename(stage->rig.files, ROOT_INODE, from, ROOT_INODE, to, 0), 0);
}

/* Half of the drives are rebuilt into a whole pool, on new drives in place of the other half. */
static void write_half(struct stage *stage, uint32_t half, const char *name)
{
    struct drive **drives = stage->machine->drives, *others[4] = {NULL};
    for (unsigned i = 0; i < COUNT(others); i++) {
        if (!(half & bit(i))) {
            others[i] = drives[i];
            drives[i] = drive_new(others[i]->capacity);
        }
    }
    assert_false(stage_mount(stage, 0));
    json_decref(rig_job(&stage->rig, "rebuild", EXIT_CLEAN));
    stage_put(stage, name, SIZE, half);
    rig_close(&stage->rig);
    for (unsigned i = 0; i < COUNT(others); i++) {
        if (others[i]) {
            drive_free(drives[i]);
            drives[i] = others[i];
        }
    }
}

static void split(struct stage *stage)
{
    stage_create(stage, 2, 2, 4);
    stage_put(stage, "common", SIZE, 1);
    rig_close(&stage->rig);
    write_half(stage, LEFT, "left");
    write_half(stage, RIGHT, "right");
}

static int forbid_changes(void *context, const struct call *call)
{
    assert_false(call->kind >= CALL_CREATE && *(const uint32_t *)context & bit(call->drive));
    return 0;
}

static void expect_fork(struct stage *stage)
{
    static uint32_t all = UINT32_MAX;
    struct problem problem;
    stage->machine->before = forbid_changes;
    stage->machine->context = &all;
    assert_int_equal(stage_open(stage, 0, &problem), -EUCLEAN);
    stage->machine->before = NULL;
    assert_non_null(strstr(problem.text, "has forked"));
    assert_non_null(strstr(problem.text, "xorfs rebuild POOL --keep DISK"));
}

static void two_written_halves_are_reported_and_either_can_be_kept(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    split(stage);
    expect_fork(stage);
    stage_open(stage, 0, &problem);
    assert_true(strstr(problem.text, "/d0/pool") || strstr(problem.text, "/d1/pool"));
    assert_true(strstr(problem.text, "/d2/pool") || strstr(problem.text, "/d3/pool"));
    stage_save(stage);
    for (unsigned drive = 0; drive < 4; drive++) {
        const bool left = LEFT & bit(drive);
        char path[PATH_MAX];
        machine_disk_path(drive, path);
        stage_restore(stage);
        stage->rig.options.keep = path;
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        json_decref(rig_job(&stage->rig, "rebuild", EXIT_CLEAN));
        hooks.now_ms += UINT64_C(7) * 24 * 3600 * 1000; /* the other side's quarantine */
        while (reclaim_step(stage->rig.pool))
            continue;
        for (unsigned i = 0; i < 4; i++)
            assert_int_equal(stage_file(stage, i, SHARDS_FOLDER)->seen.count, 2);
        stage_cut_power(stage);
        assert_true(stage_mount(stage, 0));
        json_decref(rig_job(&stage->rig, "fsck", EXIT_CLEAN));
        stage_cut_power(stage);
        assert_false(stage_mount(stage, left ? LEFT : RIGHT));
        rig_expect(&stage->rig, "common", SIZE, 1);
        rig_expect(&stage->rig, left ? "left" : "right", SIZE, left ? LEFT : RIGHT);
        assert_false(stage_has(stage, left ? "right" : "left"));
    }
}

static void the_other_half_is_not_written_when_it_comes_to_a_mounted_pool(void **state)
{
    static uint32_t right = RIGHT;
    struct stage *stage = *state;
    split(stage);
    assert_false(stage_mount(stage, RIGHT));
    json_decref(rig_job(&stage->rig, "rebuild", EXIT_UNREPAIRED));
    stage->machine->before = forbid_changes;
    stage->machine->context = &right;
    stage->machine->unplugged = 0;
    pool_watch(stage->rig.pool);
    json_decref(rig_job(&stage->rig, "rebuild", EXIT_UNREPAIRED));
    rig_close(&stage->rig);
    expect_fork(stage);
}

static void a_disk_that_is_only_behind_cannot_be_kept(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    stage_create(stage, 2, 1, 3);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(0)));
    stage_put(stage, "file", SIZE, 1);
    rig_close(&stage->rig);
    stage->rig.options.keep = "/d0/pool";
    assert_int_equal(stage_open(stage, 0, &problem), -EINVAL);
    assert_non_null(strstr(problem.text, "/d0/pool is only behind /d1/pool"));
    stage->rig.options.keep = "/d2/pool";
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "file", SIZE, 1);
}

/* Each side had all its disks, so majorities alone cannot tell. */
static void one_commit_on_a_copy_of_the_whole_pool_is_a_fork(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "file", SIZE, 1);
    rig_close(&stage->rig);
    stage_save(stage);
    assert_true(stage_mount(stage, 0));
    rename_file(stage, "file", "on the copy");
    assert_int_equal(files_commit(stage->rig.files), 0);
    struct drive *copied = drive_copy(stage->machine->drives[2]);
    stage_restore(stage);
    for (unsigned i = 0; i < 2; i++) {
        assert_true(stage_mount(stage, 0));
        rig_close(&stage->rig);
    }
    drive_free(stage->machine->drives[2]);
    stage->machine->drives[2] = copied;
    expect_fork(stage);
}

/* ---- Crashes that leave a commit on one disk only ---- */

struct doom {
    const struct machine *machine;
    uint64_t sequence; /* the process dies once any log holds this commit durably */
    bool dead;
};

static int die_after_commit(void *context, const struct call *call)
{
    struct doom *doom = context;
    (void)call;
    for (unsigned i = 0; i < doom->machine->count && !doom->dead; i++) {
        const uint32_t number = machine_find(doom->machine, i, CATALOG_LOG);
        const struct node *log = &doom->machine->drives[i]->nodes[number];
        for (size_t j = 1; !(doom->machine->unplugged & bit(i)) && j < log->sector_count; j++)
            doom->dead |=
                log->sectors[j].durable && page_sequence(log->sectors[j].durable) == doom->sequence;
    }
    return doom->dead ? -EIO : 0;
}

static uint64_t last_logged(const struct stage *stage)
{
    uint64_t last = 0;
    for (unsigned i = 0; i < stage->machine->count; i++) {
        const struct node *log = stage_file(stage, i, CATALOG_LOG);
        for (size_t j = 0; !(stage->machine->unplugged & bit(i)) && j < log->sector_count; j++)
            last = max_u64(last, log->sectors[j].seen ? page_sequence(log->sectors[j].seen) : 0);
    }
    return last;
}

static void doom_at(struct stage *stage, struct doom *doom, unsigned commits)
{
    *doom = (struct doom){stage->machine, last_logged(stage) + commits, false};
    stage->machine->before = die_after_commit;
    stage->machine->context = doom;
}

static void a_majority_drops_a_commit_that_was_never_acknowledged(void **state)
{
    struct stage *stage = *state;
    struct doom doom;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "file", SIZE, 1);
    rename_file(stage, "file", "tail");
    doom_at(stage, &doom, 1);
    assert_int_equal(files_commit(stage->rig.files), -EIO);
    stage_cut_power(stage);
    assert_false(stage_mount(stage, bit(1) | bit(2)));
    assert_true(stage_has(stage, "tail"));
    stage_cut_power(stage);
    assert_true(stage_mount(stage, bit(0)));
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "file", SIZE, 1);
}

/* Tries every way in which three opens in a row can each lack a disk and die in either commit. */
static void opens_that_crash_on_changing_disks_make_no_fork(void **state)
{
    enum {
        WAYS = 6
    };
    struct stage *stage = *state;
    struct problem problem;
    struct doom doom;
    stage_create(stage, 2, 1, 3);
    rig_close(&stage->rig);
    stage_save(stage);
    for (unsigned choices = 0; choices < 3 * WAYS * WAYS * WAYS; choices++) {
        const size_t mark = sectors_mark();
        for (unsigned i = 0, way = choices / 3; i < 3; i++, way /= WAYS) {
            assert_int_equal(stage_open(stage, bit(way % 3), &problem), 0);
            doom_at(stage, &doom, 1 + way % WAYS / 3);
            pool_start_writing(stage->rig.pool, false, &problem);
            assert_true(doom.dead);
            stage_cut_power(stage);
        }
        assert_true(stage_mount(stage, bit(choices % 3)));
        rig_make(&stage->rig, "file");
        assert_int_equal(files_commit(stage->rig.files), 0);
        stage_cut_power(stage);
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        assert_true(stage_has(stage, "file"));
        stage_restore(stage);
        sectors_release(mark);
    }
}

/* ---- Disks that go during a rebuild ---- */

static bool lose_the_majority(void *context, uint64_t done, uint64_t total)
{
    struct stage *stage = context;
    (void)done, (void)total;
    if (stage->machine->unplugged)
        return true;
    rename_file(stage, "file", "renamed");
    machine_unplug(stage->machine, 1, FATE_DROPPED);
    machine_unplug(stage->machine, 2, FATE_DROPPED);
    pool_watch(stage->rig.pool);
    /* Drives 1 and 2 would go on without this commit, and drop it when drive 0 came back. */
    assert_int_equal(files_commit(stage->rig.files), -EIO);
    return false;
}

static void a_minority_acknowledges_nothing_in_a_majoritys_epoch(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct progress progress = {.advance = lose_the_majority, .context = stage};
    json_t *result = NULL;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "file", SIZE, 1);
    machine_remove(stage->machine, 0, "");
    assert_int_equal(job_rebuild(stage->rig.pool, &progress, &result, &problem), -ECANCELED);
}

/* ---- A stale catalog beside newer shards ---- */

static void a_tail_that_an_absent_copy_refers_to_is_not_cut(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "early", SIZE, 1);
    struct drive *backup = drive_copy(stage->machine->drives[0]);
    stage_put(stage, "late", 50 * SIZE, 2);
    rig_close(&stage->rig);
    drive_free(stage->machine->drives[0]);
    stage->machine->drives[0] = backup;
    machine_remove(stage->machine, 1, CATALOG_FILE);
    machine_remove(stage->machine, 1, CATALOG_LOG);
    assert_int_equal(stage_open(stage, bit(2), &problem), 0);
    assert_int_equal(pool_start_writing(stage->rig.pool, true, &problem), 0);
    stage_cut_power(stage);
    assert_true(stage_mount(stage, bit(2)));
    rig_close(&stage->rig);
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    rig_expect(&stage->rig, "late", 50 * SIZE, 2);
}

static int fail_reads_of_drive_1(void *context, const struct call *call)
{
    (void)context;
    const bool catalog = call->name && strstr(call->name, "catalog.");
    return call->drive == 1 && call->kind == CALL_READ && catalog ? -EIO : 0;
}

static void a_stale_copy_does_not_replace_one_that_cannot_be_read(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    stage_create(stage, 2, 1, 3);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(0)));
    stage_put(stage, "late", SIZE, 1);
    rig_close(&stage->rig);
    stage->machine->before = fail_reads_of_drive_1;
    assert_int_equal(stage_open(stage, bit(2), &problem), 0);
    stage->machine->before = NULL;
    const int error = pool_start_writing(stage->rig.pool, false, &problem);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(2)));
    rig_expect(&stage->rig, "late", SIZE, 1);
    assert_int_equal(error, -EROFS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(two_written_halves_are_reported_and_either_can_be_kept),
        stage_test(the_other_half_is_not_written_when_it_comes_to_a_mounted_pool),
        stage_test(a_disk_that_is_only_behind_cannot_be_kept),
        stage_test(one_commit_on_a_copy_of_the_whole_pool_is_a_fork),
        stage_test(a_majority_drops_a_commit_that_was_never_acknowledged),
        stage_test(opens_that_crash_on_changing_disks_make_no_fork),
        stage_test(a_minority_acknowledges_nothing_in_a_majoritys_epoch),
        stage_test(a_tail_that_an_absent_copy_refers_to_is_not_cut),
        stage_test(a_stale_copy_does_not_replace_one_that_cannot_be_read),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
