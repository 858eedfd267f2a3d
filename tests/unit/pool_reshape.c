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

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/pool/pool.h"
#include "fs/repair/reclaim.h"
#include "fs/reshape/compact.h"
#include "fs/store/place.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"
#include "tests/support/watched_io.h"

enum {
    MIB = 1 << 20,
    SIZE = 3 * MIB,
    FILES = 3
};

static json_t *path_in(const struct fixture *fixture, const char *name)
{
    char path[PATH_MAX];
    assert_int_equal(path_join(fixture->folder, name, path), 0);
    return job_path(path);
}

static json_t *on_disk(const struct fixture *fixture, const char *command, const char *name)
{
    return json_pack("{s:s, s:o}", "command", command, "path", path_in(fixture, name));
}

static json_t *replacing(const struct fixture *fixture, const char *old, const char *new)
{
    return json_pack("{s:s, s:o, s:o}", "command", "disk replace", "old", path_in(fixture, old),
                     "new", path_in(fixture, new));
}

static json_t *restriping(unsigned data, unsigned parity, const char *code)
{
    return json_pack("{s:s, s:i, s:i, s:s}", "command", "restripe", "data", data, "parity", parity,
                     "code", code);
}

/* Runs and frees the request, and returns the bytes that the job moved. */
static uint64_t run(struct fixture *fixture, json_t *request, int code)
{
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(fixture->pool, request, &(struct progress){0}, &result, &problem);
    if (got != code)
        fail_msg("got %d, not %d: %s", got, code, got < 0 ? problem.text : json_dumps(result, 0));
    const json_int_t moved = json_integer_value(json_object_get(result, "bytes_moved"));
    json_decref(request);
    json_decref(result);
    return (uint64_t)moved;
}

static uint64_t compact(struct fixture *fixture)
{
    return run(fixture, json_pack("{s:s}", "command", "compact"), EXIT_CLEAN);
}

static void reopen(struct fixture *fixture)
{
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
}

static const char *const names[FILES] = {"a", "b", "c"};

/* A segment for each file. */
static void fill(struct fixture *fixture)
{
    for (unsigned i = 0; i < FILES; i++) {
        fixture_put(fixture, names[i], SIZE, i);
        reopen(fixture);
    }
}

static void expect_files(struct fixture *fixture)
{
    for (unsigned i = 0; i < FILES; i++)
        fixture_expect(fixture, names[i], SIZE, i);
}

struct layout {
    uint64_t positions;
    unsigned narrowest, shards_on[DISKS_MAX];
};

static struct layout layout_of(struct fixture *fixture)
{
    struct layout layout = {.narrowest = XC_MAX_SHARDS};
    struct segment segment = {0};
    assert_int_equal(files_commit(fixture->files), 0);
    while (pool_next_segment(fixture->pool, &segment) > 0) {
        layout.positions += segment_positions(&segment);
        layout.narrowest = (unsigned)min_u64(layout.narrowest, segment.k);
        for (unsigned i = 0; i < segment.row.shards; i++)
            layout.shards_on[segment.row.disks[i]]++;
    }
    return layout;
}

/* ---- Stopping and going on ---- */

struct interrupter {
    struct fixture *fixture;
    uint64_t tolerance, done;
    unsigned pauses_left;
};

static bool interrupt(void *context, uint64_t done, uint64_t total)
{
    struct interrupter *interrupter = context;
    assert_true(done >= interrupter->done && done <= total);
    interrupter->done = done;
    assert_true(fixture_job_number(interrupter->fixture, "status", EXIT_CLEAN, "tolerance") >=
                interrupter->tolerance);
    return --interrupter->pauses_left;
}

/* Stops the job at a later point each time, until it ends by itself. The pool must be healthy at
 * every pause. */
