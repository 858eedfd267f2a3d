/* Invariant 12: when the disks are back, the same open pool reads and writes again. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/catalog/sql.h"
#include "fs/pool/internal.h"
#include "tests/sim/setup.h"

enum {
    DRIVES = 4,
    ALL = 15,
    SIZE = 9000
};

static void check(struct stage *stage, const char *command, int code)
{
    json_decref(rig_job(&stage->rig, command, code));
}

static void let_seconds_pass(struct stage *stage, unsigned seconds)
{
    for (unsigned i = 0; i < 2 * seconds; i++) {
        hooks.now_ms += 500;
        pool_watch(stage->rig.pool);
    }
}

static void unplug(struct stage *stage, uint32_t drives)
{
    for (unsigned i = 0; i < stage->machine->count; i++) {
        if (drives & bit(i))
            machine_unplug(stage->machine, i, FATE_DROPPED);
    }
}

static void plug_in(struct stage *stage)
{
    stage->machine->unplugged = 0;
    let_seconds_pass(stage, 4);
}

/* Opens it as a mount does. Returns whether it takes writes at once. */
static bool mount_as(struct stage *stage, uint32_t away, bool read_only)
{
    struct problem problem;
    stage->rig.options.read_only = read_only;
    assert_int_equal(stage_open(stage, away, &problem), 0);
    return !read_only && !pool_set_read_only(stage->rig.pool, false, &problem);
}

static void fill(struct stage *stage)
{
    stage_create(stage, 2, 2, DRIVES);
    stage_put(stage, "old", SIZE, 1);
    rig_close(&stage->rig);
    stage_save(stage);
}

static int count_changes(void *context, const struct call *call)
{
    *(unsigned *)context += call->kind >= CALL_CREATE;
    return 0;
}

static int count_new_copies(void *context, const struct call *call)
{
    *(unsigned *)context += call->kind == CALL_WRITE && strstr(call->name, ".new");
    return 0;
}

static void count_with(struct stage *stage, int (*counter)(void *, const struct call *),
                       unsigned *count)
{
    stage->machine->before = counter;
    stage->machine->context = count;
}

static void expect_writable(struct stage *stage)
{
    stage_put(stage, "new", SIZE, 2);
    check(stage, "status", EXIT_CLEAN);
    stage_cut_power(stage);
    assert_false(stage_mount(stage, 0x3));
    rig_expect(&stage->rig, "old", SIZE, 1);
    rig_expect(&stage->rig, "new", SIZE, 2);
}

/* Nothing was read before, so every catalog page has to come from a disk that was away. */
static void any_disks_may_leave_and_return(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    for (uint32_t i = 2; i < 2 * (ALL + 1); i++) {
        const bool read_only = i % 2;
        unsigned count = 0;
        stage_restore(stage);
        count_with(stage, read_only ? count_changes : count_new_copies, &count);
        assert_int_equal(mount_as(stage, 0, read_only), !read_only);
        unplug(stage, i / 2);
        let_seconds_pass(stage, 2);
        plug_in(stage);
        rig_expect(&stage->rig, "old", SIZE, 1);
        check(stage, "status", EXIT_CLEAN);
        assert_int_equal(count, 0);
        if (!read_only)
            expect_writable(stage);
        stage->machine->before = NULL;
    }
}

/* As in format 1, no page can be trusted until a copy has been taken in again. */
static void all_disks_return_to_a_pool_without_a_page_map(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    for (unsigned drive = 0; drive < DRIVES; drive++)
        machine_remove(stage->machine, drive, CATALOG_MAP);
    mount_as(stage, 0, true);
    unplug(stage, ALL);
    let_seconds_pass(stage, 2);
    struct catalog *catalog = stage->rig.pool->catalog;
    catalog_lock(catalog);
    sqlite3_db_release_memory(catalog->db);
    catalog_unlock(catalog, 0);
    plug_in(stage);
    rig_expect(&stage->rig, "old", SIZE, 1);
}

struct outage {
    struct stage *stage;
    long calls;
};

