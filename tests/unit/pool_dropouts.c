/* Disks that drop out under data that is not committed yet, and come back to the same open pool. */
#include <errno.h>
#include <string.h>

#include "fs/files/move.h"
#include "fs/pool/pool.h"
#include "fs/repair/reclaim.h"
#include "tests/sim/setup.h"

enum {
    MIB = 1 << 20,
    SMALL = MIB,
    LARGE = 24 * MIB, /* more than stays in memory, unless it replaces something */
    DRIVES = 6,
    THREE = 7,
    ALL = 63
};

static void drop(struct setup *setup, uint32_t drives, enum fate fate)
{
    for (unsigned i = 0; i < DRIVES; i++) {
        if (drives & bit(i))
            machine_unplug(setup->machine, i, fate);
    }
}

static void bring_back(struct setup *setup)
{
    pool_watch(setup->fixture.pool);
    setup->machine->unplugged = 0;
    hooks.now_ms += 5000;
    pool_watch(setup->fixture.pool);
}

static void drop_and_return(struct setup *setup, uint32_t drives, enum fate fate)
{
    drop(setup, drives, fate);
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    bring_back(setup);
    assert_int_equal(files_commit(setup->fixture.files), 0);
}

static void expect_with_full_parity(struct setup *setup, const char *name, size_t size,
                                    uint64_t seed)
{
    assert_int_equal(files_sync(setup->fixture.files, fixture_find(&setup->fixture, name)), 0);
    assert_int_equal(fixture_job_number(&setup->fixture, "status", EXIT_CLEAN, "tolerance"), 2);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, bit(4) | bit(5)));
    fixture_expect(&setup->fixture, name, size, seed);
}

struct trap {
    struct setup *setup;
    uint32_t drives;
    unsigned changes_left;
};

static int drop_when_due(void *context, const struct call *call)
{
    struct trap *trap = context;
    if (call->kind < CALL_CREATE || !trap->changes_left || --trap->changes_left)
        return 0;
    drop(trap->setup, trap->drives, FATE_DROPPED);
    return trap->drives & bit(call->drive) ? -EIO : 0;
}

static void a_move_that_fails_at_any_point_takes_nothing_away(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    const struct victims victims = {.count = 1, .numbers = {1}, .live = SMALL};
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 1);
    fixture_close(fixture);
    setup_save(setup);
    for (unsigned point = 1;; point += 2) {
        struct trap trap = {setup, point & 2 ? ALL : THREE, point};
        setup_restore(setup);
        assert_true(setup_mount(setup, 0));
        setup->machine->before = drop_when_due;
        setup->machine->context = &trap;
        const int error = files_empty(fixture->files, &victims, &(struct mover){0});
        setup->machine->before = NULL;
        if (trap.changes_left) {
            assert_int_equal(error, 0);
            assert_true(point > 30);
            return;
        }
        bring_back(setup);
        fixture_expect(fixture, "old", SMALL, 1);
        assert_int_equal(files_commit(fixture->files), 0);
        setup_put(setup, "new", 1000, 2);
        expect_with_full_parity(setup, "old", SMALL, 1);
    }
}

static void a_small_file_is_written_again_from_memory(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 2);
    fixture_put(&setup->fixture, "new", 3 * SMALL, 1);
    drop_and_return(setup, ALL, FATE_DROPPED);
    expect_with_full_parity(setup, "new", 3 * SMALL, 1);
}

static void a_large_file_is_written_again_from_what_the_disks_kept(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 4, 2, DRIVES);
    fixture_put(&setup->fixture, "new", LARGE, 1);
    drop_and_return(setup, THREE, FATE_KEPT);
    expect_with_full_parity(setup, "new", LARGE, 1);
}

static void an_overwrite_is_never_lost(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "a", LARGE, 1);
    fixture_write(&setup->fixture, fixture_find(&setup->fixture, "a"), 0, LARGE, 2);
    drop_and_return(setup, ALL, FATE_DROPPED);
    expect_with_full_parity(setup, "a", LARGE, 2);
}

static void an_overwrite_needs_no_space_for_a_second_copy(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "a", 2 * LARGE, 1);
    for (unsigned i = 0; i < DRIVES; i++)
        setup->machine->drives[i]->capacity = 32 * MIB;
    fixture_write(fixture, fixture_find(fixture, "a"), 0, 2 * LARGE, 2);
    drop_and_return(setup, THREE, FATE_KEPT);
    expect_with_full_parity(setup, "a", 2 * LARGE, 2);
}

