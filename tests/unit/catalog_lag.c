/* Catalog copies on slow disks, which lag behind the commits, and the space that a log takes. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "fs/pool/members.h"
#include "tests/sim/setup.h"

enum {
    DRIVES = 6,
    SLOW = 5,
    KIB = 1 << 10,
    MIB = 1 << 20
};

static struct {
    unsigned log_syncs[MACHINE_DRIVES], creations;
    uint32_t full; /* mask of the drives whose logs take no writes */
} seen;

static int watch_call(void *context, const struct call *call)
{
    (void)context;
    const bool is_log = !strcmp(call->name, CATALOG_LOG);
    seen.log_syncs[call->drive] += is_log && call->kind == CALL_SYNC;
    seen.creations += call->kind == CALL_CREATE;
    return is_log && call->kind == CALL_WRITE && seen.full & bit(call->drive) ? -ENOSPC : 0;
}

static void start(struct setup *setup, uint32_t slow)
{
    setup_create(setup, 4, 2, DRIVES);
    memset(&seen, 0, sizeof seen);
    setup->machine->before = watch_call;
    hooks.slow = slow;
}

/* Makes so many commits, which need no shards. */
static void commit_names(struct setup *setup, const char *prefix, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char name[32];
        snprintf(name, sizeof name, "%s%u", prefix, i);
        fixture_make(&setup->fixture, name);
        assert_int_equal(files_commit(setup->fixture.files), 0);
    }
}

static bool is_lagging(const struct setup *setup)
{
    return pager_is_lagging(pool_pager(setup->fixture.pool));
}

static size_t count_copies(const struct setup *setup)
{
    struct pool_state state;
    pool_describe(setup->fixture.pool, NULL, &state);
    return state.catalog_copies;
}

/* Whether the slow drive alone has the name after a power cut. */
static bool slow_drive_has(struct setup *setup, const char *name)
{
    struct problem problem;
    setup_cut_power(setup);
    assert_int_equal(setup_open(setup, bit(SLOW) - 1, &problem), 0);
    return setup_has(setup, name);
}

static void an_idle_pool_sends_the_backlog_in_one_write(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(SLOW));
    commit_names(setup, "a", 3);
    assert_int_equal(seen.log_syncs[0], 3);
    assert_int_equal(seen.log_syncs[SLOW], 0);
    pool_watch(setup->fixture.pool);
    assert_int_equal(count_copies(setup), DRIVES);

    assert_in_range(files_commit_due(setup->fixture.files), hooks.now_ms, hooks.now_ms + 1000);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    assert_int_equal(files_commit_due(setup->fixture.files), UINT64_MAX);
    assert_int_equal(seen.log_syncs[SLOW], 1);
    assert_int_equal(seen.creations, 0);
    assert_true(slow_drive_has(setup, "a2"));
}

static void closing_catches_a_copy_up(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(SLOW));
    commit_names(setup, "a", 2);
    fixture_close(&setup->fixture);
    assert_int_equal(seen.creations, 0);
    assert_true(slow_drive_has(setup, "a1"));
}

static void slow_disks_are_waited_for_if_the_quorum_needs_them(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(3) | bit(4) | bit(SLOW));
    commit_names(setup, "a", 1);
    assert_false(is_lagging(setup));

    hooks.slow = bit(4) | bit(SLOW);
    commit_names(setup, "b", 1);
    assert_true(is_lagging(setup));
    seen.full = bit(0);
    commit_names(setup, "c", 1);
    assert_true(slow_drive_has(setup, "c0"));
}

static void a_copy_that_lags_is_no_holder(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(SLOW));
    commit_names(setup, "a", 1);
    seen.full = bit(0) | bit(1) | bit(SLOW);
    fixture_make(&setup->fixture, "b");
    assert_int_equal(files_commit(setup->fixture.files), -ENOSPC);
}

static void lag_shows_once_the_holders_are_too_few(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(4) | bit(SLOW));
    commit_names(setup, "a", 2);
    machine_unplug(setup->machine, 0, FATE_DROPPED);
    pool_usage(setup->fixture.pool);
    assert_int_equal(count_copies(setup), 3);
    pool_watch(setup->fixture.pool);
    assert_int_equal(count_copies(setup), 5);
    assert_int_equal(seen.creations, 0);
    assert_true(slow_drive_has(setup, "a1"));
}

static void a_copy_that_lags_outlasts_checkpoints(void **state)
{
    struct setup *setup = *state;
    start(setup, bit(SLOW));
    commit_names(setup, "a", 200);
    assert_in_range(seen.log_syncs[SLOW], 1, seen.log_syncs[0] / 3);
    assert_true(seen.log_syncs[0] > 200);
    assert_int_equal(count_copies(setup), DRIVES);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    assert_int_equal(seen.creations, 0);
    assert_true(slow_drive_has(setup, "a199"));
}

/* Returns in how many of the commits the first drive's log changed its size. */
static unsigned count_resizings(struct setup *setup, unsigned commits)
{
    unsigned count = 0;
    for (unsigned i = 0; i < commits; i++) {
        char prefix[16];
        const uint64_t size = setup_file(setup, 0, CATALOG_LOG)->size;
        snprintf(prefix, sizeof prefix, "%u.", i);
        commit_names(setup, prefix, 1);
        count += setup_file(setup, 0, CATALOG_LOG)->size != size;
    }
    return count;
}

static void small_commits_overwrite_the_log(void **state)
{
    struct setup *setup = *state;
    start(setup, 0);
    assert_int_equal(count_resizings(setup, 150), 1);
    assert_in_range(setup_file(setup, 0, CATALOG_LOG)->size, MIB, 2 * MIB);
    fixture_close(&setup->fixture);
    assert_int_equal(setup_file(setup, 0, CATALOG_LOG)->size, 256 * KIB);
}

static void a_log_takes_no_space_ahead_on_a_tight_disk(void **state)
{
    struct setup *setup = *state;
    start(setup, 0);
    setup->machine->drives[0]->capacity = setup->machine->drives[0]->used + 8 * MIB;
    pool_watch(setup->fixture.pool);
    commit_names(setup, "a", 20);
    assert_in_range(setup_file(setup, 0, CATALOG_LOG)->size, 256 * KIB, MIB - 1);
    assert_true(setup_file(setup, 1, CATALOG_LOG)->size > MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(an_idle_pool_sends_the_backlog_in_one_write),
        setup_test(closing_catches_a_copy_up),
        setup_test(slow_disks_are_waited_for_if_the_quorum_needs_them),
        setup_test(a_copy_that_lags_is_no_holder),
        setup_test(lag_shows_once_the_holders_are_too_few),
        setup_test(a_copy_that_lags_outlasts_checkpoints),
        setup_test(small_commits_overwrite_the_log),
        setup_test(a_log_takes_no_space_ahead_on_a_tight_disk),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
