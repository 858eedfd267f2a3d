/* Which files the defragmenter moves and when, on drives in memory and by a clock that we set. */
#include <errno.h>
#include <string.h>

#include "fs/files/move.h"
#include "fs/pool/job.h"
#include "fs/reshape/compact.h"
#include "fs/reshape/defrag.h"
#include "tests/sim/setup.h"

enum {
    KIB = 1 << 10,
    MIB = 1 << 20,
    PIECE = 64 * KIB,
    SIZE = 4 * MIB,
    SEED = 7,
    SECOND = 1000,
    MINUTE = 60 * SECOND,
    HOUR = 60 * MINUTE,
    FEW_JUMPS = 2 /* segments on these small drives hold 8 MiB */
};

static struct setup *setup;
static struct fixture *fixture;
static struct defrag *defrag;

static int begin(void **state)
{
    setup_begin(state);
    setup = *state;
    fixture = &setup->fixture;
    setup_create(setup, 4, 2, 6);
    pool_watch(fixture->pool);
    return defrag_new(fixture->pool, &defrag);
}

static int end(void **state)
{
    defrag_free(defrag);
    return setup_end(state);
}

static void remount(uint32_t away)
{
    defrag_free(defrag);
    fixture_close(fixture);
    assert_true(setup_mount(setup, away));
    pool_watch(fixture->pool);
    assert_int_equal(defrag_new(fixture->pool, &defrag), 0);
}

static void commit(void)
{
    assert_int_equal(files_commit(fixture->files), 0);
}

/* Writes steps [first, last) of a fixed shuffle of the pieces in `size` bytes, a power of two. */
static void download(uint64_t number, uint64_t offset, size_t size, size_t first, size_t last)
{
    for (size_t i = first; i < last; i++)
        fixture_write(fixture, number, offset + (i * 37 + 5) % (size / PIECE) * PIECE, PIECE, SEED);
    commit();
}

static uint64_t put_shuffled(const char *name, size_t size)
{
    const uint64_t number = fixture_make(fixture, name);
    download(number, 0, size, 0, size / PIECE);
    return number;
}

static uint64_t clone_of(uint64_t source, const char *name)
{
    const uint64_t number = fixture_make(fixture, name);
    assert_true(files_copy(fixture->files, source, 0, number, 0, INT32_MAX) > 0);
    return number;
}

struct layout {
    size_t count;
    struct extent of[1024];
    size_t jumps; /* to anywhere but a little further on in the same segment */
};

static struct layout layout_of(uint64_t number)
{
    struct layout layout = {0};
    struct catalog *catalog = pool_catalog(fixture->pool);
    catalog_lock(catalog);
    const int count = extents_of_file(catalog, number, 0, INT64_MAX, layout.of, COUNT(layout.of));
    assert_in_range(catalog_unlock(catalog, count), 0, COUNT(layout.of) - 1);
    layout.count = (size_t)count;
    for (size_t i = 1; i < layout.count; i++) {
        const struct extent *last = &layout.of[i - 1], *next = &layout.of[i];
        layout.jumps += next->segment != last->segment ||
                        next->position - (last->position + last->length) >= PIECE;
    }
    return layout;
}

static void expect_in_order(uint64_t number)
{
    assert_in_range(layout_of(number).jumps, 0, FEW_JUMPS);
}

static int step(void)
{
    uint64_t rest = 0;
    const int result = defrag_step(defrag, &rest);
    hooks.now_ms += rest;
    return result;
}

/* Lets time pass, and does all that is then due. Returns about how much file data it moved. */
static uint64_t after(uint64_t ms)
{
    const uint64_t before = setup->machine->shard_bytes;
    hooks.now_ms += ms;
    for (int result, steps = 0; (result = step()); steps++) {
        assert_int_equal(result, 1);
        assert_true(steps < 100);
    }
    commit();
    return (setup->machine->shard_bytes - before) / 6 * 4;
}

static void expect_about(uint64_t moved, uint64_t bytes)
{
    assert_in_range(moved, bytes, bytes + bytes / 16);
}

/* Someone uses the pool, so its drives are awake. */
static void use_pool(uint64_t number)
{
    char byte;
    assert_int_equal(files_read(fixture->files, number, &byte, 1, 0), 1);
}

static uint64_t compact(void)
{
    return fixture_job_number(fixture, "compact", EXIT_CLEAN, "bytes_moved");
}

/* ---- What moves ---- */

