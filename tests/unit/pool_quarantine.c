/* Shards and tails that the catalog does not know: when they stay, and when they go. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "fs/files/move.h"
#include "fs/pool/pool.h"
#include "fs/repair/reclaim.h"
#include "fs/repair/repair.h"
#include "fs/reshape/compact.h"
#include "fs/store/quarantine.h"
#include "tests/sim/setup.h"

enum {
    MIB = 1 << 20,
    SIZE = 6 * MIB,
    DAY_MS = 24 * 3600 * 1000
};

static void reclaim(struct setup *setup)
{
    while (reclaim_step(setup->fixture.pool))
        continue;
    assert_int_equal(files_commit(setup->fixture.files), 0);
}

static void remount_after(struct setup *setup, uint64_t days)
{
    if (setup->fixture.pool)
        fixture_close(&setup->fixture);
    hooks.now_ms += days * DAY_MS;
    assert_true(setup_mount(setup, 0));
    reclaim(setup);
}

/* The length of all shards on drive 0. */
static uint64_t shard_bytes(const struct setup *setup)
{
    const struct names *names = &setup_file(setup, 0, SHARDS_FOLDER)->seen;
    uint64_t bytes = 0;
    for (size_t i = 0; i < names->count; i++)
        bytes += setup->machine->drives[0]->nodes[names->items[i].node].size;
    return bytes;
}

/* Fills what `df` offers, all but a twentieth. */
static void fill(struct setup *setup)
{
    setup_put(setup, "filler", pool_usage(setup->fixture.pool).available / 20 * 19, 9);
}

static int refuse_logs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_WRITE && strstr(call->name, CATALOG_LOG) ? -EIO : 0;
}

/* Leaves a tail and whole shards that no commit has. Returns the length of the rest. */
static uint64_t crash_before_a_commit(struct setup *setup)
{
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "old", 100000, 1);
    const uint64_t known = shard_bytes(setup);
    fixture_put(&setup->fixture, "unsaved", 3 * SIZE, 2);
    setup->machine->before = refuse_logs;
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    setup_cut_power(setup);
    return known;
}

static void what_a_crash_left_stays_for_a_week_from_when_it_was_found(void **state)
{
    struct setup *setup = *state;
    const uint64_t known = crash_before_a_commit(setup), all = shard_bytes(setup);
    assert_true(all > known + SIZE);
    remount_after(setup, 30);
    assert_false(store_catalog_is_old(pool_store(setup->fixture.pool)));
    remount_after(setup, 6);
    json_decref(fixture_job(&setup->fixture, "fsck", EXIT_CLEAN));
    assert_int_equal(shard_bytes(setup), all);
    hooks.now_ms += DAY_MS;
    reclaim(setup);
    assert_int_equal(shard_bytes(setup), known);
    fixture_expect(&setup->fixture, "old", 100000, 1);
}

static void quarantine_counts_as_free_and_gives_way_to_writes(void **state)
{
    struct setup *setup = *state;
    crash_before_a_commit(setup);
    remount_after(setup, 0);
    setup_save(setup);
    const uint64_t offered = pool_usage(setup->fixture.pool).available;
    fill(setup);
    fixture_expect(&setup->fixture, "old", 100000, 1);
    setup_restore(setup);
    remount_after(setup, 7);
    assert_in_range(pool_usage(setup->fixture.pool).available, offered - MIB, offered + MIB);
}

static void what_was_dropped_while_a_disk_was_away_goes_at_once(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "a", SIZE, 1);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "a", false), 0);
    remount_after(setup, 0);
    assert_int_equal(shard_bytes(setup), 0);
}

/*
 * Drive 2 alone has the catalog that knows "new" and, if the pool was `reopened`, "newest" too.
 * Drive 0 has the shards, and a catalog that knows only "old". The pool is rebuilt from that.
 */
