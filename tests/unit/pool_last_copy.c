/* Several troubles at once: nothing drops, overwrites or hides the last copy of a block. */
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

#include "fs/base/path.h"
#include "fs/reshape/reshape.h"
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

static void reopen(struct rig *rig)
{
    rig_close(rig);
    assert_true(rig_open(rig));
}

/* One file in one segment of 2+1, with a rotten block in its first shard. */
static void create_with_rot(struct rig *rig)
{
    static struct io io;
    char path[PATH_MAX];
    io = io_posix;
    io.space = faulty_space;
    io.open = faulty_open;
    full = unopenable = false;
    rig->options.io = &io;
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "a", SIZE, 1);
    reopen(rig);
    rig_shard_path(rig, 0, path);
    rig_flip(path, MIB);
}

static void fsck_on_full_disks_does_not_call_rot_mended(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    full = true;
    reopen(rig);
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_UNREPAIRED, "errors_repaired"), 0);
    reopen(rig);
    assert_int_equal(rig_job_number(rig, "status", EXIT_REPAIRED, "tolerance"), 0);
    full = false;
    reopen(rig);
    assert_int_equal(rig_job_number(rig, "rebuild", EXIT_CLEAN, "errors_repaired"), 1);
}

/* Changes a block of parity and its checksum alike, as bad memory would. */
static void falsify_parity(struct rig *rig)
{
    struct segment segment = {0};
    char path[PATH_MAX];
    assert_int_equal(reshape_next(rig->pool, &segment), 1);
    const size_t stride = segment_stride(&segment, segment.k);
    uint8_t *block = calloc(1, stride);
    assert_non_null(block);
    block_set_checksum(&segment, segment.k, 0, block);
    rig_shard_path(rig, segment.k, path);
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, block, stride, SHARD_HEADER), stride);
    close(fd);
    free(block);
}

static void wrong_parity_that_fsck_had_to_leave_is_not_copied_as_sound(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    falsify_parity(rig);
    full = true;
    reopen(rig);
    json_decref(rig_job(rig, "fsck", EXIT_UNREPAIRED));
    full = false;
    reopen(rig);
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    unopenable = true;
    reopen(rig);
    json_decref(rig_job(rig, "rebuild", EXIT_UNREPAIRED));
    unopenable = false;
    reopen(rig);
    rig_expect(rig, "a", SIZE, 1);
}

/* ---- Disks that leave ---- */

static json_t *path_in(const struct rig *rig, const char *name)
{
    char path[PATH_MAX];
    assert_int_equal(path_join(rig->folder, name, path), 0);
    return job_path(path);
}

static void run(struct rig *rig, json_t *request, int code)
{
    json_t *result = NULL;
    struct problem problem;
    const int got = job_run(rig->pool, request, &(struct progress){0}, &result, &problem);
    if (got != code)
        fail_msg("got %d, not %d: %s", got, code, got < 0 ? problem.text : json_dumps(result, 0));
    json_decref(request);
    json_decref(result);
}

static void on_disk(struct rig *rig, const char *command, const char *name, int code)
{
    run(rig, json_pack("{s:s, s:o}", "command", command, "path", path_in(rig, name)), code);
}

static void replace(struct rig *rig, const char *old, const char *new, int code)
{
    run(rig,
        json_pack("{s:s, s:o, s:o}", "command", "disk replace", "old", path_in(rig, old), "new",
                  path_in(rig, new)),
        code);
}

/* Takes away a disk without which the rotten block is lost, and returns its name. */
static const char *unplug(struct rig *rig)
{
    char path[PATH_MAX];
    rig_shard_path(rig, 0, path);
    const char *name = strstr(path, "/d0/") ? "d1" : "d0";
    rig_rename(rig, name, "away");
    return name;
}

