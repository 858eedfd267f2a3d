/* The limits and guards of fs/files/, which the kernel mostly keeps programs from reaching. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include <cmocka.h>

#include "fs/base/bytes.h"
#include "fs/files/acl.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

#define ENTRY(tag, permissions) tag, 0, permissions, 0, 9, 0, 0, 0

/* u::rwx, u:9:rwx, g::r-x, m::rwx, o::--- */
static const uint8_t shared_acl[] = {
    2, 0, 0, 0, ENTRY(1, 7), ENTRY(2, 7), ENTRY(4, 5), ENTRY(16, 7), ENTRY(32, 0)};

static struct files *start(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    return fixture->files;
}

static struct inode inode_of(struct files *files, uint64_t number)
{
    struct inode inode;
    assert_int_equal(files_get(files, number, &inode), 0);
    return inode;
}

static int put_acl(struct files *files, uint64_t number, const char *name, const void *acl,
                   size_t size)
{
    return files_xattr_put(files, number, name, acl, size, 0);
}

static void malformed_acls_are_refused(void **state)
{
    static const struct {
        size_t at;
        uint8_t value;
    } flaws[] = {{0, 1}, {3, 1}, {4, 2}, {6, 8}, {12, 3}, {12, 8}, {13, 1}, {28, 8}, {36, 16}};
    struct files *files = start(state);
    const uint64_t file = fixture_make(*state, "f");
    for (size_t i = 0; i < COUNT(flaws); i++) {
        uint8_t acl[sizeof shared_acl];
        memcpy(acl, shared_acl, sizeof acl);
        acl[flaws[i].at] = flaws[i].value;
        assert_int_equal(put_acl(files, file, ACL_ACCESS_NAME, acl, sizeof acl), -EINVAL);
    }
    for (size_t size = 0; size < sizeof shared_acl; size++)
        assert_int_equal(put_acl(files, file, ACL_ACCESS_NAME, shared_acl, size), -EINVAL);
    assert_int_equal(put_acl(files, file, ACL_DEFAULT_NAME, shared_acl, sizeof shared_acl),
                     -EACCES);
    assert_int_equal(put_acl(files, file, ACL_ACCESS_NAME, shared_acl, sizeof shared_acl), 0);
    assert_int_equal(inode_of(files, file).mode, S_IFREG | 0770);
}

static void a_default_acl_replaces_the_umask(void **state)
{
    struct files *files = start(state);
    struct inode inode = {.mode = S_IFREG | 0666};
    assert_int_equal(files_make_masked(files, ROOT_INODE, "masked", NULL, 077, &inode), 0);
    assert_int_equal(inode.mode, S_IFREG | 0600);

    assert_int_equal(put_acl(files, ROOT_INODE, ACL_DEFAULT_NAME, shared_acl, sizeof shared_acl),
                     0);
    inode.mode = S_IFREG | 0666;
    assert_int_equal(files_make_masked(files, ROOT_INODE, "heir", NULL, 077, &inode), 0);
    assert_int_equal(inode.mode, S_IFREG | 0660);
    const uint8_t wanted[] = {
        2, 0, 0, 0, ENTRY(1, 6), ENTRY(2, 7), ENTRY(4, 5), ENTRY(16, 6), ENTRY(32, 0)};
    uint8_t got[sizeof wanted];
    assert_int_equal(files_xattr_get(files, inode.number, ACL_ACCESS_NAME, got, sizeof got),
                     sizeof got);
    assert_memory_equal(got, wanted, sizeof wanted);
    assert_int_equal(files_xattr_get(files, inode.number, ACL_DEFAULT_NAME, NULL, 0), -ENODATA);
}

static void attributes_stop_where_linux_does(void **state)
{
    static char value[XATTR_SIZE_MAX + 1], back[XATTR_SIZE_MAX];
    struct files *files = start(state);
    const uint64_t file = fixture_make(*state, "f");
    noise_fill(value, sizeof value, 1, 0);
    assert_int_equal(files_xattr_put(files, file, "user.a", value, sizeof value, 0), -E2BIG);
    assert_int_equal(files_xattr_put(files, file, "user.", value, 1, 0), -EINVAL);
    assert_int_equal(files_xattr_put(files, file, "user.a", value, sizeof back, 0), 0);
    assert_int_equal(files_xattr_get(files, file, "user.a", back, sizeof back), sizeof back);
    assert_memory_equal(back, value, sizeof back);

    int error = 0, count = 0;
    for (char name[XATTR_NAME_MAX + 1]; !error; count += !error) {
        snprintf(name, sizeof name, "user.%0250d", count);
        error = files_xattr_put(files, file, name, "", 0, 0);
    }
    assert_int_equal(error, -ENOSPC);
    assert_int_equal(count, 255);
    assert_int_equal(files_xattr_list(files, file, true, back), sizeof "user.a" + 255 * 256);
}