static void a_finished_download_is_put_in_order(void **state)
{
    (void)state;
    struct inode old, new;
    const uint64_t number = fixture_make(fixture, "file");
    assert_int_equal(
        files_allocate(fixture->files, number, RANGE_RESERVE | RANGE_EXTEND, 0, 32 * MIB), 0);
    for (size_t i = 0; i < 512; i += 64)
        download(number, 0, 32 * MIB, i, i + 64);
    assert_int_equal(files_get(fixture->files, number, &old), 0);
    assert_true(layout_of(number).jumps > 500);
    assert_int_equal(after(2 * SECOND), 0);

    expect_about(after(2 * SECOND), 32 * MIB);
    assert_in_range(layout_of(number).jumps, 0, 4);
    assert_false(defrag_is_under_way(defrag));
    assert_int_equal(files_get(fixture->files, number, &new), 0);
    assert_memory_equal(&old.mtime, &new.mtime, sizeof old.mtime);
    assert_memory_equal(&old.ctime, &new.ctime, sizeof old.ctime);
    assert_int_equal(new.size, old.size);
    assert_int_equal(new.stored, old.stored);
    fixture_expect(fixture, "file", 32 * MIB, SEED);
    assert_int_equal(after(MINUTE), 0);
    assert_int_equal(compact(), 0);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void files_in_order_or_in_large_pieces_stay(void **state)
{
    (void)state;
    const uint64_t plain = fixture_make(fixture, "plain"), coarse = fixture_make(fixture, "coarse");
    for (uint64_t at = 0; at < SIZE; at += PIECE) {
        fixture_write(fixture, plain, at, PIECE, SEED);
        commit();
    }
    for (uint64_t at = 24 * MIB; at; at -= 2 * MIB)
        fixture_write(fixture, coarse, at - 2 * MIB, 2 * MIB, SEED);
    commit();
    fixture_expect(fixture, "plain", SIZE, SEED);
    fixture_expect(fixture, "coarse", 24 * MIB, SEED);
    assert_int_equal(after(5 * MINUTE), 0);
}

static void only_the_fragmented_part_moves(void **state)
{
    (void)state;
    const uint64_t number = fixture_put(fixture, "file", 18 * MIB, SEED);
    download(number, 18 * MIB, SIZE, 0, SIZE / PIECE);
    fixture_write(fixture, number, 22 * MIB, 20 * MIB, SEED);
    commit();
    const struct layout old = layout_of(number);
    assert_in_range(after(5 * SECOND), SIZE, 2 * SIZE + SIZE / 16);
    const struct layout new = layout_of(number);
    assert_in_range(new.jumps, 0, 8);
    assert_memory_equal(&new.of[0], &old.of[0], 2 * sizeof old.of[0]);
    assert_memory_equal(&new.of[new.count - 2], &old.of[old.count - 2], 2 * sizeof old.of[0]);
    fixture_expect(fixture, "file", 42 * MIB, SEED);
}

static void clones_follow_and_stay_shared(void **state)
{
    (void)state;
    const uint64_t number = put_shuffled("file", SIZE), clone = clone_of(number, "clone");
    commit();
    expect_about(after(5 * SECOND), SIZE);
    const struct layout ours = layout_of(number), theirs = layout_of(clone);
    expect_in_order(number);
    assert_int_equal(ours.count, theirs.count);
    for (size_t i = 0; i < ours.count; i++) {
        assert_int_equal(ours.of[i].segment, theirs.of[i].segment);
        assert_int_equal(ours.of[i].position, theirs.of[i].position);
    }
    fixture_expect(fixture, "clone", SIZE, SEED);
}

/* Else each read of one would scatter the other. */
static void bytes_that_are_shared_in_another_order_stay(void **state)
{
    (void)state;
    static uint8_t bytes[SIZE];
    const uint64_t plain = fixture_put(fixture, "plain", SIZE, SEED);
    const uint64_t reversed = fixture_make(fixture, "reversed");
    const uint64_t repeated = fixture_put(fixture, "repeated", PIECE, SEED);
    for (uint64_t at = 0; at < SIZE; at += PIECE) {
        assert_int_equal(files_copy(fixture->files, plain, at, reversed, SIZE - PIECE - at, PIECE),
                         PIECE);
        if (at < SIZE / 2)
            assert_int_equal(files_copy(fixture->files, repeated, 0, repeated, at + PIECE, PIECE),
                             PIECE);
    }
    commit();
    assert_int_equal(files_read(fixture->files, reversed, bytes, SIZE, 0), SIZE);
    assert_int_equal(files_read(fixture->files, repeated, bytes, SIZE, 0), SIZE / 2 + PIECE);
    assert_int_equal(after(5 * MINUTE), 0);
    assert_int_equal(compact(), 0);
}

static void a_read_in_order_nominates_what_an_earlier_mount_left(void **state)
{
    (void)state;
    static uint8_t bytes[MIB];
    const uint64_t number = put_shuffled("file", 32 * MIB);
    remount(0);
    assert_int_equal(after(MINUTE), 0);
    for (uint64_t i = 0; i < 200; i++)
        assert_int_equal(
            files_read(fixture->files, number, bytes, PIECE, noise_at(SEED, i) % 512 * PIECE),
            PIECE);
    assert_int_equal(after(MINUTE), 0);
    /* The kernel's requests overtake each other. */
    for (uint64_t i = 0; i < 32; i++)
        assert_int_equal(files_read(fixture->files, number, bytes, MIB, (i ^ 3) * MIB), MIB);
    assert_int_equal(after(SECOND), 0);
    expect_about(after(5 * SECOND), 32 * MIB);
    assert_in_range(layout_of(number).jumps, 0, 4);
}

/* Compaction leaves this when it empties a download's segments one after another. */
static void two_halves_in_order_that_interleave_are_joined(void **state)
{
    (void)state;
    const uint64_t number = fixture_make(fixture, "file");
    for (uint64_t half = 0; half < 2; half++) {
        for (uint64_t at = half * PIECE; at < SIZE; at += 2 * PIECE)
            fixture_write(fixture, number, at, PIECE, SEED);
    }
    commit();
    /* The first piece was written in order. */
    expect_about(after(5 * SECOND), SIZE - PIECE);
    expect_in_order(number);
}

static void compact_takes_files_that_nobody_has_read(void **state)
{
    (void)state;
    const uint64_t numbers[] = {put_shuffled("a", SIZE), put_shuffled("b", SIZE)};
    remount(0);
    assert_int_equal(compact(), 2 * SIZE);
    expect_in_order(numbers[0]);
    expect_in_order(numbers[1]);
    assert_int_equal(compact(), 0);
    fixture_expect(fixture, "b", SIZE, SEED);
}

static void compaction_keeps_files_in_order(void **state)
{
    (void)state;
    const char *const names[] = {"a", "junk", "b", "more junk", "c"};
    uint64_t numbers[COUNT(names)];
    for (size_t i = 0; i < COUNT(names); i++) {
        numbers[i] = put_shuffled(names[i], SIZE);
        expect_about(after(5 * SECOND), SIZE);
    }
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, names[1], false), 0);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, names[3], false), 0);
    commit();
    assert_int_equal(compact_step(fixture->pool, false), 1);
    compact();
    for (size_t i = 0; i < COUNT(names); i += 2) {
        expect_in_order(numbers[i]);
        fixture_expect(fixture, names[i], SIZE, SEED);
    }
}