static void expect_whole_without(struct rig *rig, const char *name)
{
    rig_remove(rig, "%s", name);
    reopen(rig);
    rig_expect(rig, "a", SIZE, 1);
    assert_int_equal(rig_job_number(rig, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void a_disk_stays_while_there_is_no_room_to_fill_holes_from_it(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    on_disk(rig, "disk add", "d3", EXIT_CLEAN);
    const char *old = unplug(rig);
    on_disk(rig, "disk remove", old, EXIT_UNREPAIRED);
    rig_rename(rig, "away", old);
    full = true;
    reopen(rig);
    on_disk(rig, "disk remove", old, -ENOSPC);
    full = false;
    reopen(rig);
    on_disk(rig, "disk remove", old, EXIT_CLEAN);
    expect_whole_without(rig, old);
}

static void a_replacement_minds_the_holes_in_shards_on_other_disks(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    on_disk(rig, "disk add", "d3", EXIT_CLEAN);
    const char *old = unplug(rig);
    on_disk(rig, "disk remove", old, EXIT_UNREPAIRED);
    replace(rig, old, "new", EXIT_UNREPAIRED);
    rig_rename(rig, "away", old);
    replace(rig, old, "new", EXIT_CLEAN);
    expect_whole_without(rig, old);
}

static void a_source_is_forgotten_only_after_it_gave_what_it_alone_has(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    const char *old = unplug(rig);
    replace(rig, old, "new", EXIT_UNREPAIRED);
    on_disk(rig, "disk remove", old, EXIT_UNREPAIRED);
    rig_rename(rig, "away", old);
    on_disk(rig, "disk remove", old, EXIT_CLEAN);
    assert_int_equal(rig->config.disk_count, 3);
    expect_whole_without(rig, old);
}

/* ---- Too many disks drop out under data that is not committed ---- */

static void rename_two(struct rig *rig, bool away)
{
    for (const char *const *name = (const char *const[]){"d0", "x0", "d1", "x1", NULL}; *name;
         name += 2)
        rig_rename(rig, name[!away], name[away]);
    if (rig->pool)
        pool_watch(rig->pool);
}

static int unplug_two(void *rig, uint64_t bytes)
{
    (void)bytes;
    rename_two(rig, true);
    return -ECANCELED;
}

static void expect_rebuild_to_refuse(struct rig *rig)
{
    json_t *request = json_pack("{s:s}", "command", "rebuild"), *result = NULL;
    struct problem problem;
    assert_int_equal(job_run(rig->pool, request, &(struct progress){0}, &result, &problem), -EIO);
    assert_non_null(strstr(problem.text, "unmount the pool"));
    json_decref(request);
}

static void a_move_that_was_cut_off_leaves_the_old_segment(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "a", SIZE, 1);
    reopen(rig);
    const struct victims victims = {.count = 1, .numbers = {1}, .live = SIZE};
    assert_int_equal(files_empty(rig->files, &victims, &(struct mover){unplug_two, rig}), -EIO);
    rename_two(rig, false);
    rig_expect(rig, "a", SIZE, 1);
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    reopen(rig);
    rig_expect(rig, "a", SIZE, 1);
}

static void an_overwrite_that_was_cut_off_leaves_the_old_bytes(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "a", SIZE, 1);
    reopen(rig);
    rig_write(rig, rig_find(rig, "a"), 0, SIZE, 2);
    rename_two(rig, true);
    expect_rebuild_to_refuse(rig);
    assert_int_equal(pool_close(rig->pool), -EIO);
    rig->pool = NULL;
    rename_two(rig, false);
    assert_true(rig_open(rig));
    rig_expect(rig, "a", SIZE, 1);
}

/* ---- A stale disk, and the newer ones that were away ---- */

/* Leaves the pool closed, with a file "late" that d0 knows nothing of. */
static void write_without_d0(struct rig *rig)
{
    rig_close(rig);
    rig_rename(rig, "d0", "x0");
    assert_true(rig_open(rig));
    rig_put(rig, "late", SIZE, 2);
    rig_close(rig);
    rig_rename(rig, "x0", "d0");
}

static void a_rotten_header_does_not_make_a_shard_a_stray(void **state)
{
    struct rig *rig = *state;
    char paths[2][PATH_MAX];
    rig_create(rig, "cauchy", 2, 1, 3);
    write_without_d0(rig);
    for (unsigned i = 0; i < COUNT(paths); i++) {
        rig_shard_path(rig, i, paths[i]);
        rig_flip(paths[i], 100);
    }
    rig_remove(rig, "d1/" CATALOG_FILE);
    rig_remove(rig, "d1/" CATALOG_LOG);
    rig_rename(rig, "d2", "x2");
    rig_open(rig);
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    rig_close(rig);
    rig_remove(rig, "d2");
    rig_rename(rig, "x2", "d2");
    for (unsigned i = 0; i < COUNT(paths); i++)
        assert_int_equal(access(paths[i], F_OK), 0);
}

static void expect_note(struct rig *rig, int code, const char *text)
{
    json_t *result = rig_job(rig, "status", code);
    char *notes = json_dumps(json_object_get(result, "notes"), 0);
    assert_non_null(strstr(notes, text));
    free(notes);
    json_decref(result);
}

static void replaced_disks_that_return_with_newer_files_are_reported_and_stay(void **state)
{
    struct rig *rig = *state;
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "a", SIZE, 1);
    write_without_d0(rig);
    rig_rename(rig, "d1", "x1");
    rig_rename(rig, "d2", "x2");
    assert_false(rig_open(rig));
    replace(rig, "d1", "n1", EXIT_UNREPAIRED);
    replace(rig, "d2", "n2", EXIT_UNREPAIRED);
    rig_rename(rig, "x1", "d1");
    rig_rename(rig, "x2", "d2");
    pool_watch(rig->pool);
    for (unsigned i = 0; i < 2; i++) {
        json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
        on_disk(rig, "disk remove", "d1", -EUCLEAN);
        replace(rig, "d2", "n2", -EUCLEAN);
        reopen(rig);
        expect_note(rig, EXIT_CLEAN, "d1 was written apart");
    }
    assert_int_equal(rig->config.disk_count, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(fsck_on_full_disks_does_not_call_rot_mended),
        rig_test(wrong_parity_that_fsck_had_to_leave_is_not_copied_as_sound),
        rig_test(a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes),
        rig_test(a_disk_stays_while_there_is_no_room_to_fill_holes_from_it),
        rig_test(a_replacement_minds_the_holes_in_shards_on_other_disks),
        rig_test(a_source_is_forgotten_only_after_it_gave_what_it_alone_has),
        rig_test(a_move_that_was_cut_off_leaves_the_old_segment),
        rig_test(an_overwrite_that_was_cut_off_leaves_the_old_bytes),
        rig_test(a_rotten_header_does_not_make_a_shard_a_stray),
        rig_test(replaced_disks_that_return_with_newer_files_are_reported_and_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