static int unplug_all_at_a_call(void *context, const struct call *call)
{
    struct outage *outage = context;
    (void)call;
    if (--outage->calls)
        return 0;
    unplug(outage->stage, ALL);
    return -EIO;
}

/* The first round leaves during the start of the epoch, and the second during a commit. */
static void all_disks_may_leave_at_any_call(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    for (unsigned round = 0; round < 2; round++) {
        struct outage outage = {stage, 0};
        for (long call = 1; outage.calls <= 0; call++) {
            const size_t mark = sectors_mark();
            assert_int_equal(stage_open(stage, 0, &problem), 0);
            check(stage, "fsck -n", EXIT_CLEAN);
            if (round) {
                assert_int_equal(pool_set_read_only(stage->rig.pool, false, &problem), 0);
                rig_make(&stage->rig, "pending");
            }
            outage.calls = call;
            stage->machine->before = unplug_all_at_a_call;
            stage->machine->context = &outage;
            if (round)
                files_commit(stage->rig.files);
            else
                pool_set_read_only(stage->rig.pool, false, &problem);
            stage->machine->before = NULL;
            let_seconds_pass(stage, 1);
            plug_in(stage);
            assert_int_equal(files_commit(stage->rig.files), 0);
            let_seconds_pass(stage, 1);
            expect_writable(stage);
            assert_int_equal(stage_has(stage, "pending"), round);
            stage_restore(stage);
            sectors_release(mark);
        }
    }
}

static void a_mount_that_came_before_its_disks_starts_writing(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    for (uint32_t away = 1; away < ALL; away++) {
        stage_restore(stage);
        assert_int_equal(mount_as(stage, away, false), bit_count(away) == 1);
        let_seconds_pass(stage, 1);
        plug_in(stage);
        expect_writable(stage);
    }
}

/* Drive 0 missed "late", and is the only one there at first. */
static void leave_one_behind(struct stage *stage)
{
    fill(stage);
    assert_true(stage_mount(stage, bit(0)));
    stage_put(stage, "late", SIZE, 3);
    rig_close(&stage->rig);
    stage_save(stage);
}

static void late_disks_bring_their_newer_catalog(void **state)
{
    struct stage *stage = *state;
    leave_one_behind(stage);
    for (unsigned way = 0; way < 3; way++) {
        const bool read_only = way == 1, rebuilt = way == 2;
        stage_restore(stage);
        assert_false(mount_as(stage, ALL & ~bit(0), read_only));
        assert_false(stage_has(stage, "late"));
        if (rebuilt)
            check(stage, "rebuild", EXIT_UNREPAIRED);
        assert_true(pool_is_provisional(stage->rig.pool));
        plug_in(stage);
        assert_false(pool_is_provisional(stage->rig.pool));
        assert_int_equal(pool_reloads(stage->rig.pool), 1);
        rig_expect(&stage->rig, "late", SIZE, 3);
        if (!read_only)
            expect_writable(stage);
    }
}

/* It outranks the others, by as many epochs as it was run. */
static void a_rebuild_that_changes_nothing_makes_no_fork(void **state)
{
    struct stage *stage = *state;
    leave_one_behind(stage);
    for (unsigned runs = 1; runs <= 3; runs++) {
        stage_restore(stage);
        for (unsigned i = 0; i < runs; i++) {
            assert_false(stage_mount(stage, ALL & ~bit(0)));
            check(stage, "rebuild", EXIT_UNREPAIRED);
            rig_close(&stage->rig);
        }
        assert_true(mount_as(stage, runs == 2 ? bit(0) : 0, false));
        plug_in(stage);
        rig_expect(&stage->rig, "late", SIZE, 3);
        expect_writable(stage);
    }
}

