/* Invariant 12: when the disks are back, the same open pool reads and writes again. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/pool/pool.h"
#include "tests/sim/setup.h"
#include "tests/support/catalog_access.h"

enum {
    DRIVES = 4,
    ALL = 15,
    SIZE = 9000
};

static void check(struct setup *setup, const char *command, int code)
{
    json_decref(fixture_job(&setup->fixture, command, code));
}

static void let_seconds_pass(struct setup *setup, unsigned seconds)
{
    for (unsigned i = 0; i < 2 * seconds; i++) {
        hooks.now_ms += 500;
        pool_watch(setup->fixture.pool);
    }
}

static void unplug(struct setup *setup, uint32_t drives)
{
    for (unsigned i = 0; i < setup->machine->count; i++) {
        if (drives & bit(i))
            machine_unplug(setup->machine, i, FATE_DROPPED);
    }
}

static void plug_in(struct setup *setup)
{
    setup->machine->unplugged = 0;
    let_seconds_pass(setup, 4);
}

/* Opens it as a mount does. Returns whether it takes writes at once. */
static bool mount_as(struct setup *setup, uint32_t away, bool read_only)
{
    struct problem problem;
    setup->fixture.options.read_only = read_only;
    assert_int_equal(setup_open(setup, away, &problem), 0);
    return !read_only && !pool_set_read_only(setup->fixture.pool, false, &problem);
}

