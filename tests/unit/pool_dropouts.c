/* Disks that drop out under data that is not committed yet, and come back to the same open pool. */
#include <errno.h>
#include <string.h>

#include "fs/files/move.h"
#include "fs/pool/internal.h"
#include "tests/sim/setup.h"

enum {
    MIB = 1 << 20,
    SMALL = MIB,
    LARGE = 24 * MIB, /* more than stays in memory, unless it replaces something */
    DRIVES = 6,
    THREE = 7,
    ALL = 63
};

static void drop(struct stage *stage, uint32_t drives, enum fate fate)
{
    for (unsigned i = 0; i < DRIVES; i++) {
        if (drives & bit(i))
            machine_unplug(stage->machine, i, fate);
    }
}

static void bring_back(struct stage *stage)
{
    pool_watch(stage->rig.pool);
    stage->machine->unplugged = 0;
    hooks.now_ms += 5000;
    pool_watch(stage->rig.pool);
}

static void drop_and_return(struct stage *stage, uint32_t drives, enum fate fate)
{
    drop(stage, drives, fate);
    assert_int_equal(files_commit(stage->rig.files), -EIO);
    bring_back(stage);
    assert_int_equal(files_commit(stage->rig.files), 0);
}

static void expect_with_full_parity(struct stage *stage, const char *name, size_t size,
                                    uint64_t seed)
{
    assert_int_equal(files_sync(stage->rig.files, rig_find(&stage->rig, name)), 0);
    assert_int_equal(rig_job_number(&stage->rig, "status", EXIT_CLEAN, "tolerance"), 2);
    stage_cut_power(stage);
    assert_true(stage_mount(stage, bit(4) | bit(5)));
    rig_expect(&stage->rig, name, size, seed);
}

struct trap {
    struct stage *stage;
    uint32_t drives;
    unsigned changes_left;
};

static int spring(void *context, const struct call *call)
{
    struct trap *trap = context;
    if (call->kind < CALL_CREATE || !trap->changes_left || --trap->changes_left)
        return 0;
    drop(trap->stage, trap->drives, FATE_DROPPED);
    return trap->drives & bit(call->drive) ? -EIO : 0;
}

static void a_move_that_fails_at_any_point_takes_nothing_away(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    const struct victims victims = {.count = 1, .numbers = {1}, .live = SMALL};
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "old", SMALL, 1);
    rig_close(rig);
    stage_save(stage);
    for (unsigned point = 1;; point += 2) {
        struct trap trap = {stage, point & 2 ? ALL : THREE, point};
        stage_restore(stage);
        assert_true(stage_mount(stage, 0));
        stage->machine->before = spring;
        stage->machine->context = &trap;
        const int error = files_empty(rig->files, &victims, &(struct mover){0});
        stage->machine->before = NULL;
        if (trap.changes_left) {
            assert_int_equal(error, 0);
            assert_true(point > 30);
            return;
        }
        bring_back(stage);
        rig_expect(rig, "old", SMALL, 1);
        assert_int_equal(files_commit(rig->files), 0);
        stage_put(stage, "new", 1000, 2);
        expect_with_full_parity(stage, "old", SMALL, 1);
    }
}

static void a_small_file_is_written_again_from_memory(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "old", SMALL, 2);
    rig_put(&stage->rig, "new", 3 * SMALL, 1);
    drop_and_return(stage, ALL, FATE_DROPPED);
    expect_with_full_parity(stage, "new", 3 * SMALL, 1);
}

static void a_large_file_is_written_again_from_what_the_disks_kept(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 4, 2, DRIVES);
    rig_put(&stage->rig, "new", LARGE, 1);
    drop_and_return(stage, THREE, FATE_KEPT);
    expect_with_full_parity(stage, "new", LARGE, 1);
}

static void an_overwrite_is_never_lost(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "a", LARGE, 1);
    rig_write(&stage->rig, rig_find(&stage->rig, "a"), 0, LARGE, 2);
    drop_and_return(stage, ALL, FATE_DROPPED);
    expect_with_full_parity(stage, "a", LARGE, 2);
}

