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

static void rebuild_gives(struct fixture *fixture, bool bound, bool own_mounts, int code)
{
    static struct io io;
    io = io_posix;
    io.identify = show_drive;
    if (own_mounts)
        io.locate = locate_on_own_mount;
    fixture->options.io = &io;
    shown = (struct io_space){0};
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "file", 100000, 1);
    fixture_close(fixture);
    fixture_remove(fixture, "d1");
    shown = (struct io_space){.drive = 7, .bound = bound};
    fixture_open(fixture);
    json_decref(fixture_job(fixture, "rebuild", code));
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
    const struct CMUnitTest tests[] = {fixture_test(not_behind_a_bind_mount),
                                       fixture_test(on_a_whole_filesystem_at_its_mount_point),
                                       fixture_test(behind_a_bind_mount_that_shows_other_members)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
