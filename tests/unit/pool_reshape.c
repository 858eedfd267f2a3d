/* Changing a pool's disks, code and layout, without a mount. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fs/base/path.h"
#include "fs/reshape/reshape.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"
#include "tests/support/watched_io.h"

enum {
    MIB = 1 << 20,
    SIZE = 3 * MIB,
    FILES = 3
};

static json_t *path_in(const struct rig *rig, const char *name)
{
    char path[PATH_MAX];
    assert_int_equal(path_join(rig->folder, name, path), 0);
    return job_path(path);
}

static json_t *on_disk(const struct rig *rig, const char *command, const char *name)
{
    return json_pack("{s:s, s:o}", "command", command, "path", path_in(rig, name));
}

static json_t *replacing(const struct rig *rig, const char *old, const char *new)
{
    return json_pack("{s:s, s:o, s:o}", "command", "disk replace", "old", path_in(rig, old), "new",
                     path_in(rig, new));
}

static json_t *restriping(unsigned data, unsigned parity, const char *code)
{
    return json_pack("{s:s, s:i, s:i, s:s}", "command", "restripe", "data", data, "parity", parity,
                     "code", code);
}

/* Takes the request, and returns the bytes that the job moved. */
static uint64_t run(struct rig *rig, json_t *request, int code)
{
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(rig->pool, request, &(struct progress){0}, &result, &problem);
    if (got != code)
        fail_msg("got %d, not %d: %s", got, code, got < 0 ? problem.text : json_dumps(result, 0));
    const json_int_t moved = json_integer_value(json_object_get(result, "bytes_moved"));
    json_decref(request);
    json_decref(result);
    return (uint64_t)moved;
}

static uint64_t compact(struct rig *rig)
{
    return run(rig, json_pack("{s:s}", "command", "compact"), EXIT_CLEAN);
}

static void reopen(struct rig *rig)
{
    rig_close(rig);
    assert_true(rig_open(rig));
}

static const char *const names[FILES] = {"a", "b", "c"};

/* A segment for each file. */
static void fill(struct rig *rig)
{
    for (unsigned i = 0; i < FILES; i++) {
        rig_put(rig, names[i], SIZE, i);
        reopen(rig);
    }
}

static void expect_files(struct rig *rig)
{
    for (unsigned i = 0; i < FILES; i++)
        rig_expect(rig, names[i], SIZE, i);
}

struct layout {
    uint64_t positions;
    unsigned narrowest, shards_on[DISKS_MAX];
};

static struct layout layout_of(struct rig *rig)
{
    struct layout layout = {.narrowest = XC_MAX_SHARDS};
    struct segment segment = {0};
    assert_int_equal(files_commit(rig->files), 0);
    while (reshape_next(rig->pool, &segment) > 0) {
        layout.positions += store_positions(&segment);
        layout.narrowest = (unsigned)min_u64(layout.narrowest, segment.k);
        for (unsigned i = 0; i < segment.row.shards; i++)
            layout.shards_on[segment.row.disks[i]]++;
    }
    return layout;
}

/* ---- Stopping and going on ---- */

struct interrupter {
    struct rig *rig;
    uint64_t tolerance, done;
    unsigned pauses_left;
};

static bool interrupt(void *context, uint64_t done, uint64_t total)
{
    struct interrupter *interrupter = context;
    assert_true(done >= interrupter->done && done <= total);
    interrupter->done = done;
    assert_true(rig_job_number(interrupter->rig, "status", EXIT_CLEAN, "tolerance") >=
                interrupter->tolerance);
    return --interrupter->pauses_left;
}