static void an_overwrite_needs_no_room_for_a_second_copy(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "a", 2 * LARGE, 1);
    for (unsigned i = 0; i < DRIVES; i++)
        stage->machine->drives[i]->capacity = 32 * MIB;
    rig_write(rig, rig_find(rig, "a"), 0, 2 * LARGE, 2);
    drop_and_return(stage, THREE, FATE_KEPT);
    expect_with_full_parity(stage, "a", 2 * LARGE, 2);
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
static int discard(struct rig *rig, enum discard how)
{
    const uint64_t old = rig_find(rig, "old");
    struct inode inode = {0};
    if (how == UNLINK_WHILE_OPEN)
        assert_int_equal(files_lookup(rig->files, ROOT_INODE, "old", &inode), 0);
    switch (how) {
    case TRUNCATE:
        return files_set(rig->files, old, SET_SIZE, &inode);
    case PUNCH:
        return files_allocate(rig->files, old, RANGE_CLEAR, 0, 100);
    case CLONE_OVER:
        return (int)files_copy(rig->files, rig_find(rig, "other"), 0, old, 0, 100) - 100;
    case RENAME_OVER:
        return files_rename(rig->files, ROOT_INODE, "other", ROOT_INODE, "old", 0);
    case OVERWRITE:
        return (int)files_write(rig->files, old, "x", 1, 0, true) - 1;
    default:
        return files_remove(rig->files, ROOT_INODE, "old", false);
    }
}

static void create_old_and_other(struct stage *stage)
{
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "old", SMALL, 1);
    stage_put(stage, "other", 1000, 3);
}

static void data_that_may_replace_committed_bytes_is_never_lost(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create_old_and_other(stage);
    rig_close(rig);
    stage_save(stage);
    for (unsigned round = 0; round < 2 * DISCARDS; round++) {
        const bool writes_first = round & 1;
        stage_restore(stage);
        assert_true(stage_mount(stage, 0));
        if (writes_first)
            rig_put(rig, "new", LARGE, 2);
        assert_int_equal(discard(rig, (enum discard)(round / 2)), 0);
        if (!writes_first)
            rig_put(rig, "new", LARGE, 2);
        drop_and_return(stage, THREE, FATE_DROPPED);
        rig_expect(rig, "new", LARGE, 2);
    }
}

static void the_call_that_finds_data_lost_discards_nothing(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create_old_and_other(stage);
    rig_put(rig, "new", LARGE, 2);
    drop(stage, ALL, FATE_DROPPED);
    assert_int_equal(discard(rig, UNLINK), -EROFS);
    bring_back(stage);
    assert_int_equal(discard(rig, UNLINK), -EIO);
    assert_int_equal(
        files_copy(rig->files, rig_find(rig, "new"), 0, rig_find(rig, "old"), 0, LARGE), -EIO);
    assert_int_equal(files_commit(rig->files), 0);
    rig_expect(rig, "old", SMALL, 1);

    /* Its writer is told, though it never syncs. Writing it again mends it. */
    assert_int_equal(files_write(rig->files, rig_find(rig, "new"), "x", 1, LARGE, true), -EIO);
    rig_write(rig, rig_find(rig, "new"), 0, LARGE, 2);
    assert_int_equal(files_write(rig->files, rig_find(rig, "new"), "x", 1, LARGE, true), 1);
}

static void a_deletion_after_a_refused_rebuild_holds_nothing_up(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create_old_and_other(stage);
    rig_put(rig, "new", LARGE, 2);
    drop(stage, THREE, FATE_DROPPED);
    json_decref(rig_job(rig, "rebuild", -EIO));
    bring_back(stage);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "other", false), -EIO);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "other", false), 0);
    stage_put(stage, "later", SMALL, 5);
}

static void only_the_first_deletion_beside_a_writer_waits_for_a_commit(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create_old_and_other(stage);
    rig_put(rig, "first", LARGE, 2);
    assert_int_equal(discard(rig, UNLINK), 0);
    assert_int_equal(files_commit(rig->files), 0);
    const uint64_t commits = pager_stamp(pool_pager(rig->pool)).sequence;
    rig_put(rig, "second", LARGE, 4);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "other", false), 0);
    assert_int_equal(pager_stamp(pool_pager(rig->pool)).sequence, commits);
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
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create_old_and_other(stage);
    rig_put(rig, "new", LARGE, 2);
    stage->machine->before = refuse_syncs;
    assert_int_equal(discard(rig, UNLINK), 0);
    drop(stage, ALL, FATE_DROPPED);
    stage->machine->before = NULL;
    bring_back(stage);
    assert_int_equal(files_commit(rig->files), -EIO);
    assert_true(files_are_uncommittable(rig->files));
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(rig, "old", SMALL, 1);
}