static void run_with_interruptions(struct fixture *fixture, json_t *request, uint64_t tolerance)
{
    unsigned stops = 0;
    for (int code = -ECANCELED; code; stops++) {
        struct interrupter interrupter = {fixture, tolerance, 0, 1 + 3 * stops};
        struct progress progress = {.advance = interrupt, .context = &interrupter};
        struct problem problem;
        json_t *result = NULL;
        code = job_run(fixture->pool, request, &progress, &result, &problem);
        if (code && code != -ECANCELED)
            fail_msg("got %d: %s", code, code < 0 ? problem.text : json_dumps(result, 0));
        json_decref(result);
        reopen(fixture);
        expect_files(fixture);
    }
    assert_true(stops > 2);
    assert_int_equal(run(fixture, request, EXIT_CLEAN), 0);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void every_job_can_be_stopped_and_keeps_the_tolerance(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 2, 4);
    fill(fixture);
    run_with_interruptions(fixture, replacing(fixture, "d1", "d4"), 2);
    run(fixture, on_disk(fixture, "disk add", "d5"), EXIT_CLEAN);
    run_with_interruptions(fixture, restriping(3, 2, "gz"), 2);
    run_with_interruptions(fixture, restriping(2, 2, "cauchy"), 2);
    run_with_interruptions(fixture, on_disk(fixture, "disk remove", "d0"), 2);
    assert_int_equal(fixture->config.disk_count, 4);
    fixture_close(fixture);
    fixture_remove(fixture, "d0");
    fixture_remove(fixture, "d1");
    fixture_remove(fixture, "d2");
    fixture_remove(fixture, "d3");
    assert_false(fixture_open(fixture));
    expect_files(fixture);
}

static bool stop_at_once(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    return false;
}

static void run_until_first_pause(struct fixture *fixture, json_t *request)
{
    json_t *result = NULL;
    struct problem problem;
    struct progress progress = {.advance = stop_at_once};
    assert_int_equal(job_run(fixture->pool, request, &progress, &result, &problem), -ECANCELED);
    json_decref(request);
}

static void a_leaving_disk_takes_nothing_until_it_is_added_again(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fill(fixture);
    run(fixture, on_disk(fixture, "disk add", "d3"), EXIT_CLEAN);
    run_until_first_pause(fixture, on_disk(fixture, "disk remove", "d0"));
    for (unsigned i = 0; i < FILES; i++) {
        reopen(fixture);
        fixture_write(fixture, fixture_find(fixture, names[i]), 0, SIZE, i);
    }
    assert_int_equal(layout_of(fixture).shards_on[1], 0);
    run(fixture, on_disk(fixture, "disk add", "d0"), EXIT_CLEAN);
    assert_true(run(fixture, restriping(2, 1, "cauchy"), EXIT_CLEAN) > 0);
    assert_true(layout_of(fixture).shards_on[1] > 0);
    expect_files(fixture);
}

/* The restripe is stopped, so the old segments are wider than the disks that will be left. */
static void segments_with_no_spare_disk_are_written_anew(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 3, 1, 4);
    fill(fixture);
    run_until_first_pause(fixture, restriping(2, 1, "cauchy"));
    assert_int_equal(run(fixture, on_disk(fixture, "disk remove", "d2"), EXIT_CLEAN), FILES * SIZE);
    fixture_remove(fixture, "d2");
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 1);
    expect_files(fixture);
}

/* ---- Lost disks ---- */

static void rebuild_regains_the_tolerance_on_spare_disks(void **state)
{
    struct fixture *fixture = *state;
    char path[PATH_MAX];
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fill(fixture);
    run(fixture, on_disk(fixture, "disk add", "d3"), EXIT_CLEAN);
    fixture_remove(fixture, "d0");
    assert_int_equal(path_join(fixture->folder, "d0", path), 0);
    assert_int_equal(mknod(path, S_IFREG | 0600, 0), 0);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 0);
    assert_int_equal(fixture_job_number(fixture, "rebuild", EXIT_UNREPAIRED, "degraded_segments"),
                     0);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 1);
    assert_int_equal(run(fixture, on_disk(fixture, "disk remove", "d0"), EXIT_CLEAN), 0);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 1);
    fixture_remove(fixture, "d1");
    expect_files(fixture);
}

static void replacing_brings_back_a_pool_that_cannot_be_written(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 2, 4);
    fill(fixture);
    fixture_close(fixture);
    fixture_remove(fixture, "d0");
    fixture_remove(fixture, "d3");
    assert_false(fixture_open(fixture));
    run(fixture, replacing(fixture, "d0", "new"), EXIT_CLEAN);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 1);
    run(fixture, replacing(fixture, "d3", "d3"), EXIT_CLEAN);
    reopen(fixture);
    assert_int_equal(fixture->config.disk_count, 4);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);
    fixture_remove(fixture, "d1");
    fixture_remove(fixture, "d2");
    expect_files(fixture);
}

