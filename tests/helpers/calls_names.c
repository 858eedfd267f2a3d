/* System calls on names, directories, locks and attributes. */
#include <dirent.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/utsname.h>
#include <sys/xattr.h>

#include "tests/support/calls.h"

enum {
    ENTRIES = 1500
};

static void open_files_outlive_their_names(void **state)
{
    (void)state;
    assert_works(mkdir("d", 0755));
    const int unlinked = calls_open("d/a", 0), replaced = calls_open("b", 0),
              moved = calls_open("c", 0);
    calls_write(unlinked, 0, 5000, 1);
    calls_write(replaced, 0, 5000, 2);
    assert_works(unlink("d/a"));
    assert_works(rmdir("d"));
    assert_works(rename("c", "b"));
    calls_write(unlinked, 5000, 5000, 1);
    calls_write(moved, 0, 300, 3);
    assert_works(fchmod(unlinked, 0600));
    assert_works(fsetxattr(unlinked, "user.a", "1", 1, 0));
    calls_evict(unlinked);
    calls_evict(replaced);
    calls_expect(unlinked, 0, 10000, 1);
    calls_expect(replaced, 0, 5000, 2);
    calls_expect(calls_open("b", 0), 0, 300, 3);
    struct stat status;
    assert_works(fstat(replaced, &status));
    assert_int_equal(status.st_nlink, 0);
}

static ino_t listed_number(const char *path, const char *name)
{
    DIR *directory = opendir(path);
    ino_t number = 0;
    for (const struct dirent *entry; directory && (entry = readdir(directory));)
        number = strcmp(entry->d_name, name) == 0 ? entry->d_ino : number;
    assert_works(directory ? closedir(directory) : -1);
    return number;
}

static void exchanging_moves_link_counts_and_parents(void **state)
{
    (void)state;
    assert_works(mkdir("a", 0755));
    assert_works(mkdir("b", 0755));
    assert_works(mkdir("a/x", 0755));
    calls_open("b/y", 0);
    assert_int_equal(listed_number("a/x", ".."), calls_stat("a").st_ino);
    assert_refused(renameat2(AT_FDCWD, "a/x", AT_FDCWD, "b/y", RENAME_NOREPLACE), EEXIST);
    assert_refused(renameat2(AT_FDCWD, "a/x", AT_FDCWD, "b/z", RENAME_EXCHANGE), ENOENT);
    assert_works(renameat2(AT_FDCWD, "a/x", AT_FDCWD, "b/y", RENAME_EXCHANGE));
    assert_true(S_ISREG(calls_stat("a/x").st_mode));
    assert_int_equal(calls_stat("a").st_nlink, 2);
    assert_int_equal(calls_stat("b").st_nlink, 3);
    assert_int_equal(listed_number("b", "y"), calls_stat("b/y").st_ino);
    assert_int_equal(listed_number("b/y", ".."), calls_stat("b").st_ino);
}

static void directories_sync_even_when_removed(void **state)
{
    (void)state;
    assert_works(mkdir("d", 0755));
    const int directory = open("d", O_RDONLY | O_DIRECTORY);
    assert_works(fsync(directory));
    assert_works(rmdir("d"));
    assert_works(fsync(directory));
    assert_refused(mkdirat(directory, "x", 0755), ENOENT);
}

struct name {
    char text[16];
};

static struct name numbered(char kind, long number)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%c%ld", kind, number % ENTRIES);
    return name;
}

static void make_numbered(char kind, long first, long count)
{
    for (long i = first; i < first + count; i++)
        assert_works(mknod(numbered(kind, i).text, S_IFREG | 0644, 0));
}