/* ---- What is still being written ---- */

static void a_download_that_pauses_moves_once(void **state)
{
    (void)state;
    const uint64_t number = fixture_make(fixture, "file");
    for (size_t i = 0; i < 48; i += 16) {
        download(number, 0, SIZE, i, i + 16);
        assert_int_equal(after(3 * MINUTE), 0);
    }
    download(number, 0, SIZE, 48, 64);
    expect_about(after(5 * SECOND), SIZE);
}

static void an_abandoned_download_keeps_its_holes(void **state)
{
    (void)state;
    const uint64_t number = fixture_make(fixture, "file");
    download(number, 0, SIZE, 0, 32);
    const struct layout old = layout_of(number);
    expect_about(after(5 * MINUTE), SIZE / 2);
    expect_in_order(number);
    for (size_t i = 0; i < old.count; i++) {
        const uint64_t end = old.of[i].offset + old.of[i].length;
        if (i + 1 < old.count && old.of[i + 1].offset > end) {
            assert_int_equal(files_seek(fixture->files, number, old.of[i].offset, true), end);
            assert_int_equal(files_seek(fixture->files, number, end, false), old.of[i + 1].offset);
        }
    }
    download(number, 0, SIZE, 32, 64);
    fixture_expect(fixture, "file", SIZE, SEED);
}

static void a_few_overwrites_move_nothing_unasked(void **state)
{
    (void)state;
    const uint64_t number = fixture_put(fixture, "file", SIZE, SEED);
    for (uint64_t i = 0; i < 64; i++)
        fixture_write(fixture, number, i * 37 % 64 * PIECE + 8 * KIB, 4 * KIB, SEED);
    commit();
    fixture_expect(fixture, "file", SIZE, SEED);
    assert_true(layout_of(number).jumps > 100);
    assert_int_equal(after(5 * MINUTE), 0);
    assert_int_equal(compact(), SIZE);
    expect_in_order(number);
}