/* Stops the job ever later, until it ends by itself. The pool must be healthy at every pause. */
static void run_haltingly(struct rig *rig, json_t *request, uint64_t tolerance)
{
    unsigned stops = 0;
    for (int code = -ECANCELED; code; stops++) {
        struct interrupter interrupter = {rig, tolerance, 0, 1 + 3 * stops};
        struct progress progress = {.advance = interrupt, .context = &interrupter};
        struct problem problem;
        json_t *result = NULL;
        code = job_run(rig->pool, request, &progress, &result, &problem);
        if (code && code != -ECANCELED)
            fail_msg("got %d: %s", code, code < 0 ? problem.text : json_dumps(result, 0));
        json_decref(result);
        reopen(rig);
        expect_files(rig);
    }
    assert_true(stops > 2);
    assert_int_equal(run(rig, request, EXIT_CLEAN), 0);
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void every_job_can_be_stopped_and_keeps_the_tolerance(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 2, 4);
    fill(rig);
    run_haltingly(rig, replacing(rig, "d1", "d4"), 2);
    run(rig, on_disk(rig, "disk add", "d5"), EXIT_CLEAN);
    run_haltingly(rig, restriping(3, 2, "gz"), 2);
    run_haltingly(rig, restriping(2, 2, "cauchy"), 2);
    run_haltingly(rig, on_disk(rig, "disk remove", "d0"), 2);
    assert_int_equal(rig->config.disk_count, 4);
    rig_close(rig);
    rig_remove(rig, "d0");
    rig_remove(rig, "d1");
    rig_remove(rig, "d2");
    rig_remove(rig, "d3");
    assert_false(rig_open(rig));
    expect_files(rig);
}

static bool stop_at_once(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    return false;
}

static void run_until_first_pause(struct rig *rig, json_t *request)
{
    json_t *result = NULL;
    struct problem problem;
    struct progress progress = {.advance = stop_at_once};
    assert_int_equal(job_run(rig->pool, request, &progress, &result, &problem), -ECANCELED);
    json_decref(request);
}

static void a_leaving_disk_takes_nothing_until_it_is_added_again(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    fill(rig);
    run(rig, on_disk(rig, "disk add", "d3"), EXIT_CLEAN);
    run_until_first_pause(rig, on_disk(rig, "disk remove", "d0"));
    for (unsigned i = 0; i < FILES; i++) {
        reopen(rig);
        rig_write(rig, rig_find(rig, names[i]), 0, SIZE, i);
    }
    assert_int_equal(layout_of(rig).shards_on[1], 0);
    run(rig, on_disk(rig, "disk add", "d0"), EXIT_CLEAN);
    assert_true(run(rig, restriping(2, 1, "cauchy"), EXIT_CLEAN) > 0);
    assert_true(layout_of(rig).shards_on[1] > 0);
    expect_files(rig);
}

/* The restripe is stopped, so the old segments are wider than the disks that will be left. */
static void segments_with_no_spare_disk_are_written_anew(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 3, 1, 4);
    fill(rig);
    run_until_first_pause(rig, restriping(2, 1, "cauchy"));
    assert_int_equal(run(rig, on_disk(rig, "disk remove", "d2"), EXIT_CLEAN), FILES * SIZE);
    rig_remove(rig, "d2");
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 1);
    expect_files(rig);
}

/* ---- Lost disks ---- */

static void rebuild_restores_the_tolerance_on_spare_disks(void **state)
{
    struct rig *rig = *state;
    char path[PATH_MAX];
    rig_create(rig, "cauchy", 2, 1, 3);
    fill(rig);
    run(rig, on_disk(rig, "disk add", "d3"), EXIT_CLEAN);
    rig_remove(rig, "d0");
    assert_int_equal(path_join(rig->folder, "d0", path), 0);
    assert_int_equal(mknod(path, S_IFREG | 0600, 0), 0);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 0);
    assert_int_equal(rig_job_number(rig, "rebuild", EXIT_UNREPAIRED, "degraded_segments"), 0);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 1);
    assert_int_equal(run(rig, on_disk(rig, "disk remove", "d0"), EXIT_CLEAN), 0);
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 1);
    rig_remove(rig, "d1");
    expect_files(rig);
}

static void replacing_brings_back_a_pool_that_cannot_be_written(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 2, 4);
    fill(rig);
    rig_close(rig);
    rig_remove(rig, "d0");
    rig_remove(rig, "d3");
    assert_false(rig_open(rig));
    run(rig, replacing(rig, "d0", "new"), EXIT_CLEAN);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 1);
    run(rig, replacing(rig, "d3", "d3"), EXIT_CLEAN);
    reopen(rig);
    assert_int_equal(rig->config.disk_count, 4);
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 2);
    rig_remove(rig, "d1");
    rig_remove(rig, "d2");
    expect_files(rig);
}