/* Names in k are kept, those in g go, and those in n are new. A second reader fills the cache. */
static void listings_stay_right_while_names_change(void **state)
{
    (void)state;
    for (long i = 0; i < ENTRIES; i++) {
        make_numbered('k', i, 1);
        make_numbered('g', i, 1);
    }
    assert_true(listed_number(".", "k0"));
    unsigned seen[ENTRIES] = {0};
    DIR *directory = opendir(".");
    assert_non_null(directory);
    long step = 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (entry->d_name[0] != 'k')
            continue;
        seen[strtoul(entry->d_name + 1, NULL, 10) % ENTRIES]++;
        assert_works(unlink(numbered('g', step * 7).text));
        make_numbered('n', step, 1);
        if (++step % 400 == 0)
            assert_true(listed_number(".", "n0"));
    }
    for (size_t i = 0; i < ENTRIES; i++)
        assert_int_equal(seen[i], 1);
    rewinddir(directory);
    long left = 0;
    for (const struct dirent *entry; (entry = readdir(directory)); left++)
        assert_int_not_equal(entry->d_name[0], 'g');
    assert_int_equal(left, 2 + 2 * ENTRIES);
    closedir(directory);
}

static void positions_in_a_listing_survive_removals(void **state)
{
    (void)state;
    make_numbered('k', 0, ENTRIES);
    DIR *directory = opendir(".");
    assert_non_null(directory);
    for (int i = 0; i < ENTRIES / 2; i++) {
        const struct dirent *entry = readdir(directory);
        assert_true(entry && (entry->d_name[0] == '.' || !unlink(entry->d_name)));
    }
    const long position = telldir(directory);
    const ino_t next = readdir(directory)->d_ino;
    closedir(directory);
    directory = opendir(".");
    assert_non_null(directory);
    seekdir(directory, position);
    assert_int_equal(readdir(directory)->d_ino, next);
    closedir(directory);
}

static int lock_range(int file, off_t start, short type)
{
    return fcntl(file, F_OFD_SETLK, &(struct flock){.l_type = type, .l_start = start, .l_len = 10});
}

static int is_locked_out(unsigned index)
{
    (void)index;
    return !(lockf(open("link", O_RDWR), F_TLOCK, 0) && errno == EAGAIN);
}

