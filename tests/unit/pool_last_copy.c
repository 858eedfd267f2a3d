/* Several faults at once: nothing drops, overwrites or hides the last copy of a block. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/files/move.h"
#include "fs/pool/pool.h"
#include "tests/support/fixture.h"

enum {
    MIB = 1 << 20,
    SIZE = 3 * MIB
};

/* ---- Drives that can be full, and a shard that cannot be opened ---- */

static atomic_bool full, unopenable;

static int faulty_space(const struct io *io, int fd, struct io_space *space)
{
    const int error = io_posix.space(io, fd, space);
    if (full)
        space->free = 3 * MIB;
    return error;
}

static int faulty_open(const struct io *io, int dir, const char *path, int flags)
{
    const char *suffix = strrchr(path, '.');
    if (unopenable && suffix && strcmp(suffix, ".1") == 0)
        return -EIO;
    /* As on a filesystem that copies on write, a shard cannot even be patched. */
    if (full && flags == O_RDWR && suffix && isdigit((unsigned char)suffix[1]))
        return -ENOSPC;
    return io_posix.open(io, dir, path, flags);
}

static void reopen(struct fixture *fixture)
{
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
}

/* One file in one segment of 2+1, with a rotten block in its first shard. */
static void create_with_rot(struct fixture *fixture)
{
    static struct io io;
    char path[PATH_MAX];
    io = io_posix;
    io.space = faulty_space;
    io.open = faulty_open;
    full = unopenable = false;
    fixture->options.io = &io;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "a", SIZE, 1);
    reopen(fixture);
    fixture_shard_path(fixture, 0, path);
    fixture_flip(path, MIB);
}

static void fsck_on_full_disks_does_not_call_rot_repaired(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    full = true;
    reopen(fixture);
    assert_int_equal(fixture_job_number(fixture, "fsck", EXIT_UNREPAIRED, "errors_repaired"), 0);
    reopen(fixture);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_REPAIRED, "tolerance"), 0);
    full = false;
    reopen(fixture);
    assert_int_equal(fixture_job_number(fixture, "rebuild", EXIT_CLEAN, "errors_repaired"), 1);
}

/* Changes a block of parity and its checksum alike, as bad memory would. */
static void falsify_parity(struct fixture *fixture)
{
    struct segment segment = {0};
    char path[PATH_MAX];
    assert_int_equal(pool_next_segment(fixture->pool, &segment), 1);
    const size_t stride = segment_stride(&segment, segment.k);
    uint8_t *block = calloc(1, stride);
    assert_non_null(block);
    block_set_checksum(&segment, segment.k, 0, block);
    fixture_shard_path(fixture, segment.k, path);
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, block, stride, SHARD_HEADER), stride);
    close(fd);
    free(block);
}

static void wrong_parity_that_fsck_had_to_leave_is_not_copied_as_sound(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    falsify_parity(fixture);
    full = true;
    reopen(fixture);
    json_decref(fixture_job(fixture, "fsck", EXIT_UNREPAIRED));
    full = false;
    reopen(fixture);
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    unopenable = true;
    reopen(fixture);
    json_decref(fixture_job(fixture, "rebuild", EXIT_UNREPAIRED));
    unopenable = false;
    reopen(fixture);
    fixture_expect(fixture, "a", SIZE, 1);
}

/* ---- Disks that leave ---- */

static json_t *path_in(const struct fixture *fixture, const char *name)
{
    char path[PATH_MAX];
    assert_int_equal(path_join(fixture->folder, name, path), 0);
    return job_path(path);
}

static void run(struct fixture *fixture, json_t *request, int code)
{
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(fixture->pool, request, &(struct progress){0}, &result, &problem);
    if (got != code)
        fail_msg("got %d, not %d: %s", got, code, got < 0 ? problem.text : json_dumps(result, 0));
    json_decref(request);
    json_decref(result);
}

static void on_disk(struct fixture *fixture, const char *command, const char *name, int code)
{
    run(fixture, json_pack("{s:s, s:o}", "command", command, "path", path_in(fixture, name)), code);
}

