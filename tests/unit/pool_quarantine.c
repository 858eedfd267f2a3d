/* Shards and tails that the catalog does not know: when they stay, and when they go. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "fs/files/move.h"
#include "fs/pool/internal.h"
#include "fs/store/quarantine.h"
#include "tests/sim/setup.h"

enum {
    MIB = 1 << 20,
    SIZE = 6 * MIB,
    DAY_MS = 24 * 3600 * 1000
};

static void reclaim(struct stage *stage)
{
    while (reclaim_step(stage->rig.pool))
        continue;
    assert_int_equal(files_commit(stage->rig.files), 0);
}

static void remount_after(struct stage *stage, uint64_t days)
{
    if (stage->rig.pool)
        rig_close(&stage->rig);
    hooks.now_ms += days * DAY_MS;
    assert_true(stage_mount(stage, 0));
    reclaim(stage);
}

/* The length of all shards on drive 0. */
static uint64_t shard_bytes(const struct stage *stage)
{
    const struct names *names = &stage_file(stage, 0, SHARDS_FOLDER)->seen;
    uint64_t bytes = 0;
    for (size_t i = 0; i < names->count; i++)
        bytes += stage->machine->drives[0]->nodes[names->items[i].node].size;
    return bytes;
}

/* Fills what `df` offers, all but a twentieth. */
static void fill(struct stage *stage)
{
    stage_put(stage, "filler", pool_usage(stage->rig.pool).available / 20 * 19, 9);
}

static int refuse_logs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_WRITE && strstr(call->name, CATALOG_LOG) ? -EIO : 0;
}

/* Leaves a tail and whole shards that no commit has. Returns the length of the rest. */
static uint64_t crash_before_a_commit(struct stage *stage)
{
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "old", 100000, 1);
    const uint64_t known = shard_bytes(stage);
    rig_put(&stage->rig, "unsaved", 3 * SIZE, 2);
    stage->machine->before = refuse_logs;
    assert_int_equal(files_commit(stage->rig.files), -EIO);
    stage_cut_power(stage);
    return known;
}

static void what_a_crash_left_stays_for_a_week_from_when_it_was_found(void **state)
{
    struct stage *stage = *state;
    const uint64_t known = crash_before_a_commit(stage), all = shard_bytes(stage);
    assert_true(all > known + SIZE);
    remount_after(stage, 30);
    assert_false(store_catalog_is_old(stage->rig.pool->store));
    remount_after(stage, 6);
    json_decref(rig_job(&stage->rig, "fsck", EXIT_CLEAN));
    assert_int_equal(shard_bytes(stage), all);
    hooks.now_ms += DAY_MS;
    reclaim(stage);
    assert_int_equal(shard_bytes(stage), known);
    rig_expect(&stage->rig, "old", 100000, 1);
}

static void it_counts_as_free_and_gives_way_to_writes(void **state)
{
    struct stage *stage = *state;
    crash_before_a_commit(stage);
    remount_after(stage, 0);
    stage_save(stage);
    const uint64_t offered = pool_usage(stage->rig.pool).available;
    fill(stage);
    rig_expect(&stage->rig, "old", 100000, 1);
    stage_restore(stage);
    remount_after(stage, 7);
    assert_in_range(pool_usage(stage->rig.pool).available, offered - MIB, offered + MIB);
}

static void what_was_dropped_while_a_disk_was_away_goes_at_once(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "a", SIZE, 1);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(0)));
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "a", false), 0);
    remount_after(stage, 0);
    assert_int_equal(shard_bytes(stage), 0);
}

/*
 * Drive 2 alone has the catalog that knows "new" and, if the pool was `reopened`, "newest" too.
 * Drive 0 has the shards, and a catalog that knows only "old". The pool is rebuilt from that.
 */
