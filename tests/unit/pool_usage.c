/* What `df` says while files come and go, on drives that nothing else uses. */
#include <stdio.h>

#include "tests/sim/setup.h"

enum {
    MIB = 1 << 20,
    PIECE = 100000,
    PIECES = 200,
    TOLERANCE = MIB / 2 /* for shard headers and the catalog */
};

static int forbid_changes(void *context, const struct call *call)
{
    (void)context;
    assert_true(call->kind < CALL_CREATE);
    return 0;
}

static void expect_now(struct stage *stage, const struct pool_usage *empty, uint64_t stored)
{
    stage->machine->before = forbid_changes;
    const struct pool_usage usage = pool_usage(stage->rig.pool);
    stage->machine->before = NULL;
    assert_int_equal(usage.total - usage.available, stored);
    assert_in_range(usage.total, empty->total - TOLERANCE, empty->total + TOLERANCE);
}

/* At once, and after each step by which the room really comes back. */
static void expect(struct stage *stage, const struct pool_usage *empty, uint64_t stored)
{
    expect_now(stage, empty, stored);
    assert_int_equal(files_commit(stage->rig.files), 0);
    expect_now(stage, empty, stored);
    while (reclaim_step(stage->rig.pool))
        expect_now(stage, empty, stored);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, 0));
    expect_now(stage, empty, stored);
    while (compact_step(stage->rig.pool, false) > 0)
        expect_now(stage, empty, stored);
}

static struct pool_usage create(struct stage *stage)
{
    stage_create(stage, 2, 1, 3);
    pool_watch(stage->rig.pool);
    pool_usage(stage->rig.pool);
    return pool_usage(stage->rig.pool);
}

static void put_pieces_and_remove_half(struct rig *rig)
{
    char name[16];
    for (unsigned i = 0; i < 2 * PIECES; i++) {
        snprintf(name, sizeof name, "%u", i % PIECES);
        if (i < PIECES)
            rig_put(rig, name, PIECE, i);
        else if (i % 2)
            assert_int_equal(files_remove(rig->files, ROOT_INODE, name, false), 0);
        if (i == PIECES - 1)
            assert_int_equal(files_commit(rig->files), 0);
    }
}

static void every_kind_of_deletion_shows_at_once(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    const struct pool_usage empty = create(stage);
    const uint64_t number = rig_put(rig, "a", 20 * MIB, 1);
    expect(stage, &empty, 20 * MIB);
    rig_write(rig, number, MIB, 3 * MIB, 2);
    expect(stage, &empty, 20 * MIB);
    assert_int_equal(files_allocate(rig->files, number, RANGE_CLEAR, 5 * MIB, 2 * MIB), 0);
    expect(stage, &empty, 18 * MIB);
    assert_int_equal(files_set(rig->files, number, SET_SIZE, &(struct inode){.size = 10 * MIB}), 0);
    expect(stage, &empty, 8 * MIB);
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "a", false), 0);
    expect(stage, &empty, 0);
    put_pieces_and_remove_half(rig);
    expect(stage, &empty, PIECES / 2 * PIECE);
}

static void bytes_that_files_share_count_once(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    const struct pool_usage empty = create(stage);
    const uint64_t source = rig_put(rig, "a", 20 * MIB, 1), target = rig_make(rig, "b");
    assert_int_equal(files_copy(rig->files, source, 0, target, 0, 20 * MIB), 20 * MIB);
    for (unsigned copies = 2; copies > 0; copies--) {
        const struct pool_usage usage = pool_usage(rig->pool);
        assert_int_equal(usage.used, copies * 20 * MIB);
        assert_in_range(usage.total, empty.total - TOLERANCE, empty.total + TOLERANCE);
        assert_in_range(usage.total - usage.available, 20 * MIB, 20 * MIB + TOLERANCE);
        assert_int_equal(files_remove(rig->files, ROOT_INODE, copies == 2 ? "a" : "b", false), 0);
    }
    expect(stage, &empty, 0);
}

static void the_dead_bytes_that_it_offers_can_be_reserved_and_written(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    create(stage);
    put_pieces_and_remove_half(rig);
    const uint64_t number = rig_make(rig, "filler");
    const uint64_t size = pool_usage(rig->pool).available / 100 * 97;
    assert_int_equal(files_allocate(rig->files, number, RANGE_RESERVE, 0, size), 0);
    rig_write(rig, number, 0, size, 1);
    assert_int_equal(files_commit(rig->files), 0);
    rig_expect(rig, "0", PIECE, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(every_kind_of_deletion_shows_at_once),
        stage_test(bytes_that_files_share_count_once),
        stage_test(the_dead_bytes_that_it_offers_can_be_reserved_and_written),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