static void replace(struct fixture *fixture, const char *old, const char *new, int code)
{
    run(fixture,
        json_pack("{s:s, s:o, s:o}", "command", "disk replace", "old", path_in(fixture, old), "new",
                  path_in(fixture, new)),
        code);
}

/* Takes away a disk without which the rotten block is lost, and returns its name. */
static const char *unplug(struct fixture *fixture)
{
    char path[PATH_MAX];
    fixture_shard_path(fixture, 0, path);
    const char *name = strstr(path, "/d0/") ? "d1" : "d0";
    fixture_rename(fixture, name, "away");
    return name;
}

static void expect_whole_without(struct fixture *fixture, const char *name)
{
    fixture_remove(fixture, "%s", name);
    reopen(fixture);
    fixture_expect(fixture, "a", SIZE, 1);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void a_disk_stays_while_there_is_no_space_to_fill_holes_from_it(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    on_disk(fixture, "disk add", "d3", EXIT_CLEAN);
    const char *old = unplug(fixture);
    on_disk(fixture, "disk remove", old, EXIT_UNREPAIRED);
    fixture_rename(fixture, "away", old);
    full = true;
    reopen(fixture);
    on_disk(fixture, "disk remove", old, -ENOSPC);
    full = false;
    reopen(fixture);
    on_disk(fixture, "disk remove", old, EXIT_CLEAN);
    expect_whole_without(fixture, old);
}

static void a_replacement_minds_the_holes_in_shards_on_other_disks(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    on_disk(fixture, "disk add", "d3", EXIT_CLEAN);
    const char *old = unplug(fixture);
    on_disk(fixture, "disk remove", old, EXIT_UNREPAIRED);
    replace(fixture, old, "new", EXIT_UNREPAIRED);
    fixture_rename(fixture, "away", old);
    replace(fixture, old, "new", EXIT_CLEAN);
    expect_whole_without(fixture, old);
}

static void a_non_member_disk_is_forgotten_only_after_it_gave_what_it_alone_has(void **state)
{
    struct fixture *fixture = *state;
    create_with_rot(fixture);
    const char *old = unplug(fixture);
    replace(fixture, old, "new", EXIT_UNREPAIRED);
    on_disk(fixture, "disk remove", old, EXIT_UNREPAIRED);
    fixture_rename(fixture, "away", old);
    on_disk(fixture, "disk remove", old, EXIT_CLEAN);
    assert_int_equal(fixture->config.disk_count, 3);
    expect_whole_without(fixture, old);
}

/* ---- Too many disks drop out under data that is not committed ---- */

static void rename_two(struct fixture *fixture, bool away)
{
    for (const char *const *name = (const char *const[]){"d0", "x0", "d1", "x1", NULL}; *name;
         name += 2)
        fixture_rename(fixture, name[!away], name[away]);
    if (fixture->pool)
        pool_watch(fixture->pool);
}

static int unplug_two(void *fixture, uint64_t bytes)
{
    (void)bytes;
    rename_two(fixture, true);
    return -ECANCELED;
}

static void expect_rebuild_to_refuse(struct fixture *fixture)
{
    json_t *request = json_pack("{s:s}", "command", "rebuild"), *result = NULL;
    struct problem problem;
    assert_int_equal(job_run(fixture->pool, request, &(struct progress){0}, &result, &problem),
                     -EIO);
    assert_non_null(strstr(problem.text, "unmount the pool"));
    json_decref(request);
}

static void a_move_that_was_cut_off_leaves_the_old_segment(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "a", SIZE, 1);
    reopen(fixture);
    const struct victims victims = {.count = 1, .numbers = {1}, .live = SIZE};
    assert_int_equal(files_empty(fixture->files, &victims, &(struct mover){unplug_two, fixture}),
                     -EIO);
    rename_two(fixture, false);
    fixture_expect(fixture, "a", SIZE, 1);
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    reopen(fixture);
    fixture_expect(fixture, "a", SIZE, 1);
}