static void go_on_from_an_old_catalog(struct stage *stage, bool reopened)
{
    struct problem problem;
    stage_create(stage, 1, 2, 3);
    stage_put(stage, "old", SIZE, 1);
    struct drive *backup = drive_copy(stage->machine->drives[1]);
    stage_put(stage, "new", 100000, 2);
    if (reopened) {
        remount_after(stage, 0);
        stage_put(stage, "newest", SIZE, 3);
    }
    rig_close(&stage->rig);
    drive_free(stage->machine->drives[1]);
    stage->machine->drives[1] = backup;
    machine_remove(stage->machine, 0, CATALOG_FILE);
    machine_remove(stage->machine, 0, CATALOG_LOG);
    machine_remove(stage->machine, 2, SHARDS_FOLDER);
    stage_save(stage);
    machine_remove(stage->machine, 2, "");
    stage->rig.options.take_over = true;
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    json_decref(rig_job(&stage->rig, "rebuild", EXIT_CLEAN));
    remount_after(stage, 0);
}

static void keep(struct stage *stage, const char *path)
{
    struct problem problem;
    stage->rig.options.keep = path;
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    json_decref(rig_job(&stage->rig, "rebuild", EXIT_CLEAN));
    stage->rig.options.keep = NULL;
}

static void bring_back_the_newer_catalog(struct stage *stage)
{
    rig_close(&stage->rig);
    drive_free(stage->machine->drives[2]);
    stage->machine->drives[2] = drive_copy(stage->saved[2]);
    keep(stage, "/d2/pool");
}

static void a_tail_outlives_the_deletion_of_its_segment(void **state)
{
    struct stage *stage = *state;
    go_on_from_an_old_catalog(stage, false);
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "old", false), 0);
    remount_after(stage, 6);
    rig_close(&stage->rig);
    drive_free(stage->machine->drives[2]);
    stage->machine->drives[2] = drive_copy(stage->saved[2]);
    struct problem problem;
    stage->rig.options.keep = "/d2/pool";
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    rig_expect(&stage->rig, "new", 100000, 2);
}

static void a_header_that_is_ahead_stops_all_freeing(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    go_on_from_an_old_catalog(stage, true);
    assert_true(store_catalog_is_old(rig->pool->store));
    assert_int_equal(files_allocate(rig->files, rig_find(rig, "old"), RANGE_CLEAR, 0, SIZE - MIB),
                     0);
    remount_after(stage, 30);
    assert_int_equal(compact_step(rig->pool, false), 0);
    assert_false(files_make_space(rig->files, &(struct space_search){0}));
    json_t *request = json_pack("{s:s}", "command", "compact"), *result = NULL;
    struct problem problem;
    assert_int_equal(job_run(rig->pool, request, &(struct progress){0}, &result, &problem), -EPERM);
    assert_non_null(strstr(problem.text, "--keep"));
    json_decref(request);
    bring_back_the_newer_catalog(stage);
    assert_false(store_catalog_is_old(rig->pool->store));
    rig_expect(rig, "old", SIZE, 1);
    rig_expect(rig, "new", 100000, 2);
    rig_expect(rig, "newest", SIZE, 3);
}

static void under_an_old_catalog_a_deletion_still_gives_room(void **state)
{
    struct stage *stage = *state;
    struct rig *rig = &stage->rig;
    go_on_from_an_old_catalog(stage, true);
    fill(stage);
    remount_after(stage, 0);
    const uint64_t before = pool_usage(rig->pool).available;
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "filler", false), 0);
    reclaim(stage);
    assert_true(pool_usage(rig->pool).available > before + 5 * SIZE);
    fill(stage);
    bring_back_the_newer_catalog(stage);
    rig_expect(rig, "newest", SIZE, 3);
}

static void the_user_can_give_the_newer_catalog_up(void **state)
{
    struct stage *stage = *state;
    go_on_from_an_old_catalog(stage, true);
    const uint64_t before = shard_bytes(stage);
    rig_close(&stage->rig);
    keep(stage, "/d0/pool");
    remount_after(stage, 1);
    assert_false(store_catalog_is_old(stage->rig.pool->store));
    assert_int_equal(shard_bytes(stage), before);
    remount_after(stage, 7);
    assert_true(shard_bytes(stage) < before - SIZE);
    rig_expect(&stage->rig, "old", SIZE, 1);
}

