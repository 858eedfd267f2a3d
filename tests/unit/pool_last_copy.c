/* Several troubles at once: nothing drops, overwrites or hides the last copy of a block. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <stdatomic.h>
#include <string.h>

#include "tests/support/rig.h"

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
    assert_int_equal(rig_job_number(rig, "fsck", EXIT_UNMENDED, "errors_repaired"), 0);
    reopen(rig);
    assert_int_equal(rig_job_number(rig, "status", EXIT_MENDED, "tolerance"), 0);
    full = false;
    reopen(rig);
    assert_int_equal(rig_job_number(rig, "rebuild", EXIT_CLEAN, "errors_repaired"), 1);
}

static void a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes(void **state)
{
    struct rig *rig = *state;
    create_with_rot(rig);
    unopenable = true;
    reopen(rig);
    json_decref(rig_job(rig, "rebuild", EXIT_UNMENDED));
    unopenable = false;
    reopen(rig);
    rig_expect(rig, "a", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(fsck_on_full_disks_does_not_call_rot_mended),
        rig_test(a_shard_that_cannot_be_opened_is_not_replaced_by_one_with_holes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