static void a_replaced_disk_that_returns_is_still_a_source(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 3, 1, 4);
    fill(rig);
    rig_rename(rig, "d0", "away");
    rig_remove(rig, "d1");
    run(rig, replacing(rig, "d0", "new"), EXIT_UNREPAIRED);
    rig_close(rig);
    rig_rename(rig, "away", "d0");
    assert_true(rig_open(rig));
    run(rig, replacing(rig, "d0", "new"), EXIT_CLEAN);
    rig_remove(rig, "d0");
    assert_int_equal(rig->config.disk_count, 4);
    expect_files(rig);
}

static void a_disk_with_part_of_unreadable_data_stays(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    fill(rig);
    run(rig, on_disk(rig, "disk add", "d3"), EXIT_CLEAN);
    run(rig, on_disk(rig, "disk add", "d4"), EXIT_CLEAN);
    rig_rename(rig, "d0", "away");
    rig_remove(rig, "d1");
    run(rig, on_disk(rig, "disk remove", "d0"), EXIT_UNREPAIRED);
    rig_rename(rig, "away", "d0");
    run(rig, on_disk(rig, "disk remove", "d0"), EXIT_CLEAN);
    rig_remove(rig, "d0");
    expect_files(rig);
}

/* The rest of the shard can be decoded, and so moves, but one block is only on the absent disk. */
static void an_absent_disk_that_has_a_lost_block_stays(void **state)
{
    struct rig *rig = *state;
    char path[PATH_MAX];
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "a", SIZE, 1);
    reopen(rig);
    run(rig, on_disk(rig, "disk add", "d3"), EXIT_CLEAN);
    rig_shard_path(rig, 0, path);
    const char *absent = strstr(path, "/d0/") ? "d1" : "d0";
    rig_flip(path, MIB);
    rig_rename(rig, absent, "away");
    run(rig, on_disk(rig, "disk remove", absent), EXIT_UNREPAIRED);
    reopen(rig);
    run(rig, on_disk(rig, "disk remove", absent), EXIT_UNREPAIRED);
    rig_rename(rig, "away", absent);
    run(rig, on_disk(rig, "disk remove", absent), EXIT_CLEAN);
    rig_remove(rig, "%s", absent);
    reopen(rig);
    rig_expect(rig, "a", SIZE, 1);
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static bool lose_two_disks(void *context, uint64_t done, uint64_t total)
{
    struct rig **rig = context;
    (void)done, (void)total;
    if (*rig) {
        rig_rename(*rig, "d1", "away1");
        rig_rename(*rig, "d2", "away2");
        pool_watch((*rig)->pool);
    }
    *rig = NULL;
    return true;
}

static void a_leaving_disk_takes_writes_that_need_it(void **state)
{
    struct rig *rig = *state, *pending = rig;
    struct progress progress = {.advance = lose_two_disks, .context = &pending};
    struct problem problem;
    rig_create(rig, "cauchy", 2, 2, 5);
    fill(rig);
    json_t *request = on_disk(rig, "disk remove", "d0"), *result = NULL;
    assert_int_equal(job_run(rig->pool, request, &progress, &result, &problem), -EROFS);
    assert_int_equal(layout_of(rig).narrowest, 2);

    rig_put(rig, "late", SIZE, 9);
    assert_int_equal(files_commit(rig->files), 0);
    assert_true(pool_usage(rig->pool).available > 0);
    rig_rename(rig, "away1", "d1");
    rig_rename(rig, "away2", "d2");
    run(rig, request, EXIT_CLEAN);
    rig_remove(rig, "d0");
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 2);
    rig_expect(rig, "late", SIZE, 9);
    expect_files(rig);
}

/* ---- Compaction ---- */

static size_t count_extents(struct rig *rig, const char *name)
{
    struct extent found[512];
    const uint64_t number = rig_find(rig, name);
    catalog_lock(rig->pool->catalog);
    const int count =
        extents_of_file(rig->pool->catalog, number, 0, INT64_MAX, found, COUNT(found));
    return (size_t)catalog_unlock(rig->pool->catalog, count);
}