static FILE *open_on_disk(const struct rig *rig, unsigned disk, const char *name,
                          const char *suffix, const char *mode)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/d%u/%s%s", rig->folder, disk, name, suffix);
    FILE *file = fopen(path, mode);
    assert_non_null(file);
    return file;
}

static void copy_file(const struct rig *rig, unsigned disk, const char *name, const char *from,
                      const char *to)
{
    FILE *in = open_on_disk(rig, disk, name, from, "re"),
         *out = open_on_disk(rig, disk, name, to, "we");
    char bytes[PAGE];
    for (size_t size; (size = fread(bytes, 1, sizeof bytes, in));)
        assert_int_equal(fwrite(bytes, 1, size, out), size);
    fclose(in);
    assert_int_equal(fclose(out), 0);
}

static void holes_that_the_newer_history_punched_are_found(void **state)
{
    static const char *const copy[] = {CATALOG_FILE, CATALOG_LOG, CATALOG_MAP};
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "punched", 3 * MIB, 1);
    rig_put(rig, "kept", MIB, 2);
    rig_close(rig);
    for (unsigned i = 0; i < 3 * COUNT(copy); i++)
        copy_file(rig, i / 3, copy[i % 3], "", ".old");
    assert_true(rig_open(rig));
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "punched", false), 0);
    rig_put(rig, "new", MIB, 3);
    rig_close(rig);
    for (unsigned i = 0; i < 3 * COUNT(copy); i++)
        copy_file(rig, i / 3, copy[i % 3], ".old", "");
    assert_true(rig_open(rig));
    json_t *result = rig_job(rig, "rebuild", EXIT_UNREPAIRED);
    assert_int_equal(json_array_size(json_object_get(result, "lost_files")), 1);
    json_decref(result);
    rig_expect(rig, "kept", MIB, 2);
}

static void a_second_copy_stays_while_its_segment_is_degraded(void **state)
{
    struct rig *rig = *state;
    char first[PATH_MAX], second[PATH_MAX], restored[PATH_MAX];
    rig_create(rig, "cauchy", 2, 1, 4);
    rig_put(rig, "a", MIB, 1);
    rig_close(rig);
    rig_shard_path(rig, 0, first);
    rig_shard_path(rig, 1, second);
    const char *below = first + strlen(rig->folder) + 1;
    const char home[] = {below[0], below[1], '\0'};
    rig_rename(rig, home, "away");
    rig->config.auto_replace = false;
    assert_true(rig_open(rig));
    assert_int_equal(repair_segment(rig->pool, 1, REPAIR_KNOWN, &(struct progress){0}), 0);
    rig_close(rig);
    rig_shard_path(rig, 0, restored);
    rig_flip(restored, 20000);
    assert_int_equal(unlink(second), 0);
    rig_rename(rig, "away", home);
    assert_true(rig_open(rig));
    while (reclaim_step(rig->pool))
        continue;
    rig_expect(rig, "a", MIB, 1);
    json_decref(rig_job(rig, "fsck", EXIT_REPAIRED));
    assert_int_equal(access(first, F_OK), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(what_a_crash_left_stays_for_a_week_from_when_it_was_found),
        stage_test(it_counts_as_free_and_gives_way_to_writes),
        stage_test(what_was_dropped_while_a_disk_was_away_goes_at_once),
        stage_test(a_tail_outlives_the_deletion_of_its_segment),
        stage_test(a_header_that_is_ahead_stops_all_freeing),
        stage_test(under_an_old_catalog_a_deletion_still_gives_room),
        stage_test(the_user_can_give_the_newer_catalog_up),
        rig_test(holes_that_the_newer_history_punched_are_found),
        rig_test(a_second_copy_stays_while_its_segment_is_degraded),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
