/* A disk that refuses writes while its filesystem shows free space, and files that fail in use. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fs/disk/batch.h"
#include "fs/disk/space.h"
#include "tests/support/fixture.h"

enum {
    SIZE = 600000,
    CHECKS = 20
};

/* Errors to inject. The first two apply only to the shards of d0. */
static atomic_int creation_error, write_error, next_sync_error;
static atomic_uint_fast64_t size_limit;
static atomic_uint refused;

static bool lies_in(int fd, const char *part)
{
    char handle[64], path[PATH_MAX] = "";
    snprintf(handle, sizeof handle, "/proc/self/fd/%d", fd);
    return readlink(handle, path, sizeof path - 1) > 0 && strstr(path, part);
}

static int refuse(int error)
{
    refused++;
    return error;
}

static int refusing_open(const struct io *io, int dir, const char *path, int flags)
{
    if (creation_error && flags & O_CREAT && lies_in(dir, "/d0/shards"))
        return refuse(creation_error);
    return io_posix.open(io, dir, path, flags);
}

static int refusing_write(const struct io *io, int fd, const void *buffer, size_t size,
                          uint64_t offset)
{
    if (write_error && offset + size > size_limit && lies_in(fd, "/d0/shards"))
        return refuse(write_error);
    return io_posix.write(io, fd, buffer, size, offset);
}

static int refusing_sync(const struct io *io, int fd)
{
    const int error = atomic_exchange(&next_sync_error, 0);
    return error ? refuse(error) : io_posix.sync(io, fd);
}

/* Others use the test's filesystem too, so it shows a steady size. */
static int steady_space(const struct io *io, int fd, struct io_space *space)
{
    (void)io;
    (void)fd;
    *space = (struct io_space){.total = 1 << 30, .free = 1 << 29};
    return 0;
}

static const struct io *refusing_io(void)
{
    static struct io io;
    io = io_posix;
    io.open = refusing_open;
    io.write = refusing_write;
    io.sync = refusing_sync;
    io.space = steady_space;
    creation_error = 0;
    write_error = 0;
    next_sync_error = 0;
    size_limit = 0;
    refused = 0;
    return &io;
}

static json_int_t free_on_first_disk(struct fixture *fixture)
{
    json_t *status = fixture_job(fixture, "status", EXIT_CLEAN);
    const json_t *disk = json_array_get(json_object_get(status, "disks"), 0);
    const json_int_t bytes = json_integer_value(json_object_get(disk, "free"));
    json_decref(status);
    return bytes;
}

static void goes_round_the_disk(struct fixture *fixture, atomic_int *kind, int error,
                                uint64_t limit)
{
    fixture->options.io = refusing_io();
    fixture_create(fixture, "cauchy", 2, 2, 4);
    size_limit = limit;
    *kind = error;
    for (unsigned i = 0; i < CHECKS; i++) {
        fixture_put(fixture, (char[]){(char)('a' + i), '\0'}, SIZE, i);
        assert_int_equal(files_commit(fixture->files), 0);
        pool_watch(fixture->pool);
    }
    assert_in_range(refused, 1, CHECKS / 2);
    assert_int_equal(free_on_first_disk(fixture), 0);
    assert_int_equal(fixture_job_number(fixture, "status", EXIT_CLEAN, "tolerance"), 2);

    *kind = 0;
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    assert_true(free_on_first_disk(fixture) > 0);
    fixture_close(fixture);
    fixture_remove(fixture, "d1");
    fixture_remove(fixture, "d2");
    fixture_open(fixture);
    for (unsigned i = 0; i < CHECKS; i++)
        fixture_expect(fixture, (char[]){(char)('a' + i), '\0'}, SIZE, i);
}

static void a_disk_that_makes_no_files_is_full(void **state)
{
    goes_round_the_disk(*state, &creation_error, -ENOSPC, 0);
}

static void a_disk_over_its_quota_is_full(void **state)
{
    goes_round_the_disk(*state, &write_error, -EDQUOT, 0);
}

static void a_disk_that_takes_no_large_files_is_full(void **state)
{
    goes_round_the_disk(*state, &write_error, -EFBIG, 200000);
}

/* Returns a new file on a disk of its own, with one sector written. */
static struct file *start_file(const struct fixture *fixture, enum folder folder,
                               struct disks **set)
{
    const struct disks_options options = {.io = refusing_io(), .timeout_ms = 60000};
    struct disk *disk;
    assert_int_equal(disks_create(&options, set), 0);
    assert_int_equal(disks_add(*set, fixture->folder, &disk), 0);
    assert_int_equal(disk_format(disk, &(struct label){0}), 0);
    disk_assign(disk, 1);
    disks_keep_ballast(*set, 1);
    disks_check(*set, 60000);