enum discard {
    TRUNCATE,
    UNLINK,
    UNLINK_WHILE_OPEN,
    PUNCH,
    CLONE_OVER,
    RENAME_OVER,
    OVERWRITE,
    DISCARDS
};

/* Takes committed bytes from "old". */
static int discard(struct fixture *fixture, enum discard how)
{
    const uint64_t old = fixture_find(fixture, "old");
    struct inode inode = {0};
    if (how == UNLINK_WHILE_OPEN)
        assert_int_equal(files_lookup(fixture->files, ROOT_INODE, "old", &inode), 0);
    switch (how) {
    case TRUNCATE:
        return files_set(fixture->files, old, SET_SIZE, &inode);
    case PUNCH:
        return files_allocate(fixture->files, old, RANGE_CLEAR, 0, 100);
    case CLONE_OVER:
        return (int)files_copy(fixture->files, fixture_find(fixture, "other"), 0, old, 0, 100) -
               100;
    case RENAME_OVER:
        return files_rename(fixture->files, ROOT_INODE, "other", ROOT_INODE, "old", 0);
    case OVERWRITE:
        return (int)files_write(fixture->files, old, "x", 1, 0, true) - 1;
    default:
        return files_remove(fixture->files, ROOT_INODE, "old", false);
    }
}

static void create_old_and_other(struct setup *setup)
{
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 1);
    setup_put(setup, "other", 1000, 3);
}

static void data_that_may_replace_committed_bytes_is_never_lost(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    fixture_close(fixture);
    setup_save(setup);
    for (unsigned round = 0; round < 2 * DISCARDS; round++) {
        const bool writes_first = round & 1;
        setup_restore(setup);
        assert_true(setup_mount(setup, 0));
        if (writes_first)
            fixture_put(fixture, "new", LARGE, 2);
        assert_int_equal(discard(fixture, (enum discard)(round / 2)), 0);
        if (!writes_first)
            fixture_put(fixture, "new", LARGE, 2);
        drop_and_return(setup, THREE, FATE_DROPPED);
        fixture_expect(fixture, "new", LARGE, 2);
    }
}

static void the_call_that_finds_data_lost_discards_nothing(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    fixture_put(fixture, "new", LARGE, 2);
    drop(setup, ALL, FATE_DROPPED);
    assert_int_equal(discard(fixture, UNLINK), -EROFS);
    bring_back(setup);
    assert_int_equal(discard(fixture, UNLINK), -EIO);
    assert_int_equal(files_copy(fixture->files, fixture_find(fixture, "new"), 0,
                                fixture_find(fixture, "old"), 0, LARGE),
                     -EIO);
    assert_int_equal(files_commit(fixture->files), 0);
    fixture_expect(fixture, "old", SMALL, 1);

    /* The file's writer gets an error, though it never syncs. Rewriting the file clears it. */
    assert_int_equal(files_write(fixture->files, fixture_find(fixture, "new"), "x", 1, LARGE, true),
                     -EIO);
    fixture_write(fixture, fixture_find(fixture, "new"), 0, LARGE, 2);
    assert_int_equal(files_write(fixture->files, fixture_find(fixture, "new"), "x", 1, LARGE, true),
                     1);
}

static void a_deletion_after_a_refused_rebuild_holds_nothing_up(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    fixture_put(fixture, "new", LARGE, 2);
    drop(setup, THREE, FATE_DROPPED);
    json_decref(fixture_job(fixture, "rebuild", -EIO));
    bring_back(setup);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "other", false), -EIO);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "other", false), 0);
    setup_put(setup, "later", SMALL, 5);
}

static void only_the_first_deletion_beside_a_writer_waits_for_a_commit(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    fixture_put(fixture, "first", LARGE, 2);
    assert_int_equal(discard(fixture, UNLINK), 0);
    assert_int_equal(files_commit(fixture->files), 0);
    const uint64_t commits = pager_stamp(pool_pager(fixture->pool)).sequence;
    fixture_put(fixture, "second", LARGE, 4);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "other", false), 0);
    assert_int_equal(pager_stamp(pool_pager(fixture->pool)).sequence, commits);
}

static int refuse_syncs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_SYNC ? -ENOSPC : 0;
}

static int refuse_shards(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_CREATE && !strcmp(call->name, SHARDS_FOLDER) ? -ENOSPC : 0;
}