static void ranges_beyond_the_largest_file_are_refused(void **state)
{
    struct files *files = start(state);
    const uint64_t file = fixture_put(*state, "f", 1000, 1), other = fixture_make(*state, "g");
    assert_int_equal(files_allocate(files, file, RANGE_CLEAR, INT64_MAX, 1), -EFBIG);
    assert_int_equal(files_allocate(files, file, RANGE_CLEAR, 0, 0), -EINVAL);
    assert_int_equal(files_allocate(files, file, RANGE_RESERVE, 0, INT64_MAX), -ENOSPC);
    assert_int_equal(files_allocate(files, ROOT_INODE, RANGE_CLEAR, 0, 1), -EISDIR);
    assert_int_equal(files_copy(files, file, 0, other, INT64_MAX - 10, 11), -EFBIG);
    assert_int_equal(files_copy(files, file, 0, file, 499, 500), -EINVAL);
    assert_int_equal(files_copy(files, file, 1000, other, 0, 10), 0);
    assert_int_equal(files_copy(files, file, 0, other, INT64_MAX - 10, 10), 10);
    assert_int_equal(files_seek(files, other, 0, false), INT64_MAX - 10);
    assert_int_equal(files_seek(files, other, INT64_MAX - 10, true), INT64_MAX);
    fixture_expect(*state, "f", 1000, 1);
    json_decref(fixture_job(*state, "fsck -n", 0));
}

static void a_file_of_many_extents_is_shared_in_steps(void **state)
{
    enum {
        PIECES = 5000,
        PIECE = 10,
        SIZE = PIECES * PIECE
    };
    struct files *files = start(state);
    const uint64_t source = fixture_make(*state, "source"),
                   target = fixture_put(*state, "target", 999, 2);
    for (uint64_t piece = PIECES; piece--;)
        fixture_write(*state, source, piece * PIECE, PIECE, 1);
    const int64_t first = files_copy(files, source, 0, target, 0, UINT64_MAX);
    assert_in_range(first, 1, SIZE - 1);
    const uint64_t done = (uint64_t)first;
    assert_int_equal(files_copy(files, source, done, target, done, SIZE), SIZE - done);

    assert_int_equal(files_allocate(files, source, RANGE_CLEAR, SIZE - 25, 10), 0);
    assert_int_equal(files_seek(files, source, 3, true), SIZE - 25);
    assert_int_equal(files_seek(files, source, SIZE - 25, false), SIZE - 15);
    assert_int_equal(files_allocate(files, source, RANGE_CLEAR, 0, SIZE), 0);
    fixture_close(*state);
    fixture_open(*state);
    fixture_expect(*state, "target", SIZE, 1);
    json_decref(fixture_job(*state, "fsck -n", 0));
}

static void reservations_count_each_hole_once(void **state)
{
    struct files *files = start(state);
    const uint64_t file = fixture_put(*state, "f", 1000, 1);
    const unsigned extend = RANGE_RESERVE | RANGE_EXTEND;
    assert_int_equal(files_allocate(files, file, extend, 0, 5000), 0);
    assert_int_equal(files_allocate(files, file, extend, 0, 5000), 0);
    assert_int_equal(files_allocate(files, file, RANGE_RESERVE, 5000, 5000), 0);
    assert_int_equal(inode_of(files, file).reserved, 9000);
    fixture_write(*state, file, 500, 1500, 1);
    assert_int_equal(files_copy(files, file, 0, file, 2000, 1000), 1000);
    assert_int_equal(inode_of(files, file).reserved, 7000);

    struct inode change = {.size = 4000};
    assert_int_equal(files_set(files, file, SET_SIZE, &change), 0);
    assert_int_equal(change.reserved, 1000);
    assert_int_equal(files_remove(files, ROOT_INODE, "f", false), 0);
    files_forget(files, file, UINT64_MAX);
    assert_int_equal(files_reserved(files), 0);
}

/* Nothing else commits here, so the catalog's copies grow only if a change waits for a commit. */
static void changes_in_memory_are_bounded(void **state)
{
    static const char value[XATTR_SIZE_MAX];
    const struct fixture *fixture = *state;
    struct files *files = start(state);
    for (int i = 0; i < 530; i++) {
        char name[32];
        snprintf(name, sizeof name, "user.%d", i);
        assert_int_equal(files_xattr_put(files, ROOT_INODE, name, value, sizeof value, 0), 0);
    }
    char path[PATH_MAX + 32];
    struct stat status;
    snprintf(path, sizeof path, "%s/d0/" CATALOG_FILE, fixture->folder);
    assert_int_equal(stat(path, &status), 0);
    assert_true(status.st_size > 16 << 20);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(malformed_acls_are_refused),
        fixture_test(a_default_acl_replaces_the_umask),
        fixture_test(attributes_stop_where_linux_does),
        fixture_test(ranges_beyond_the_largest_file_are_refused),
        fixture_test(a_file_of_many_extents_is_shared_in_steps),
        fixture_test(reservations_count_each_hole_once),
        fixture_test(changes_in_memory_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
