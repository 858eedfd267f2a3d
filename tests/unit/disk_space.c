/* How a disk's free space allows for the writes that are under way. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <string.h>

#include "fs/disk/batch.h"
#include "tests/support/fixture.h"

static void a_write_to_its_old_handle_does_not_make_a_disk_look_full(void **state)
{
    const struct fixture *fixture = *state;
    const struct label label = {0};
    struct disks *set;
    struct disk *disk;
    assert_int_equal(
        disks_create(&(struct disks_options){.io = &io_posix, .timeout_ms = 60000}, &set), 0);
    assert_int_equal(disks_add(set, fixture->folder, &disk), 0);
    assert_int_equal(disk_format(disk, &label), 0);
    disk_assign(disk, 1);

    struct disk_handle *handle = disk_get_handle(disk);
    struct file *file = file_new(handle, FOLDER_SHARDS, "late");
    struct batch *batch = batch_new(set, 1, SECTOR);
    batch_write(batch, file, memset(batch_memory(batch), 0, SECTOR), SECTOR, 0);
    assert_int_equal(disk_attach(disk, &label), 0);
    assert_true(batch_finish(batch) < 0);
    file_release(file);
    handle_release(handle);

    disks_check(set, 60000);
    const uint64_t free_bytes = disk_health(disk).free;
    disks_destroy(set);
    assert_true(free_bytes > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_write_to_its_old_handle_does_not_make_a_disk_look_full)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
