/* Where a member is rebuilt if its drive was never recorded, as in a pool of format 1. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "fs/base/path.h"
#include "tests/support/fixture.h"

static struct io_space shown;

static void show_drive(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    (void)fd;
    space->drive = shown.drive;
    space->bound = shown.bound;
}

static int locate_on_own_mount(const struct io *io, const char *path, char real[PATH_MAX],
                               char mount[PATH_MAX])
{
    const int error = io_posix.locate(io, path, real, mount);
    path_copy(mount, real);
    return error;
}

static void rebuild_gives(struct rig *rig, bool bound, bool own_mounts, int code)
{
    static struct io io;
    io = io_posix;
    io.identify = show_drive;
    if (own_mounts)
        io.locate = locate_on_own_mount;
    rig->options.io = &io;
    shown = (struct io_space){0};
    rig_create(rig, "cauchy", 2, 1, 3);
    rig_put(rig, "file", 100000, 1);
    rig_close(rig);
    rig_remove(rig, "d1");
    shown = (struct io_space){.drive = 7, .bound = bound};
    rig_open(rig);
    json_decref(rig_job(rig, "rebuild", code));
}

static void not_behind_a_bind_mount(void **state)
{
    rebuild_gives(*state, true, true, EXIT_UNREPAIRED);
}

static void on_a_whole_filesystem_at_its_mount_point(void **state)
{
    rebuild_gives(*state, false, true, EXIT_CLEAN);
}

static void behind_a_bind_mount_that_shows_other_members(void **state)
{
    rebuild_gives(*state, true, false, EXIT_CLEAN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {rig_test(not_behind_a_bind_mount),
                                       rig_test(on_a_whole_filesystem_at_its_mount_point),
                                       rig_test(behind_a_bind_mount_that_shows_other_members)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