static void fill(struct setup *setup)
{
    setup_create(setup, 2, 2, DRIVES);
    setup_put(setup, "old", SIZE, 1);
    fixture_close(&setup->fixture);
    setup_save(setup);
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

static void count_with(struct setup *setup, int (*counter)(void *, const struct call *),
                       unsigned *count)
{
    setup->machine->before = counter;
    setup->machine->context = count;
}

static void expect_writable(struct setup *setup)
{
    setup_put(setup, "new", SIZE, 2);
    check(setup, "status", EXIT_CLEAN);
    setup_cut_power(setup);
    assert_false(setup_mount(setup, 0x3));
    fixture_expect(&setup->fixture, "old", SIZE, 1);
    fixture_expect(&setup->fixture, "new", SIZE, 2);
}

/* Nothing was read before, so every catalog page has to come from a disk that was away. */
static void any_disks_may_leave_and_return(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    for (uint32_t i = 2; i < 2 * (ALL + 1); i++) {
        const bool read_only = i % 2;
        unsigned count = 0;
        setup_restore(setup);
        count_with(setup, read_only ? count_changes : count_new_copies, &count);
        assert_int_equal(mount_as(setup, 0, read_only), !read_only);
        unplug(setup, i / 2);
        let_seconds_pass(setup, 2);
        plug_in(setup);
        fixture_expect(&setup->fixture, "old", SIZE, 1);
        check(setup, "status", EXIT_CLEAN);
        assert_int_equal(count, 0);
        if (!read_only)
            expect_writable(setup);
        setup->machine->before = NULL;
    }
}

/* As in format 1, no page can be trusted until a copy has been taken in again. */
static void all_disks_return_to_a_pool_without_a_page_map(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    for (unsigned drive = 0; drive < DRIVES; drive++)
        machine_remove(setup->machine, drive, CATALOG_MAP);
    mount_as(setup, 0, true);
    unplug(setup, ALL);
    let_seconds_pass(setup, 2);
    catalog_drop_cache(pool_catalog(setup->fixture.pool));
    plug_in(setup);
    fixture_expect(&setup->fixture, "old", SIZE, 1);
}

struct outage {
    struct setup *setup;
    long calls;
};

static int unplug_all_at_a_call(void *context, const struct call *call)
{
    struct outage *outage = context;
    (void)call;
    if (--outage->calls)
        return 0;
    unplug(outage->setup, ALL);
    return -EIO;
}

/* The first round leaves during the start of the epoch, and the second during a commit. */
static void all_disks_may_leave_at_any_call(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    for (unsigned round = 0; round < 2; round++) {
        struct outage outage = {setup, 0};
        for (long call = 1; outage.calls <= 0; call++) {
            const size_t mark = sectors_mark();
            assert_int_equal(setup_open(setup, 0, &problem), 0);
            check(setup, "fsck -n", EXIT_CLEAN);
            if (round) {
                assert_int_equal(pool_set_read_only(setup->fixture.pool, false, &problem), 0);
                fixture_make(&setup->fixture, "pending");
            }
            outage.calls = call;
            setup->machine->before = unplug_all_at_a_call;
            setup->machine->context = &outage;
            if (round)
                files_commit(setup->fixture.files);
            else
                pool_set_read_only(setup->fixture.pool, false, &problem);
            setup->machine->before = NULL;
            let_seconds_pass(setup, 1);
            plug_in(setup);
            assert_int_equal(files_commit(setup->fixture.files), 0);
            let_seconds_pass(setup, 1);
            expect_writable(setup);
            assert_int_equal(setup_has(setup, "pending"), round);
            setup_restore(setup);
            sectors_release(mark);
        }
    }
}

static void a_mount_that_came_before_its_disks_starts_writing(void **state)
{
    struct setup *setup = *state;
    fill(setup);
    for (uint32_t away = 1; away < ALL; away++) {
        setup_restore(setup);
        assert_int_equal(mount_as(setup, away, false), bit_count(away) == 1);
        let_seconds_pass(setup, 1);
        plug_in(setup);
        expect_writable(setup);
    }
}

/* Drive 0 missed "late", and is the only one there at first. */
static void leave_one_behind(struct setup *setup)
{
    fill(setup);
    assert_true(setup_mount(setup, bit(0)));
    setup_put(setup, "late", SIZE, 3);
    fixture_close(&setup->fixture);
    setup_save(setup);
}

static void late_disks_bring_their_newer_catalog(void **state)
{
    struct setup *setup = *state;
    leave_one_behind(setup);
    for (unsigned way = 0; way < 3; way++) {
        const bool read_only = way == 1, rebuilt = way == 2;
        setup_restore(setup);
        assert_false(mount_as(setup, ALL & ~bit(0), read_only));
        assert_false(setup_has(setup, "late"));
        if (rebuilt)
            check(setup, "rebuild", EXIT_UNREPAIRED);
        assert_true(pool_is_provisional(setup->fixture.pool));
        plug_in(setup);
        assert_false(pool_is_provisional(setup->fixture.pool));
        assert_int_equal(pool_reloads(setup->fixture.pool), 1);
        fixture_expect(&setup->fixture, "late", SIZE, 3);
        if (!read_only)
            expect_writable(setup);
    }
}

/* The minority's catalog outranks the others, by one epoch for each rebuild. */
static void a_rebuild_that_changes_nothing_makes_no_fork(void **state)
{
    struct setup *setup = *state;
    leave_one_behind(setup);
    for (unsigned runs = 1; runs <= 3; runs++) {
        setup_restore(setup);
        for (unsigned i = 0; i < runs; i++) {
            assert_false(setup_mount(setup, ALL & ~bit(0)));
            check(setup, "rebuild", EXIT_UNREPAIRED);
            fixture_close(&setup->fixture);
        }
        assert_true(mount_as(setup, runs == 2 ? bit(0) : 0, false));
        plug_in(setup);
        fixture_expect(&setup->fixture, "late", SIZE, 3);
        expect_writable(setup);
    }
}

/* Neither side has an edit. If the majority's history were dropped, a disk that kept it would look
 * forked. */
static void an_idle_majority_outweighs_an_idle_minority(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    fill(setup);
    assert_true(setup_mount(setup, bit(0)));
    const uint64_t epoch = pager_stamp(pool_pager(setup->fixture.pool)).epoch;
    fixture_close(&setup->fixture);
    for (unsigned i = 0; i < 2; i++) {
        assert_false(setup_mount(setup, ALL & ~bit(0)));
        check(setup, "rebuild", EXIT_UNREPAIRED);
        fixture_close(&setup->fixture);
    }
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    assert_int_equal(pager_stamp(pool_pager(setup->fixture.pool)).epoch, epoch);
}

/* Drives 1 and 2 have no catalog, so only their new copies could make drive 0 a majority. */
static void a_crash_in_a_rebuild_gives_a_stale_catalog_no_majority(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct outage outage = {setup, 0};
    leave_one_behind(setup);
    for (unsigned drive = 1; drive < 3; drive++) {
        machine_remove(setup->machine, drive, CATALOG_FILE);
        machine_remove(setup->machine, drive, CATALOG_LOG);
    }
    setup_save(setup);
    for (long call = 1; outage.calls <= 0; call++) {
        const size_t mark = sectors_mark();
        assert_int_equal(setup_open(setup, bit(3), &problem), 0);
        outage.calls = call;
        setup->machine->before = unplug_all_at_a_call;
        setup->machine->context = &outage;
        pool_start_writing(setup->fixture.pool, true, &problem);
        setup_cut_power(setup);
        assert_int_equal(setup_open(setup, bit(3), &problem), 0);
        check(setup, "rebuild", EXIT_UNREPAIRED);
        fixture_close(&setup->fixture);
        assert_int_equal(setup_open(setup, 0, &problem), 0);
        fixture_expect(&setup->fixture, "late", SIZE, 3);
        setup_restore(setup);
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
    struct setup *setup = *state;
    fill(setup);
    assert_true(mount_as(setup, 0, false));
    fixture_make(&setup->fixture, "pending");
    setup->machine->before = fail_changes;
    for (unsigned second = 0; second < 60; second++) {
        assert_int_not_equal(files_commit(setup->fixture.files), 0);
        let_seconds_pass(setup, 1);
    }
    setup->machine->before = NULL;
    let_seconds_pass(setup, 5);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    expect_writable(setup);
    assert_true(setup_has(setup, "pending"));
}

static void writing_stops_and_starts_on_request(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct inode inode = {.mode = S_IFREG};
    unsigned changes = 0;
    fill(setup);
    assert_true(mount_as(setup, 0, false));
    fixture_put(&setup->fixture, "pending", SIZE, 4);
    assert_int_equal(pool_set_read_only(setup->fixture.pool, true, &problem), 0);
    count_with(setup, count_changes, &changes);
    assert_int_equal(files_make(setup->fixture.files, ROOT_INODE, "no", NULL, &inode), -EROFS);
    let_seconds_pass(setup, 3);
    setup->machine->before = NULL;
    assert_int_equal(changes, 0);
    assert_int_equal(pool_set_read_only(setup->fixture.pool, false, &problem), 0);
    expect_writable(setup);
    fixture_expect(&setup->fixture, "pending", SIZE, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(any_disks_may_leave_and_return),
        setup_test(all_disks_return_to_a_pool_without_a_page_map),
        setup_test(all_disks_may_leave_at_any_call),
        setup_test(a_mount_that_came_before_its_disks_starts_writing),
        setup_test(late_disks_bring_their_newer_catalog),
        setup_test(a_rebuild_that_changes_nothing_makes_no_fork),
        setup_test(an_idle_majority_outweighs_an_idle_minority),
        setup_test(a_crash_in_a_rebuild_gives_a_stale_catalog_no_majority),
        setup_test(disks_that_failed_for_a_minute_are_back_in_seconds),
        setup_test(writing_stops_and_starts_on_request),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