static void nor_is_one_that_was_to_make_room_for_it(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "old", 2 * LARGE, 1);
    rig_put(rig, "new", LARGE, 2);
    drop(stage, THREE, FATE_KEPT);
    assert_int_equal(files_commit(rig->files), -EIO);
    bring_back(stage);
    stage->machine->before = refuse_shards;
    assert_int_equal(discard(rig, UNLINK), 0);
    assert_int_not_equal(files_commit(rig->files), 0);
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(rig, "old", 2 * LARGE, 1);
}

static void data_that_is_gone_costs_only_its_own_file(void **state)
{
    static uint8_t bytes[MIB];
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "old", SMALL, 1);
    const uint64_t small = rig_put(rig, "small", SMALL, 2), large = rig_put(rig, "large", LARGE, 3);
    drop_and_return(stage, ALL, FATE_DROPPED);
    assert_int_equal(files_read(rig->files, large, bytes, MIB, LARGE - 4 * MIB), -EIO);
    assert_int_equal(files_sync(rig->files, large), -EIO);
    assert_int_equal(files_sync(rig->files, small), 0);
    assert_int_equal(files_rename(rig->files, ROOT_INODE, "large", ROOT_INODE, "old", 0), -EIO);
    rig_expect(rig, "old", SMALL, 1);
    stage_put(stage, "later", SMALL, 4);
    json_t *status = rig_job(rig, "status", EXIT_UNREPAIRED);
    assert_int_equal(json_array_size(json_object_get(status, "lost_files")), 1);
    json_decref(status);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "large", false), 0);
    expect_with_full_parity(stage, "small", SMALL, 2);
}

static void even_a_deletion_is_refused_before_the_watch_has_noticed(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "a", SMALL, 1);
    drop(stage, THREE, FATE_KEPT);
    pool_usage(stage->rig.pool);
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "a", false), -EROFS);
    bring_back(stage);
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "a", false), 0);
    assert_int_equal(files_commit(stage->rig.files), 0);
}

static void a_file_that_was_closed_meanwhile_is_deleted_afterwards(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    struct inode inode;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "a", SMALL, 1);
    assert_int_equal(files_lookup(rig->files, ROOT_INODE, "a", &inode), 0);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "a", false), 0);
    drop(stage, THREE, FATE_KEPT);
    pool_watch(rig->pool);
    files_forget(rig->files, inode.number, 1);
    bring_back(stage);
    while (reclaim_step(rig->pool))
        continue;
    assert_int_equal(pool_usage(rig->pool).used, 0);
}

static void set_capacity_to_what_is_used(struct stage *stage)
{
    for (unsigned i = 0; i < DRIVES; i++)
        stage->machine->drives[i]->capacity = stage->machine->drives[i]->used;
}

static void a_deletion_makes_room_for_data_that_the_disks_refused(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    stage_create(stage, 4, 2, DRIVES);
    stage_put(stage, "doomed", LARGE, 1);
    rig_put(rig, "new", 100000, 2);
    set_capacity_to_what_is_used(stage);
    assert_int_equal(files_commit(rig->files), -ENOSPC);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "doomed", false), 0);
    assert_int_equal(files_commit(rig->files), 0);
    expect_with_full_parity(stage, "new", 100000, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_move_that_fails_at_any_point_takes_nothing_away),
        stage_test(a_small_file_is_written_again_from_memory),
        stage_test(a_large_file_is_written_again_from_what_the_disks_kept),
        stage_test(an_overwrite_is_never_lost),
        stage_test(an_overwrite_needs_no_room_for_a_second_copy),
        stage_test(data_that_may_replace_committed_bytes_is_never_lost),
        stage_test(the_call_that_finds_data_lost_discards_nothing),
        stage_test(a_deletion_after_a_refused_rebuild_holds_nothing_up),
        stage_test(only_the_first_deletion_beside_a_writer_waits_for_a_commit),
        stage_test(a_deletion_that_could_not_wait_is_not_committed_with_lost_data),
        stage_test(nor_is_one_that_was_to_make_room_for_it),
        stage_test(data_that_is_gone_costs_only_its_own_file),
        stage_test(even_a_deletion_is_refused_before_the_watch_has_noticed),
        stage_test(a_file_that_was_closed_meanwhile_is_deleted_afterwards),
        stage_test(a_deletion_makes_room_for_data_that_the_disks_refused),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