static void compact_unasked(struct rig *rig)
{
    assert_int_equal(files_commit(rig->files), 0);
    while (reclaim_step(rig->pool))
        continue;
    for (unsigned steps = 0; compact_step(rig->pool, false); steps++)
        assert_true(steps < 5);
}

/* Writes the file backwards, a piece at a time, with three times as much of another between. */
static uint64_t scatter(struct rig *rig, const char *name, uint64_t seed)
{
    enum {
        PIECE = 16384
    };
    const uint64_t number = rig_make(rig, name), junk = rig_make(rig, "junk");
    for (uint64_t at = MIB; at; at -= PIECE) {
        rig_write(rig, number, at - PIECE, PIECE, seed);
        rig_write(rig, junk, 3 * (at - PIECE), 3 * PIECE, 0);
    }
    assert_int_equal(files_remove(rig->files, ROOT_INODE, "junk", false), 0);
    return number;
}

static void compaction_joins_extents_and_keeps_sharing_and_holes(void **state)
{
    static uint8_t got[MIB], wanted[MIB];
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    const uint64_t original = scatter(rig, "original", 7), sparse = rig_make(rig, "sparse");
    for (unsigned i = 0; i < 20; i++) {
        const char name[] = {(char)('a' + i), '\0'};
        assert_int_equal(files_copy(rig->files, original, 0, rig_make(rig, name), 0, MIB), MIB);
    }
    assert_int_equal(files_copy(rig->files, original, 1001, sparse, 50 * MIB, 99999), 99999);
    assert_int_equal(count_extents(rig, "t"), 64);
    assert_true(layout_of(rig).positions >= 4 * MIB);

    compact_unasked(rig);
    assert_true(layout_of(rig).positions < MIB + MIB / 16);
    assert_int_equal(count_extents(rig, "original"), 1);
    assert_int_equal(count_extents(rig, "t"), 1);
    assert_int_equal(compact(rig), 0);
    assert_int_equal(run(rig, restriping(3, 3, "cauchy"), EXIT_CLEAN), MIB);
    reopen(rig);
    rig_expect(rig, "original", MIB, 7);
    rig_expect(rig, "t", MIB, 7);
    assert_int_equal(files_seek(rig->files, sparse, 0, false), 50 * MIB);
    assert_int_equal(files_read(rig->files, sparse, got, MIB, 50 * MIB), 99999);
    noise_fill(wanted, 99999, 7, 1001);
    assert_memory_equal(got, wanted, 99999);
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void narrow_segments_are_widened_once_the_pool_is_whole(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 4, 2, 6);
    for (unsigned asked = 0; asked < 2; asked++) {
        rig_rename(rig, "d2", "away");
        pool_watch(rig->pool);
        rig_put(rig, names[asked], SIZE, asked);
        assert_int_equal(layout_of(rig).narrowest, 3);
        assert_int_equal(compact_step(rig->pool, false), 0);
        rig_rename(rig, "away", "d2");
        pool_watch(rig->pool);
        if (asked)
            compact(rig);
        else
            compact_unasked(rig);
        assert_int_equal(layout_of(rig).narrowest, 4);
        rig_expect(rig, names[asked], SIZE, asked);
    }
}

static void the_background_leaves_missing_shards_and_idle_disks_alone(void **state)
{
    static struct watched_io watched;
    struct rig *rig = *state;
    char path[PATH_MAX];
    watched_io_init(&watched);
    rig->options.io = &watched.io;
    rig_create(rig, "cauchy", 4, 2, 6);
    scatter(rig, "file", 1);
    reopen(rig);
    rig_shard_path(rig, 0, path);
    assert_int_equal(unlink(path), 0);
    compact_unasked(rig);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "degraded_segments"), 1);

    const uint64_t opens = watched.calls[WATCHED_OPEN], reads = watched.calls[WATCHED_READ];
    const uint64_t writes = watched.calls[WATCHED_WRITE];
    assert_int_equal(compact_step(rig->pool, false), 0);
    assert_false(reclaim_step(rig->pool));
    assert_int_equal(watched.calls[WATCHED_OPEN], opens);
    assert_int_equal(watched.calls[WATCHED_READ], reads);
    assert_int_equal(watched.calls[WATCHED_WRITE], writes);

    assert_int_equal(compact(rig), MIB);
    assert_int_equal(rig_job_number(rig, "status", EXIT_CLEAN, "tolerance"), 2);
    rig_expect(rig, "file", MIB, 1);
}