static void go_on_from_an_old_catalog(struct setup *setup, bool reopened)
{
    struct problem problem;
    setup_create(setup, 1, 2, 3);
    setup_put(setup, "old", SIZE, 1);
    struct drive *backup = drive_copy(setup->machine->drives[1]);
    setup_put(setup, "new", 100000, 2);
    if (reopened) {
        remount_after(setup, 0);
        setup_put(setup, "newest", SIZE, 3);
    }
    fixture_close(&setup->fixture);
    drive_free(setup->machine->drives[1]);
    setup->machine->drives[1] = backup;
    machine_remove(setup->machine, 0, CATALOG_FILE);
    machine_remove(setup->machine, 0, CATALOG_LOG);
    machine_remove(setup->machine, 2, SHARDS_FOLDER);
    setup_save(setup);
    machine_remove(setup->machine, 2, "");
    setup->fixture.options.take_over = true;
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_CLEAN));
    remount_after(setup, 0);
}

static void keep(struct setup *setup, const char *path)
{
    struct problem problem;
    setup->fixture.options.keep = path;
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    json_decref(fixture_job(&setup->fixture, "rebuild", EXIT_CLEAN));
    setup->fixture.options.keep = NULL;
}

static void bring_back_the_newer_catalog(struct setup *setup)
{
    fixture_close(&setup->fixture);
    drive_free(setup->machine->drives[2]);
    setup->machine->drives[2] = drive_copy(setup->saved[2]);
    keep(setup, "/d2/pool");
}

static void a_tail_outlives_the_deletion_of_its_segment(void **state)
{
    struct setup *setup = *state;
    go_on_from_an_old_catalog(setup, false);
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "old", false), 0);
    remount_after(setup, 6);
    fixture_close(&setup->fixture);
    drive_free(setup->machine->drives[2]);
    setup->machine->drives[2] = drive_copy(setup->saved[2]);
    struct problem problem;
    setup->fixture.options.keep = "/d2/pool";
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    fixture_expect(&setup->fixture, "new", 100000, 2);
}

static void a_header_that_is_ahead_stops_all_freeing(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    go_on_from_an_old_catalog(setup, true);
    assert_true(store_catalog_is_old(pool_store(fixture->pool)));
    assert_int_equal(
        files_allocate(fixture->files, fixture_find(fixture, "old"), RANGE_CLEAR, 0, SIZE - MIB),
        0);
    remount_after(setup, 30);
    assert_int_equal(compact_step(fixture->pool, false), 0);
    assert_false(files_make_space(fixture->files, &(struct space_search){0}));
    json_t *request = json_pack("{s:s}", "command", "compact"), *result = NULL;
    struct problem problem;
    assert_int_equal(job_run(fixture->pool, request, &(struct progress){0}, &result, &problem),
                     -EPERM);
    assert_non_null(strstr(problem.text, "--keep"));
    json_decref(request);
    bring_back_the_newer_catalog(setup);
    assert_false(store_catalog_is_old(pool_store(fixture->pool)));
    fixture_expect(fixture, "old", SIZE, 1);
    fixture_expect(fixture, "new", 100000, 2);
    fixture_expect(fixture, "newest", SIZE, 3);
}

static void under_an_old_catalog_a_deletion_still_frees_space(void **state)
{
    struct setup *setup = *state;
    struct fixture *fixture = &setup->fixture;
    go_on_from_an_old_catalog(setup, true);
    fill(setup);
    remount_after(setup, 0);
    const uint64_t before = pool_usage(fixture->pool).available;
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "filler", false), 0);
    reclaim(setup);
    assert_true(pool_usage(fixture->pool).available > before + 5 * SIZE);
    fill(setup);
    bring_back_the_newer_catalog(setup);
    fixture_expect(fixture, "newest", SIZE, 3);
}

static void the_user_can_give_the_newer_catalog_up(void **state)
{
    struct setup *setup = *state;
    go_on_from_an_old_catalog(setup, true);
    const uint64_t before = shard_bytes(setup);
    fixture_close(&setup->fixture);
    keep(setup, "/d0/pool");
    remount_after(setup, 1);
    assert_false(store_catalog_is_old(pool_store(setup->fixture.pool)));
    assert_int_equal(shard_bytes(setup), before);
    remount_after(setup, 7);
    assert_true(shard_bytes(setup) < before - SIZE);
    fixture_expect(&setup->fixture, "old", SIZE, 1);
}