    struct disk_handle *handle = disk_get_handle(disk);
    struct file *file = file_new(handle, folder, "file");
    handle_release(handle);
    struct batch *batch = batch_new(*set, 3, SECTOR);
    batch_create(batch, file);
    batch_write(batch, file, memset(batch_memory(batch), 1, SECTOR), SECTOR, 0);
    batch_sync(batch, file);
    assert_int_equal(batch_finish(batch), 0);
    return file;
}

static int append_and_sync(struct disks *set, struct file *file)
{
    struct batch *batch = batch_new(set, 2, SECTOR);
    batch_write(batch, file, memset(batch_memory(batch), 2, SECTOR), SECTOR, SECTOR);
    batch_sync(batch, file);
    return batch_finish(batch);
}

static const char *path_in(const struct fixture *fixture, const char *name)
{
    static char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", fixture->folder, name);
    return path;
}

static void a_refused_sync_costs_ballast_and_stays_failed(void **state)
{
    struct disks *set;
    struct file *file = start_file(*state, FOLDER_ROOT, &set);
    assert_int_equal(access(path_in(*state, "ballast.3"), F_OK), 0);
    next_sync_error = -ENOSPC;
    assert_int_equal(append_and_sync(set, file), -ENOSPC);
    assert_int_equal(access(path_in(*state, "ballast.3"), F_OK), -1);
    assert_int_equal(append_and_sync(set, file), -ENOSPC);
    assert_true(disk_health(disks_at(set, 0)).writable);
    file_release(file);
    disks_destroy(set);
}

static void nothing_is_appended_to_a_shard_that_was_cut(void **state)
{
    struct disks *set;
    struct file *file = start_file(*state, FOLDER_SHARDS, &set);
    assert_int_equal(truncate(path_in(*state, "shards/file"), 100), 0);
    assert_int_equal(append_and_sync(set, file), -ENOENT);
    struct io_stat status;
    assert_int_equal(io_posix.stat(&io_posix, AT_FDCWD, path_in(*state, "shards/file"), &status),
                     0);
    assert_int_equal(status.size, 100);
    file_release(file);
    disks_destroy(set);
}

static void a_hard_linked_shard_keeps_its_bytes(void **state)
{
    struct disks *set;
    struct file *file = start_file(*state, FOLDER_SHARDS, &set);
    char shard[2 * PATH_MAX];
    snprintf(shard, sizeof shard, "%s", path_in(*state, "shards/file"));
    assert_int_equal(link(shard, path_in(*state, "copy")), 0);
    struct batch *batch = batch_new(set, 3, SECTOR);
    batch_punch(batch, file, 0, SECTOR);
    batch_truncate(batch, file, 1);
    batch_wait(batch);
    const struct op *op = batch_read(batch, file, batch_memory(batch), SECTOR, 0);
    batch_wait(batch);
    assert_int_equal(op->result, SECTOR);
    assert_int_equal(batch_memory(batch)[0], 1);
    batch_free(batch);
    file_release(file);
    disks_destroy(set);
}

static unsigned count_held(const char *folder)
{
    unsigned count = 0;
    for (int fd = 0; fd < 256; fd++)
        count += lies_in(fd, folder);
    return count;
}

static void a_detached_disk_is_let_go_while_its_files_are_held(void **state)
{
    struct disks *set;
    struct file *file = start_file(*state, FOLDER_SHARDS, &set);
    const char *folder = strrchr(((const struct fixture *)*state)->folder, '/');
    assert_true(count_held(folder) > 0);
    disk_detach(disks_at(set, 0));
    /* The append queues behind the closing of the disk's files, so that is done when it returns. */
    assert_int_equal(append_and_sync(set, file), -ENODEV);
    assert_int_equal(count_held(folder), 0);
    file_release(file);
    disks_destroy(set);
}

static void a_watch_without_descriptors_blames_no_disk(void **state)
{
    struct fixture *fixture = *state;
    struct rlimit usual;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    fixture_put(fixture, "file", 100000, 1);
    assert_int_equal(files_commit(fixture->files), 0);
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    for (unsigned round = 0; round < 3; round++)
        pool_watch(fixture->pool);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);

    json_t *status = fixture_job(fixture, "status", 0);
    for (size_t i = 0; i < 3; i++) {
        json_t *disk = json_array_get(json_object_get(status, "disks"), i), *count;
        json_t *errors = json_object_get(disk, "errors");
        const char *kind;
        assert_int_not_equal(json_object_size(errors), 0);
        json_object_foreach (errors, kind, count)
            assert_int_equal(json_integer_value(count), 0);
    }
    json_decref(status);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_disk_that_makes_no_files_is_full),
        fixture_test(a_disk_over_its_quota_is_full),
        fixture_test(a_disk_that_takes_no_large_files_is_full),
        fixture_test(a_refused_sync_costs_ballast_and_stays_failed),
        fixture_test(nothing_is_appended_to_a_shard_that_was_cut),
        fixture_test(a_hard_linked_shard_keeps_its_bytes),
        fixture_test(a_detached_disk_is_let_go_while_its_files_are_held),
        fixture_test(a_watch_without_descriptors_blames_no_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