static void a_deletion_that_could_not_wait_is_not_committed_with_lost_data(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    fixture_put(fixture, "new", LARGE, 2);
    setup->machine->before = refuse_syncs;
    assert_int_equal(discard(fixture, UNLINK), 0);
    drop(setup, ALL, FATE_DROPPED);
    setup->machine->before = NULL;
    bring_back(setup);
    assert_int_equal(files_commit(fixture->files), -EIO);
    assert_true(files_are_uncommittable(fixture->files));
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(fixture, "old", SMALL, 1);
}

static void a_deletion_that_was_to_free_space_is_not_committed_with_lost_data(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", 2 * LARGE, 1);
    fixture_put(fixture, "new", LARGE, 2);
    drop(setup, THREE, FATE_KEPT);
    assert_int_equal(files_commit(fixture->files), -EIO);
    bring_back(setup);
    setup->machine->before = refuse_shards;
    assert_int_equal(discard(fixture, UNLINK), 0);
    assert_int_not_equal(files_commit(fixture->files), 0);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(fixture, "old", 2 * LARGE, 1);
}

static void append_a_byte(void *context)
{
    struct fixture *fixture = context;
    const ssize_t result =
        files_write(fixture->files, fixture_find(fixture, "large"), "x", 1, LARGE, true);
    assert_true(result == 1 || result == -EIO);
}

static void a_write_during_the_commit_that_finds_a_loss_does_not_hide_it(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 1);
    const uint64_t large = fixture_put(fixture, "large", LARGE, 3);
    drop(setup, ALL, FATE_DROPPED);
    assert_int_equal(files_commit(fixture->files), -EIO);
    hooks.context = fixture;
    hooks.before_round = append_a_byte;
    bring_back(setup);
    assert_int_equal(files_commit(fixture->files), 0);
    hooks.before_round = NULL;
    assert_int_equal(files_sync(fixture->files, large), -EIO);
    assert_int_equal(files_rename(fixture->files, ROOT_INODE, "large", ROOT_INODE, "old", 0), -EIO);
    fixture_expect(fixture, "old", SMALL, 1);
}

static void data_that_is_gone_costs_only_its_own_file(void **state)
{
    static uint8_t bytes[MIB];
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "old", SMALL, 1);
    const uint64_t small = fixture_put(fixture, "small", SMALL, 2),
                   large = fixture_put(fixture, "large", LARGE, 3);
    drop_and_return(setup, ALL, FATE_DROPPED);
    assert_int_equal(files_read(fixture->files, large, bytes, MIB, LARGE - 4 * MIB), -EIO);
    assert_int_equal(files_sync(fixture->files, large), -EIO);
    assert_int_equal(files_sync(fixture->files, small), 0);
    assert_int_equal(files_rename(fixture->files, ROOT_INODE, "large", ROOT_INODE, "old", 0), -EIO);
    fixture_expect(fixture, "old", SMALL, 1);
    setup_put(setup, "later", SMALL, 4);
    json_t *status = fixture_job(fixture, "status", EXIT_UNREPAIRED);
    assert_int_equal(json_array_size(json_object_get(status, "lost_files")), 1);
    json_decref(status);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "large", false), 0);
    expect_with_full_parity(setup, "small", SMALL, 2);
}

static int refuse_logs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_WRITE && !strcmp(call->name, CATALOG_LOG) ? -ENOSPC : 0;
}

static int drop_at_log(void *context, const struct call *call)
{
    struct setup *setup = context;
    if (!refuse_logs(NULL, call))
        return 0;
    setup->machine->before = NULL;
    drop(setup, THREE, FATE_KEPT);
    return THREE & bit(call->drive) ? -EIO : 0;
}

static void create_temporary_and_large(struct setup *setup)
{
    create_old_and_other(setup);
    setup->machine->context = setup;
    fixture_put(&setup->fixture, "temporary", 1000, 7);
    fixture_put(&setup->fixture, "new", LARGE, 2);
}

static void expect_commits_to_go_on(struct setup *setup)
{
    bring_back(setup);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "new", false), 0);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "old", SMALL, 1);
    assert_false(setup_has(setup, "temporary") || setup_has(setup, "new"));
}

static void a_loss_that_meets_full_logs_bars_no_later_commit(void **state)
{
    struct setup *setup = *state;
    create_temporary_and_large(setup);
    drop(setup, THREE, FATE_DROPPED);
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    bring_back(setup);
    setup->machine->before = refuse_logs;
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "temporary", false), 0);
    assert_int_equal(files_commit_error(setup->fixture.files), -ENOSPC);
    setup->machine->before = NULL;
    expect_commits_to_go_on(setup);
}