static FILE *open_on_disk(const struct fixture *fixture, unsigned disk, const char *name,
                          const char *suffix, const char *mode)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/d%u/%s%s", fixture->folder, disk, name, suffix);
    FILE *file = fopen(path, mode);
    assert_non_null(file);
    return file;
}

static void copy_file(const struct fixture *fixture, unsigned disk, const char *name,
                      const char *from, const char *to)
{
    FILE *in = open_on_disk(fixture, disk, name, from, "re"),
         *out = open_on_disk(fixture, disk, name, to, "we");
    char bytes[PAGE];
    for (size_t size; (size = fread(bytes, 1, sizeof bytes, in));)
        assert_int_equal(fwrite(bytes, 1, size, out), size);
    fclose(in);
    assert_int_equal(fclose(out), 0);
}

static void holes_that_the_newer_history_punched_are_found(void **state)
{
    static const char *const copy[] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP};
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "punched", 3 * MIB, 1);
    fixture_put(fixture, "kept", MIB, 2);
    fixture_close(fixture);
    for (unsigned i = 0; i < 3 * COUNT(copy); i++)
        copy_file(fixture, i / 3, copy[i % 3], "", ".old");
    assert_true(fixture_open(fixture));
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "punched", false), 0);
    fixture_put(fixture, "new", MIB, 3);
    fixture_close(fixture);
    for (unsigned i = 0; i < 3 * COUNT(copy); i++)
        copy_file(fixture, i / 3, copy[i % 3], ".old", "");
    assert_true(fixture_open(fixture));
    json_t *result = fixture_job(fixture, "rebuild", EXIT_UNREPAIRED);
    assert_int_equal(json_array_size(json_object_get(result, "lost_files")), 1);
    json_decref(result);
    fixture_expect(fixture, "kept", MIB, 2);
}

static void a_second_copy_stays_while_its_segment_is_degraded(void **state)
{
    struct fixture *fixture = *state;
    char first[PATH_MAX], second[PATH_MAX], rebuilt[PATH_MAX];
    fixture_create(fixture, "cauchy", 2, 1, 4);
    fixture_put(fixture, "a", MIB, 1);
    fixture_close(fixture);
    fixture_shard_path(fixture, 0, first);
    fixture_shard_path(fixture, 1, second);
    const char *below = first + strlen(fixture->folder) + 1;
    const char home[] = {below[0], below[1], '\0'};
    fixture_rename(fixture, home, "away");
    fixture->config.auto_replace = false;
    assert_true(fixture_open(fixture));
    assert_int_equal(repair_segment(fixture->pool, 1, REPAIR_KNOWN, &(struct progress){0}), 0);
    fixture_close(fixture);
    fixture_shard_path(fixture, 0, rebuilt);
    fixture_flip(rebuilt, 20000);
    assert_int_equal(unlink(second), 0);
    fixture_rename(fixture, "away", home);
    assert_true(fixture_open(fixture));
    while (reclaim_step(fixture->pool))
        continue;
    fixture_expect(fixture, "a", MIB, 1);
    json_decref(fixture_job(fixture, "fsck", EXIT_REPAIRED));
    assert_int_equal(access(first, F_OK), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(what_a_crash_left_stays_for_a_week_from_when_it_was_found),
        setup_test(quarantine_counts_as_free_and_gives_way_to_writes),
        setup_test(what_was_dropped_while_a_disk_was_away_goes_at_once),
        setup_test(a_tail_outlives_the_deletion_of_its_segment),
        setup_test(a_header_that_is_ahead_stops_all_freeing),
        setup_test(under_an_old_catalog_a_deletion_still_frees_space),
        setup_test(the_user_can_give_the_newer_catalog_up),
        fixture_test(holes_that_the_newer_history_punched_are_found),
        fixture_test(a_second_copy_stays_while_its_segment_is_degraded),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