static void a_replaced_disk_that_returns_is_read_as_a_non_member(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 3, 1, 4);
    fill(fixture);
    fixture_rename(fixture, "d0", "away");
    fixture_remove(fixture, "d1");
    run(fixture, replacing(fixture, "d0", "new"), EXIT_UNREPAIRED);
    fixture_close(fixture);
    fixture_rename(fixture, "away", "d0");
    assert_true(fixture_open(fixture));
    run(fixture, replacing(fixture, "d0", "new"), EXIT_CLEAN);
    fixture_remove(fixture, "d0");
    assert_int_equal(fixture->config.disk_count, 4);
    expect_files(fixture);
}

static void a_disk_with_part_of_unreadable_data_stays(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fill(fixture);
    run(fixture, on_disk(fixture, "disk add", "d3"), EXIT_CLEAN);
    run(fixture, on_disk(fixture, "disk add", "d4"), EXIT_CLEAN);
    fixture_rename(fixture, "d0", "away");
    fixture_remove(fixture, "d1");
    run(fixture, on_disk(fixture, "disk remove", "d0"), EXIT_UNREPAIRED);
    fixture_rename(fixture, "away", "d0");
    run(fixture, on_disk(fixture, "disk remove", "d0"), EXIT_CLEAN);
    fixture_remove(fixture, "d0");
    expect_files(fixture);
}

/* The rest of the shard can be decoded, and so moves, but one block is only on the absent disk. */
static void an_absent_disk_that_has_a_lost_block_stays(void **state)
{
    struct fixture *fixture = *state;
    char path[PATH_MAX];
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "a", SIZE, 1);
    reopen(fixture);
    run(fixture, on_disk(fixture, "disk add", "d3"), EXIT_CLEAN);
    fixture_shard_path(fixture, 0, path);
    const char *absent = strstr(path, "/d0/") ? "d1" : "d0";
    fixture_flip(path, MIB);
    fixture_rename(fixture, absent, "away");
    run(fixture, on_disk(fixture, "disk remove", absent), EXIT_UNREPAIRED);
    reopen(fixture);
    run(fixture, on_disk(fixture, "disk remove", absent), EXIT_UNREPAIRED);
    fixture_rename(fixture, "away", absent);
    run(fixture, on_disk(fixture, "disk remove", absent), EXIT_CLEAN);
    fixture_remove(fixture, "%s", absent);
    reopen(fixture);
    fixture_expect(fixture, "a", SIZE, 1);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static bool lose_two_disks(void *context, uint64_t done, uint64_t total)
{
    struct fixture **fixture = context;
    (void)done, (void)total;
    if (*fixture) {
        fixture_rename(*fixture, "d1", "away1");
        fixture_rename(*fixture, "d2", "away2");
        pool_watch((*fixture)->pool);
    }
    *fixture = NULL;
    return true;
}

static void a_leaving_disk_takes_writes_that_need_it(void **state)
{
    struct fixture *fixture = *state, *pending = fixture;
    struct progress progress = {.advance = lose_two_disks, .context = &pending};
    struct problem problem;
    fixture_create(fixture, "cauchy", 2, 2, 5);
    fill(fixture);
    json_t *request = on_disk(fixture, "disk remove", "d0"), *result = NULL;
    assert_int_equal(job_run(fixture->pool, request, &progress, &result, &problem), -EROFS);
    assert_int_equal(layout_of(fixture).narrowest, 2);

    fixture_put(fixture, "late", SIZE, 9);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_true(pool_usage(fixture->pool).available > 0);
    fixture_rename(fixture, "away1", "d1");
    fixture_rename(fixture, "away2", "d2");
    run(fixture, request, EXIT_CLEAN);
    fixture_remove(fixture, "d0");
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);
    fixture_expect(fixture, "late", SIZE, 9);
    expect_files(fixture);
}

/* ---- Compaction ---- */

