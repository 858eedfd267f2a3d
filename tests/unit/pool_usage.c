/* What `df` says while files come and go, on drives that nothing else uses. */
#include <stdio.h>

#include "fs/repair/reclaim.h"
#include "fs/reshape/compact.h"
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

static void expect_now(struct setup *setup, const struct pool_usage *empty, uint64_t stored)
{
    setup->machine->before = forbid_changes;
    const struct pool_usage usage = pool_usage(setup->fixture.pool);
    setup->machine->before = NULL;
    assert_int_equal(usage.total - usage.available, stored);
    assert_in_range(usage.total, empty->total - TOLERANCE, empty->total + TOLERANCE);
}

/* Checks `df` at once, and after each step by which the space really comes back. */
static void expect(struct setup *setup, const struct pool_usage *empty, uint64_t stored)
{
    expect_now(setup, empty, stored);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    expect_now(setup, empty, stored);
    while (reclaim_step(setup->fixture.pool))
        expect_now(setup, empty, stored);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, 0));
    expect_now(setup, empty, stored);
    while (compact_step(setup->fixture.pool, false) > 0)
        expect_now(setup, empty, stored);
}

static struct pool_usage create(struct setup *setup)
{
    setup_create(setup, 2, 1, 3);
    pool_watch(setup->fixture.pool);
    pool_usage(setup->fixture.pool);
    return pool_usage(setup->fixture.pool);
}

static void put_pieces_and_remove_half(struct fixture *fixture)
{
    char name[16];
    for (unsigned i = 0; i < 2 * PIECES; i++) {
        snprintf(name, sizeof name, "%u", i % PIECES);
        if (i < PIECES)
            fixture_put(fixture, name, PIECE, i);
        else if (i % 2)
            assert_int_equal(files_remove(fixture->files, ROOT_INODE, name, false), 0);
        if (i == PIECES - 1)
            assert_int_equal(files_commit(fixture->files), 0);
    }
}

static void every_kind_of_deletion_shows_at_once(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    const struct pool_usage empty = create(setup);
    const uint64_t number = fixture_put(fixture, "a", 20 * MIB, 1);
    expect(setup, &empty, 20 * MIB);
    fixture_write(fixture, number, MIB, 3 * MIB, 2);
    expect(setup, &empty, 20 * MIB);
    assert_int_equal(files_allocate(fixture->files, number, RANGE_CLEAR, 5 * MIB, 2 * MIB), 0);
    expect(setup, &empty, 18 * MIB);
    assert_int_equal(files_set(fixture->files, number, SET_SIZE, &(struct inode){.size = 10 * MIB}),
                     0);
    expect(setup, &empty, 8 * MIB);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "a", false), 0);
    expect(setup, &empty, 0);
    put_pieces_and_remove_half(fixture);
    expect(setup, &empty, PIECES / 2 * PIECE);
}

static void bytes_that_files_share_count_once(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    const struct pool_usage empty = create(setup);
    const uint64_t source = fixture_put(fixture, "a", 20 * MIB, 1),
                   target = fixture_make(fixture, "b");
    assert_int_equal(files_copy(fixture->files, source, 0, target, 0, 20 * MIB), 20 * MIB);
    for (unsigned copies = 2; copies > 0; copies--) {
        const struct pool_usage usage = pool_usage(fixture->pool);
        assert_int_equal(usage.used, copies * 20 * MIB);
        assert_in_range(usage.total, empty.total - TOLERANCE, empty.total + TOLERANCE);
        assert_in_range(usage.total - usage.available, 20 * MIB, 20 * MIB + TOLERANCE);
        assert_int_equal(files_remove(fixture->files, ROOT_INODE, copies == 2 ? "a" : "b", false),
                         0);
    }
    expect(setup, &empty, 0);
}

static void dead_bytes_that_df_offers_can_be_reserved_and_written(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    create(setup);
    put_pieces_and_remove_half(fixture);
    const uint64_t number = fixture_make(fixture, "filler");
    const uint64_t size = pool_usage(fixture->pool).available / 100 * 97;
    assert_int_equal(files_allocate(fixture->files, number, RANGE_RESERVE, 0, size), 0);
    fixture_write(fixture, number, 0, size, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    fixture_expect(fixture, "0", PIECE, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(every_kind_of_deletion_shows_at_once),
        setup_test(bytes_that_files_share_count_once),
        setup_test(dead_bytes_that_df_offers_can_be_reserved_and_written),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