static void locks_exclude_across_names(void **state)
{
    (void)state;
    const int first = calls_open("f", 0);
    assert_works(link("f", "link"));
    const int second = calls_open("link", 0);
    assert_works(lockf(first, F_TLOCK, 0));
    calls_in_parallel(1, is_locked_out);
    assert_works(lockf(first, F_ULOCK, 0));

    assert_works(lock_range(first, 0, F_WRLCK));
    assert_works(flock(first, LOCK_EX));
    assert_refused(lock_range(second, 5, F_RDLCK), EAGAIN);
    assert_works(lock_range(second, 10, F_WRLCK));
    assert_refused(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    assert_works(close(first));
    assert_works(lock_range(second, 0, F_WRLCK));
    assert_works(flock(second, LOCK_EX | LOCK_NB));
}

static void attributes_report_their_sizes(void **state)
{
    (void)state;
    char small[4], value[1000] = "value";
    calls_open("f", 0);
    assert_works(setxattr("f", "user.empty", "", 0, 0));
    assert_works(setxattr("f", "user.long", value, sizeof value, 0));
    assert_int_equal(getxattr("f", "user.empty", small, sizeof small), 0);
    assert_int_equal(getxattr("f", "user.long", NULL, 0), sizeof value);
    assert_refused(getxattr("f", "user.long", small, sizeof small), ERANGE);
    assert_true(listxattr("f", NULL, 0) >= (ssize_t)sizeof "user.empty user.long");
    assert_refused(listxattr("f", small, sizeof small), ERANGE);
    assert_refused(getxattr("f", "user.none", NULL, 0), ENODATA);
    assert_refused(setxattr("f", "other.name", "", 0, 0), EOPNOTSUPP);
}

static bool is_later(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

/* Backup tools rely on it. The pause outlasts a tick of the kernel's clock. */
#define assert_changes_ctime(name, call)                                                           \
    do {                                                                                           \
        const struct timespec before = calls_stat(name).st_ctim;                                   \
        usleep(25000);                                                                             \
        assert_works(call);                                                                        \
        assert_true(is_later(calls_stat(name).st_ctim, before));                                   \
    } while (0)

static void every_change_moves_the_ctime(void **state)
{
    (void)state;
    const int file = calls_open("f", 0), other = calls_open("other", 0);
    calls_write(other, 0, 100, 1);
    assert_changes_ctime("f", write(file, "x", 1));
    assert_changes_ctime("f", setxattr("f", "user.a", "", 0, 0));
    assert_changes_ctime("f", removexattr("f", "user.a"));
    assert_changes_ctime("f", fallocate(file, 0, 0, 100));
    assert_changes_ctime("f", copy_file_range(other, NULL, file, NULL, 100, 0));
    assert_changes_ctime("f", link("f", "g"));
    assert_changes_ctime("f", rename("g", "h"));
    assert_changes_ctime("f", unlink("h"));
    assert_changes_ctime("f", truncate("f", 5));
    assert_changes_ctime(".", setxattr(".", "user.a", "", 0, 0));
}

static void link_unnamed(int file, const char *name, int error)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    assert_refused(linkat(AT_FDCWD, path, AT_FDCWD, name, AT_SYMLINK_FOLLOW), error);
}

static void unnamed_files_can_be_given_a_name(void **state)
{
    (void)state;
    const mode_t mask = umask(027);
    const int file = open(".", O_TMPFILE | O_RDWR, 0666);
    umask(mask);
    /* FUSE has it since Linux 6.1. */
    struct utsname system;
    if (file < 0 && errno == EOPNOTSUPP && !uname(&system) && strverscmp(system.release, "6.1") < 0)
        skip();
    assert_works(file);
    struct stat status;
    assert_works(fstat(file, &status));
    assert_int_equal(status.st_nlink, 0);
    assert_int_equal(status.st_mode, S_IFREG | 0640);
    calls_write(file, 0, 70000, 1);
    link_unnamed(file, "f", 0);
    assert_int_equal(calls_stat("f").st_nlink, 1);
    assert_int_equal(calls_stat("f").st_ino, status.st_ino);
    calls_evict(file);
    calls_expect(calls_open("f", 0), 0, 70000, 1);
    assert_works(unlink("f"));
    link_unnamed(file, "f", ENOENT);
    link_unnamed(open(".", O_TMPFILE | O_RDWR | O_EXCL, 0600), "f", ENOENT);
}

static void expect_whiteout(const char *name)
{
    const struct stat status = calls_stat(name);
    assert_int_equal(status.st_mode, S_IFCHR);
    assert_int_equal(status.st_rdev, 0);
    assert_int_equal(status.st_uid, geteuid());
}

static void renames_can_leave_a_whiteout(void **state)
{
    (void)state;
    calls_write(calls_open("a", 0), 0, 100, 1);
    calls_open("b", 0);
    assert_works(mkdir("d", 0755) || mkdir("e", 0755) ? -1 : 0);
    assert_refused(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_WHITEOUT | RENAME_NOREPLACE),
                   EEXIST);
    assert_works(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_WHITEOUT));
    assert_works(renameat2(AT_FDCWD, "b", AT_FDCWD, "c", RENAME_WHITEOUT | RENAME_NOREPLACE));
    assert_works(renameat2(AT_FDCWD, "d", AT_FDCWD, "e/d", RENAME_WHITEOUT));
    expect_whiteout("a");
    expect_whiteout("b");
    expect_whiteout("d");
    calls_expect(calls_open("c", 0), 0, 100, 1);
    assert_int_equal(calls_stat(".").st_nlink, 3);
    assert_int_equal(calls_stat("e").st_nlink, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        calls_test(open_files_outlive_their_names),
        calls_test(exchanging_moves_link_counts_and_parents),
        calls_test(directories_sync_even_when_removed),
        calls_test(listings_stay_right_while_names_change),
        calls_test(positions_in_a_listing_survive_removals),
        calls_test(locks_exclude_across_names),
        calls_test(attributes_report_their_sizes),
        calls_test(every_change_moves_the_ctime),
        calls_test(unnamed_files_can_be_given_a_name),
        calls_test(renames_can_leave_a_whiteout),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