static void an_overwrite_that_was_cut_off_leaves_the_old_bytes(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "a", SIZE, 1);
    reopen(fixture);
    fixture_write(fixture, fixture_find(fixture, "a"), 0, SIZE, 2);
    rename_two(fixture, true);
    expect_rebuild_to_refuse(fixture);
    assert_int_equal(pool_close(fixture->pool), -EIO);
    fixture->pool = NULL;
    rename_two(fixture, false);
    assert_true(fixture_open(fixture));
    fixture_expect(fixture, "a", SIZE, 1);
}

/* ---- A stale disk, and the newer ones that were away ---- */

/* Leaves the pool closed, with a file "late" that d0 knows nothing of. */
static void write_without_d0(struct fixture *fixture)
{
    fixture_close(fixture);
    fixture_rename(fixture, "d0", "x0");
    assert_true(fixture_open(fixture));
    fixture_put(fixture, "late", SIZE, 2);
    fixture_close(fixture);
    fixture_rename(fixture, "x0", "d0");
}

static void a_rotten_header_does_not_make_a_shard_a_stray(void **state)
{
    struct fixture *fixture = *state;
    char paths[2][PATH_MAX];
    fixture_create(fixture, "cauchy", 2, 1, 3);
    write_without_d0(fixture);
    for (unsigned i = 0; i < COUNT(paths); i++) {
        fixture_shard_path(fixture, i, paths[i]);
        fixture_flip(paths[i], 100);
    }
    fixture_remove(fixture, "d1/" CATALOG_FILE);
    fixture_remove(fixture, "d1/" CATALOG_LOG);
    fixture_rename(fixture, "d2", "x2");
    fixture_open(fixture);
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    fixture_close(fixture);
    fixture_remove(fixture, "d2");
    fixture_rename(fixture, "x2", "d2");
    for (unsigned i = 0; i < COUNT(paths); i++)
        assert_int_equal(access(paths[i], F_OK), 0);
}

static void expect_note(struct fixture *fixture, int code, const char *text)
{
    json_t *result = fixture_job(fixture, "status", code);
    char *notes = json_dumps(json_object_get(result, "notes"), 0);
    assert_non_null(strstr(notes, text));
    free(notes);
    json_decref(result);
}

static void replaced_disks_that_return_with_newer_files_are_reported_and_stay(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "a", SIZE, 1);
    write_without_d0(fixture);
    fixture_rename(fixture, "d1", "x1");
    fixture_rename(fixture, "d2", "x2");
    assert_false(fixture_open(fixture));
    replace(fixture, "d1", "n1", EXIT_UNREPAIRED);
    replace(fixture, "d2", "n2", EXIT_UNREPAIRED);
    fixture_rename(fixture, "x1", "d1");
    fixture_rename(fixture, "x2", "d2");
    pool_watch(fixture->pool);
    for (unsigned i = 0; i < 2; i++) {
        json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
        on_disk(fixture, "disk remove", "d1", -EUCLEAN);
        replace(fixture, "d2", "n2", -EUCLEAN);
        reopen(fixture);
        expect_note(fixture, EXIT_CLEAN, "d1 was written apart");
    }
    assert_int_equal(fixture->config.disk_count, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(fsck_on_full_disks_does_not_call_rot_repaired),
        fixture_test(wrong_parity_that_fsck_had_to_leave_is_not_copied_as_sound),
        fixture_test(a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes),
        fixture_test(a_disk_stays_while_there_is_no_space_to_fill_holes_from_it),
        fixture_test(a_replacement_minds_the_holes_in_shards_on_other_disks),
        fixture_test(a_non_member_disk_is_forgotten_only_after_it_gave_what_it_alone_has),
        fixture_test(a_move_that_was_cut_off_leaves_the_old_segment),
        fixture_test(an_overwrite_that_was_cut_off_leaves_the_old_bytes),
        fixture_test(a_rotten_header_does_not_make_a_shard_a_stray),
        fixture_test(replaced_disks_that_return_with_newer_files_are_reported_and_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