static size_t count_extents(struct fixture *fixture, const char *name)
{
    struct extent found[512];
    const uint64_t number = fixture_find(fixture, name);
    catalog_lock(pool_catalog(fixture->pool));
    const int count =
        extents_of_file(pool_catalog(fixture->pool), number, 0, INT64_MAX, found, COUNT(found));
    return (size_t)catalog_unlock(pool_catalog(fixture->pool), count);
}

static void compact_unasked(struct fixture *fixture)
{
    assert_int_equal(files_commit(fixture->files), 0);
    while (reclaim_step(fixture->pool))
        continue;
    for (unsigned steps = 0; compact_step(fixture->pool, false); steps++)
        assert_true(steps < 5);
}

/* Writes the file backwards, a piece at a time, with three times as much of another between. */
static uint64_t scatter(struct fixture *fixture, const char *name, uint64_t seed)
{
    enum {
        PIECE = 16384
    };
    const uint64_t number = fixture_make(fixture, name), junk = fixture_make(fixture, "junk");
    for (uint64_t at = MIB; at; at -= PIECE) {
        fixture_write(fixture, number, at - PIECE, PIECE, seed);
        fixture_write(fixture, junk, 3 * (at - PIECE), 3 * PIECE, 0);
    }
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "junk", false), 0);
    return number;
}

static void compaction_joins_extents_and_keeps_sharing_and_holes(void **state)
{
    static uint8_t got[MIB], wanted[MIB];
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    const uint64_t original = scatter(fixture, "original", 7),
                   sparse = fixture_make(fixture, "sparse");
    for (unsigned i = 0; i < 20; i++) {
        const char name[] = {(char)('a' + i), '\0'};
        assert_int_equal(
            files_copy(fixture->files, original, 0, fixture_make(fixture, name), 0, MIB), MIB);
    }
    assert_int_equal(files_copy(fixture->files, original, 1001, sparse, 50 * MIB, 99999), 99999);
    assert_int_equal(count_extents(fixture, "t"), 64);
    assert_true(layout_of(fixture).positions >= 4 * MIB);

    compact_unasked(fixture);
    assert_true(layout_of(fixture).positions < MIB + MIB / 16);
    assert_int_equal(count_extents(fixture, "original"), 1);
    assert_int_equal(count_extents(fixture, "t"), 1);
    assert_int_equal(compact(fixture), 0);
    assert_int_equal(run(fixture, restriping(3, 3, "cauchy"), EXIT_CLEAN), MIB);
    reopen(fixture);
    fixture_expect(fixture, "original", MIB, 7);
    fixture_expect(fixture, "t", MIB, 7);
    assert_int_equal(files_seek(fixture->files, sparse, 0, false), 50 * MIB);
    assert_int_equal(files_read(fixture->files, sparse, got, MIB, 50 * MIB), 99999);
    noise_fill(wanted, 99999, 7, 1001);
    assert_memory_equal(got, wanted, 99999);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void narrow_segments_are_widened_once_the_pool_is_whole(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    for (unsigned asked = 0; asked < 2; asked++) {
        fixture_rename(fixture, "d2", "away");
        pool_watch(fixture->pool);
        fixture_put(fixture, names[asked], SIZE, asked);
        assert_int_equal(layout_of(fixture).narrowest, 3);
        assert_int_equal(compact_step(fixture->pool, false), 0);
        fixture_rename(fixture, "away", "d2");
        pool_watch(fixture->pool);
        if (asked)
            compact(fixture);
        else
            compact_unasked(fixture);
        assert_int_equal(layout_of(fixture).narrowest, 4);
        fixture_expect(fixture, names[asked], SIZE, asked);
    }
}

static void the_background_leaves_missing_shards_and_idle_disks_alone(void **state)
{
    static struct watched_io watched;
    struct fixture *fixture = *state;
    char path[PATH_MAX];
    watched_io_init(&watched);
    fixture->options.io = &watched.io;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    scatter(fixture, "file", 1);
    reopen(fixture);
    fixture_shard_path(fixture, 0, path);
    assert_int_equal(unlink(path), 0);
    compact_unasked(fixture);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "degraded_segments"), 1);

    const uint64_t opens = watched.calls[WATCHED_OPEN], reads = watched.calls[WATCHED_READ];
    const uint64_t writes = watched.calls[WATCHED_WRITE];
    assert_int_equal(compact_step(fixture->pool, false), 0);
    assert_false(reclaim_step(fixture->pool));
    assert_int_equal(watched.calls[WATCHED_OPEN], opens);
    assert_int_equal(watched.calls[WATCHED_READ], reads);
    assert_int_equal(watched.calls[WATCHED_WRITE], writes);

    assert_int_equal(compact(fixture), MIB);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);
    fixture_expect(fixture, "file", MIB, 1);
}