/* ---- Extracting from a catalog that is wrong ---- */

static void add_entry(struct rig *rig, uint64_t parent, const char *name, uint64_t inode)
{
    struct catalog *catalog = rig->pool->catalog;
    struct entry entry = {.parent = parent, .inode = inode};
    snprintf(entry.name, sizeof entry.name, "%s", name);
    catalog_lock(catalog);
    entry.cookie = catalog_counters(catalog)->next_id++;
    assert_int_equal(catalog_unlock(catalog, entry_insert(catalog, &entry)), 0);
}

static bool exists(const struct rig *rig, const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    return !path_join(rig->folder, name, path) && !lstat(path, &status);
}

static void extract_stays_within_its_destination(void **state)
{
    struct rig *rig = *state;
    struct inode link = {.mode = S_IFLNK | 0777}, folder = {.mode = S_IFDIR | 0755};
    rig_create(rig, "cauchy", 2, 1, 3);
    const uint64_t file = rig_put(rig, "file", 100, 1);
    assert_int_equal(files_make(rig->files, ROOT_INODE, "link", rig->folder, &link), 0);
    assert_int_equal(files_make(rig->files, ROOT_INODE, "folder", NULL, &folder), 0);
    add_entry(rig, folder.number, "loop", folder.number);
    add_entry(rig, folder.number, "root", ROOT_INODE);
    add_entry(rig, ROOT_INODE, "../above", file);
    add_entry(rig, ROOT_INODE, "link/through", file);
    run(rig,
        json_pack("{s:s, s:s, s:o}", "command", "extract", "path", "/", "destination",
                  path_in(rig, "copy")),
        EXIT_UNREPAIRED);
    assert_true(exists(rig, "copy/file") && exists(rig, "copy/link") && exists(rig, "copy/folder"));
    assert_false(exists(rig, "above") || exists(rig, "through"));
    assert_false(exists(rig, "copy/folder/loop") || exists(rig, "copy/folder/root"));
}

static int symlink_error;

/* Stands in for the C library's, as a destination that fails. */
int symlinkat(const char *from, int tofd, const char *to)
{
    errno = symlink_error;
    return symlink_error ? -1 : (int)syscall(SYS_symlinkat, from, tofd, to);
}

/* NFS gives the error by which the pool says that a file was deleted meanwhile. */
static void extract_lists_what_a_stale_destination_refused(void **state)
{
    struct rig *rig = *state;
    struct inode link = {.mode = S_IFLNK | 0777};
    rig_create(rig, "cauchy", 2, 1, 3);
    assert_int_equal(files_make(rig->files, ROOT_INODE, "link", "target", &link), 0);
    symlink_error = ESTALE;
    run(rig,
        json_pack("{s:s, s:s, s:o}", "command", "extract", "path", "/", "destination",
                  path_in(rig, "copy")),
        EXIT_UNREPAIRED);
    symlink_error = 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(every_job_can_be_stopped_and_keeps_the_tolerance),
        rig_test(a_leaving_disk_takes_nothing_until_it_is_added_again),
        rig_test(segments_with_no_spare_disk_are_written_anew),
        rig_test(rebuild_restores_the_tolerance_on_spare_disks),
        rig_test(replacing_brings_back_a_pool_that_cannot_be_written),
        rig_test(a_replaced_disk_that_returns_is_still_a_source),
        rig_test(a_disk_with_part_of_unreadable_data_stays),
        rig_test(an_absent_disk_that_has_a_lost_block_stays),
        rig_test(a_leaving_disk_takes_writes_that_need_it),
        rig_test(compaction_joins_extents_and_keeps_sharing_and_holes),
        rig_test(narrow_segments_are_widened_once_the_pool_is_whole),
        rig_test(the_background_leaves_missing_shards_and_idle_disks_alone),
        rig_test(extract_stays_within_its_destination),
        rig_test(extract_lists_what_a_stale_destination_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