/* Neither side has an edit. Were the majority's dropped, a disk that kept it would look forked. */
static void an_idle_majority_outweighs_an_idle_minority(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    fill(stage);
    assert_true(stage_mount(stage, bit(0)));
    const uint64_t epoch = pager_stamp(pool_pager(stage->rig.pool)).epoch;
    rig_close(&stage->rig);
    for (unsigned i = 0; i < 2; i++) {
        assert_false(stage_mount(stage, ALL & ~bit(0)));
        check(stage, "rebuild", EXIT_UNREPAIRED);
        rig_close(&stage->rig);
    }
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    assert_int_equal(pager_stamp(pool_pager(stage->rig.pool)).epoch, epoch);
}

/* Drives 1 and 2 have no catalog, so only their new copies could make drive 0 a majority. */
static void a_crash_in_a_rebuild_does_not_make_a_stale_catalog_a_majoritys(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct outage outage = {stage, 0};
    leave_one_behind(stage);
    for (unsigned drive = 1; drive < 3; drive++) {
        machine_remove(stage->machine, drive, CATALOG_FILE);
        machine_remove(stage->machine, drive, CATALOG_LOG);
    }
    stage_save(stage);
    for (long call = 1; outage.calls <= 0; call++) {
        const size_t mark = sectors_mark();
        assert_int_equal(stage_open(stage, bit(3), &problem), 0);
        outage.calls = call;
        stage->machine->before = unplug_all_at_a_call;
        stage->machine->context = &outage;
        pool_start_writing(stage->rig.pool, true, &problem);
        stage_cut_power(stage);
        assert_int_equal(stage_open(stage, bit(3), &problem), 0);
        check(stage, "rebuild", EXIT_UNREPAIRED);
        rig_close(&stage->rig);
        assert_int_equal(stage_open(stage, 0, &problem), 0);
        rig_expect(&stage->rig, "late", SIZE, 3);
        stage_restore(stage);
        sectors_release(mark);
    }
}

static int fail_changes(void *context, const struct call *call)
{
    (void)context;
    return call->kind >= CALL_CREATE ? -EIO : 0;
}

static void disks_that_failed_for_a_minute_are_back_in_seconds(void **state)
{
    struct stage *stage = *state;
    fill(stage);
    assert_true(mount_as(stage, 0, false));
    rig_make(&stage->rig, "pending");
    stage->machine->before = fail_changes;
    for (unsigned second = 0; second < 60; second++) {
        assert_int_not_equal(files_commit(stage->rig.files), 0);
        let_seconds_pass(stage, 1);
    }
    stage->machine->before = NULL;
    let_seconds_pass(stage, 5);
    assert_int_equal(files_commit(stage->rig.files), 0);
    expect_writable(stage);
    assert_true(stage_has(stage, "pending"));
}

static void writing_stops_and_starts_on_request(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct inode inode = {.mode = S_IFREG};
    unsigned changes = 0;
    fill(stage);
    assert_true(mount_as(stage, 0, false));
    rig_put(&stage->rig, "pending", SIZE, 4);
    assert_int_equal(pool_set_read_only(stage->rig.pool, true, &problem), 0);
    count_with(stage, count_changes, &changes);
    assert_int_equal(files_make(stage->rig.files, ROOT_INODE, "no", NULL, &inode), -EROFS);
    let_seconds_pass(stage, 3);
    stage->machine->before = NULL;
    assert_int_equal(changes, 0);
    assert_int_equal(pool_set_read_only(stage->rig.pool, false, &problem), 0);
    expect_writable(stage);
    rig_expect(&stage->rig, "pending", SIZE, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(any_disks_may_leave_and_return),
        stage_test(all_disks_return_to_a_pool_without_a_page_map),
        stage_test(all_disks_may_leave_at_any_call),
        stage_test(a_mount_that_came_before_its_disks_starts_writing),
        stage_test(late_disks_bring_their_newer_catalog),
        stage_test(a_rebuild_that_changes_nothing_makes_no_fork),
        stage_test(an_idle_majority_outweighs_an_idle_minority),
        stage_test(a_crash_in_a_rebuild_does_not_make_a_stale_catalog_a_majoritys),
        stage_test(disks_that_failed_for_a_minute_are_back_in_seconds),
        stage_test(writing_stops_and_starts_on_request),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