static void a_loss_that_meets_a_second_outage_bars_no_later_commit(void **state)
{
    struct setup *setup = *state;
    create_temporary_and_large(setup);
    setup->machine->before = refuse_syncs;
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "temporary", false), 0);
    assert_int_equal(files_commit(setup->fixture.files), -ENOSPC);
    drop(setup, ALL, FATE_DROPPED);
    setup->machine->before = NULL;
    bring_back(setup);
    setup->machine->before = drop_at_log;
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    assert_null(setup->machine->before);
    expect_commits_to_go_on(setup);
}

static void a_loss_makes_no_other_file_search_the_catalog(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create_old_and_other(setup);
    const uint64_t large = fixture_put(fixture, "new", LARGE, 2);
    drop_and_return(setup, ALL, FATE_DROPPED);
    const uint64_t old = fixture_find(fixture, "old"), searches = hooks.extent_searches;
    assert_int_equal(files_write(fixture->files, old, "x", 1, SMALL, true), 1);
    assert_int_equal(hooks.extent_searches, searches);
    assert_int_equal(files_write(fixture->files, large, "x", 1, LARGE, true), -EIO);
    assert_true(hooks.extent_searches > searches);
}

static void even_a_deletion_is_refused_before_the_watch_has_noticed(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "a", SMALL, 1);
    drop(setup, THREE, FATE_KEPT);
    pool_usage(setup->fixture.pool);
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "a", false), -EROFS);
    bring_back(setup);
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "a", false), 0);
    assert_int_equal(files_commit(setup->fixture.files), 0);
}

static void a_file_that_was_closed_meanwhile_is_deleted_afterwards(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    struct inode inode;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "a", SMALL, 1);
    assert_int_equal(files_lookup(fixture->files, ROOT_INODE, "a", &inode), 0);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "a", false), 0);
    drop(setup, THREE, FATE_KEPT);
    pool_watch(fixture->pool);
    files_forget(fixture->files, inode.number, 1);
    bring_back(setup);
    while (reclaim_step(fixture->pool))
        continue;
    assert_int_equal(pool_usage(fixture->pool).used, 0);
}

static void set_capacity_to_what_is_used(struct setup *setup)
{
    for (unsigned i = 0; i < DRIVES; i++)
        setup->machine->drives[i]->capacity = setup->machine->drives[i]->used;
}

static void a_deletion_frees_space_for_data_that_the_disks_refused(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    setup_create(setup, 4, 2, DRIVES);
    setup_put(setup, "doomed", LARGE, 1);
    fixture_put(fixture, "new", 100000, 2);
    set_capacity_to_what_is_used(setup);
    assert_int_equal(files_commit(fixture->files), -ENOSPC);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "doomed", false), 0);
    assert_int_equal(files_commit(fixture->files), 0);
    expect_with_full_parity(setup, "new", 100000, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(a_move_that_fails_at_any_point_takes_nothing_away),
        setup_test(a_small_file_is_written_again_from_memory),
        setup_test(a_large_file_is_written_again_from_what_the_disks_kept),
        setup_test(an_overwrite_is_never_lost),
        setup_test(an_overwrite_needs_no_space_for_a_second_copy),
        setup_test(data_that_may_replace_committed_bytes_is_never_lost),
        setup_test(the_call_that_finds_data_lost_discards_nothing),
        setup_test(a_deletion_after_a_refused_rebuild_holds_nothing_up),
        setup_test(only_the_first_deletion_beside_a_writer_waits_for_a_commit),
        setup_test(a_deletion_that_could_not_wait_is_not_committed_with_lost_data),
        setup_test(a_deletion_that_was_to_free_space_is_not_committed_with_lost_data),
        setup_test(a_write_during_the_commit_that_finds_a_loss_does_not_hide_it),
        setup_test(data_that_is_gone_costs_only_its_own_file),
        setup_test(a_loss_that_meets_full_logs_bars_no_later_commit),
        setup_test(a_loss_that_meets_a_second_outage_bars_no_later_commit),
        setup_test(a_loss_makes_no_other_file_search_the_catalog),
        setup_test(even_a_deletion_is_refused_before_the_watch_has_noticed),
        setup_test(a_file_that_was_closed_meanwhile_is_deleted_afterwards),
        setup_test(a_deletion_frees_space_for_data_that_the_disks_refused),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