/* ---- Extracting from a catalog that is wrong ---- */

static void add_entry(struct fixture *fixture, uint64_t parent, const char *name, uint64_t inode)
{
    struct catalog *catalog = pool_catalog(fixture->pool);
    struct entry entry = {.parent = parent, .inode = inode};
    snprintf(entry.name, sizeof entry.name, "%s", name);
    catalog_lock(catalog);
    entry.cookie = catalog_counters(catalog)->next_id++;
    assert_int_equal(catalog_unlock(catalog, entry_insert(catalog, &entry)), 0);
}

static bool exists(const struct fixture *fixture, const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    return !path_join(fixture->folder, name, path) && !lstat(path, &status);
}

static void extract_stays_within_its_destination(void **state)
{
    struct fixture *fixture = *state;
    struct inode link = {.mode = S_IFLNK | 0777}, folder = {.mode = S_IFDIR | 0755};
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t file = fixture_put(fixture, "file", 100, 1);
    assert_int_equal(files_make(fixture->files, ROOT_INODE, "link", fixture->folder, &link), 0);
    assert_int_equal(files_make(fixture->files, ROOT_INODE, "folder", NULL, &folder), 0);
    add_entry(fixture, folder.number, "loop", folder.number);
    add_entry(fixture, folder.number, "root", ROOT_INODE);
    add_entry(fixture, ROOT_INODE, "../above", file);
    add_entry(fixture, ROOT_INODE, "link/through", file);
    run(fixture,
        json_pack("{s:s, s:s, s:o}", "command", "extract", "path", "/", "destination",
                  path_in(fixture, "copy")),
        EXIT_UNREPAIRED);
    assert_true(exists(fixture, "copy/file") && exists(fixture, "copy/link") &&
                exists(fixture, "copy/folder"));
    assert_false(exists(fixture, "above") || exists(fixture, "through"));
    assert_false(exists(fixture, "copy/folder/loop") || exists(fixture, "copy/folder/root"));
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
    struct fixture *fixture = *state;
    struct inode link = {.mode = S_IFLNK | 0777};
    fixture_create(fixture, "cauchy", 2, 1, 3);
    assert_int_equal(files_make(fixture->files, ROOT_INODE, "link", "target", &link), 0);
    symlink_error = ESTALE;
    run(fixture,
        json_pack("{s:s, s:s, s:o}", "command", "extract", "path", "/", "destination",
                  path_in(fixture, "copy")),
        EXIT_UNREPAIRED);
    symlink_error = 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(every_job_can_be_stopped_and_keeps_the_tolerance),
        fixture_test(a_leaving_disk_takes_nothing_until_it_is_added_again),
        fixture_test(segments_with_no_spare_disk_are_written_anew),
        fixture_test(rebuild_regains_the_tolerance_on_spare_disks),
        fixture_test(replacing_brings_back_a_pool_that_cannot_be_written),
        fixture_test(a_replaced_disk_that_returns_is_read_as_a_non_member),
        fixture_test(a_disk_with_part_of_unreadable_data_stays),
        fixture_test(an_absent_disk_that_has_a_lost_block_stays),
        fixture_test(a_leaving_disk_takes_writes_that_need_it),
        fixture_test(compaction_joins_extents_and_keeps_sharing_and_holes),
        fixture_test(narrow_segments_are_widened_once_the_pool_is_whole),
        fixture_test(the_background_leaves_missing_shards_and_idle_disks_alone),
        fixture_test(extract_stays_within_its_destination),
        fixture_test(extract_lists_what_a_stale_destination_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