static void a_database_moves_at_most_four_times_what_is_written(void **state)
{
    (void)state;
    const uint64_t number = fixture_put(fixture, "file", SIZE, SEED);
    uint64_t written = 0, moved = 0;
    for (uint64_t round = 0; round < 24; round++) {
        for (uint64_t i = 0; i < 12; i++, written += 16 * KIB)
            fixture_write(fixture, number, noise_at(round, i) % 256 * 16 * KIB, 16 * KIB, SEED);
        commit();
        hooks.now_ms += 24 * HOUR;
        fixture_expect(fixture, "file", SIZE, SEED);
        moved += after(MINUTE);
        assert_true(moved <= 4 * written);
    }
    assert_true(moved >= 2 * SIZE);
}

static void a_file_that_fragments_again_waits_longer_each_time(void **state)
{
    (void)state;
    const uint64_t number = fixture_put(fixture, "file", SIZE, SEED);
    for (uint64_t wait = 4 * MINUTE; wait <= 32 * MINUTE; wait *= 2) {
        download(number, 0, SIZE, 0, SIZE / PIECE);
        hooks.now_ms += wait - 10 * SECOND;
        use_pool(number);
        assert_int_equal(after(5 * SECOND), 0);
        expect_about(after(10 * SECOND), SIZE);
    }
}

/* ---- Users go first ---- */

/* Leaves the defragmenter with a list of the file's extents, none of which has moved. */
static uint64_t put_and_judge(void)
{
    const uint64_t number = put_shuffled("file", SIZE);
    hooks.now_ms += 5 * SECOND;
    assert_int_equal(step(), 1);
    assert_true(layout_of(number).jumps > 50);
    return number;
}

static void a_write_stops_the_work(void **state)
{
    (void)state;
    fixture_write(fixture, put_and_judge(), 0, PIECE, SEED);
    commit();
    assert_int_equal(after(0), 0);
    expect_about(after(5 * SECOND), SIZE);
}

static void a_removal_ends_the_work(void **state)
{
    (void)state;
    const uint64_t number = put_and_judge();
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "file", false), 0);
    commit();
    assert_int_equal(after(0), 0);
    assert_int_equal(layout_of(number).count, 0);
}

static int change_file_once(void *context, uint64_t bytes)
{
    (void)bytes;
    uint64_t *number = context;
    if (!*number)
        return 0;
    clone_of(*number, "clone");
    fixture_write(fixture, *number, 1000, PIECE, SEED + 1);
    assert_int_equal(files_allocate(fixture->files, *number, RANGE_CLEAR, 3 * PIECE, 999), 0);
    assert_int_equal(files_set(fixture->files, *number, SET_SIZE, &(struct inode){.size = MIB - 1}),
                     0);
    *number = 0;
    return 0;
}

static void changes_between_the_copy_and_its_use_win(void **state)
{
    (void)state;
    static uint8_t got[MIB], wanted[MIB];
    const uint64_t number = put_shuffled("file", SIZE);
    const struct layout layout = layout_of(number);
    uint64_t pending = number;
    assert_int_equal(files_move_extents(fixture->files, layout.of, layout.count,
                                        &(struct mover){change_file_once, &pending}),
                     0);
    assert_int_equal(pending, 0);
    remount(0);
    noise_fill(wanted, MIB, SEED, 0);
    noise_fill(wanted + 1000, PIECE, SEED + 1, 1000);
    memset(wanted + 3 * PIECE, 0, 999);
    assert_int_equal(files_read(fixture->files, number, got, MIB, 0), MIB - 1);
    assert_memory_equal(got, wanted, MIB - 1);
    fixture_expect(fixture, "clone", SIZE, SEED);
    expect_in_order(fixture_find(fixture, "clone"));
}

static int take_a_millisecond(void *context, const struct call *call)
{
    (void)context, (void)call;
    hooks.now_ms++;
    return 0;
}

static void it_takes_small_steps_and_rests_while_users_work(void **state)
{
    (void)state;
    const uint64_t number = put_shuffled("file", 16 * MIB);
    uint64_t rest, steps = 0;
    hooks.now_ms += 5 * SECOND;
    setup->machine->before = take_a_millisecond;
    for (;; hooks.now_ms += rest, steps++) {
        use_pool(number);
        const uint64_t start = hooks.now_ms, before = setup->machine->shard_bytes;
        if (!defrag_step(defrag, &rest))
            break;
        assert_true(rest > 0 && rest >= 9 * (hooks.now_ms - start));
        assert_true(setup->machine->shard_bytes - before < 7 * MIB);
    }
    assert_true(steps >= 4);
    expect_in_order(number);
}

/* ---- When nothing may move ---- */

static void it_waits_for_a_missing_disk_and_for_a_job(void **state)
{
    (void)state;
    const uint64_t number = put_shuffled("file", SIZE);
    setup->machine->unplugged = 1;
    pool_watch(fixture->pool);
    commit();
    assert_int_equal(after(MINUTE), 0);
    setup->machine->unplugged = 0;
    pool_watch(fixture->pool);

    assert_true(pool_reshape_trylock(fixture->pool));
    assert_int_equal(after(MINUTE), 0);
    pool_reshape_unlock(fixture->pool);

    struct problem problem;
    assert_int_equal(pool_set_read_only(fixture->pool, true, &problem), 0);
    assert_int_equal(after(MINUTE), 0);
    assert_int_equal(pool_set_read_only(fixture->pool, false, &problem), 0);
    expect_about(after(MINUTE), SIZE);
    expect_in_order(number);
}

static void it_leaves_space_that_is_short_or_reserved(void **state)
{
    (void)state;
    put_shuffled("file", SIZE);
    const uint64_t filler = fixture_make(fixture, "filler");
    const uint64_t most = store_available(pool_store(fixture->pool)) - 8 * MIB;
    assert_int_equal(files_allocate(fixture->files, filler, RANGE_RESERVE, 0, most), 0);
    const uint64_t appends = pool_appends(fixture->pool);
    hooks.now_ms += MINUTE;
    assert_int_equal(step(), 1);
    assert_int_equal(step(), -ENOSPC);
    assert_int_equal(pool_appends(fixture->pool), appends);

    fixture_write(fixture, filler, 0, most, 0);
    commit();
    pool_watch(fixture->pool);
    fixture_expect(fixture, "file", SIZE, SEED);
    assert_int_equal(after(MINUTE), 0);
    assert_int_equal(compact(), 0);
}

static int forbid_calls(void *context, const struct call *call)
{
    (void)context;
    fail_msg("an idle pool touched %s", call->name);
    return 0;
}

static void it_wakes_no_drive(void **state)
{
    (void)state;
    const uint64_t number = put_shuffled("file", SIZE);
    expect_about(after(5 * SECOND), SIZE);
    download(number, 0, SIZE, 0, SIZE / PIECE);
    setup->machine->before = forbid_calls;
    assert_int_equal(after(MINUTE), 0);
    /* The file is due now, but the drives have been idle for long. */
    assert_int_equal(after(HOUR), 0);
    setup->machine->before = NULL;
    use_pool(number);
    expect_about(after(SECOND), SIZE);
    setup->machine->before = forbid_calls;
    assert_int_equal(after(SECOND), 0);
    assert_int_equal(after(HOUR), 0);
}

#define defrag_test(test) cmocka_unit_test_setup_teardown(test, begin, end)

int main(void)
{
    hooks_install();
    const struct CMUnitTest tests[] = {
        defrag_test(a_finished_download_is_put_in_order),
        defrag_test(files_in_order_or_in_large_pieces_stay),
        defrag_test(only_the_fragmented_part_moves),
        defrag_test(clones_follow_and_stay_shared),
        defrag_test(bytes_that_are_shared_in_another_order_stay),
        defrag_test(a_read_in_order_nominates_what_an_earlier_mount_left),
        defrag_test(two_halves_in_order_that_interleave_are_joined),
        defrag_test(compact_takes_files_that_nobody_has_read),
        defrag_test(compaction_keeps_files_in_order),
        defrag_test(a_download_that_pauses_moves_once),
        defrag_test(an_abandoned_download_keeps_its_holes),
        defrag_test(a_few_overwrites_move_nothing_unasked),
        defrag_test(a_database_moves_at_most_four_times_what_is_written),
        defrag_test(a_file_that_fragments_again_waits_longer_each_time),
        defrag_test(a_write_stops_the_work),
        defrag_test(a_removal_ends_the_work),
        defrag_test(changes_between_the_copy_and_its_use_win),
        defrag_test(it_takes_small_steps_and_rests_while_users_work),
        defrag_test(it_waits_for_a_missing_disk_and_for_a_job),
        defrag_test(it_leaves_space_that_is_short_or_reserved),
        defrag_test(it_wakes_no_drive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
