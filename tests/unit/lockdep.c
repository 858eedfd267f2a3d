/* The lock checks of tests/lockdep/ abort on each misuse, with a report, and allow correct use. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/base/lock.h"

static struct lock outer = LOCK_INITIALIZER(LOCK_COMMIT);
static struct lock inner = LOCK_INITIALIZER(LOCK_CATALOG);
static struct lock inner_peer = LOCK_INITIALIZER(LOCK_CATALOG);

/*
 * Runs `body` in a child, which must abort with a report that contains `fault`. If that is NULL, it
 * must succeed in silence. The report is read from stderr, or `from_log` as a server's would be.
 */
static void expect(void (*body)(void), const char *fault, bool from_log)
{
    char report[256] = "", path[32];
    const int fd = memfd_create("report", 0);
    assert_true(fd >= 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        alarm(60);
        /* A report in the runner's log would fail this test. */
        unsetenv("XORFS_LOCKDEP_LOG");
        if (from_log) {
            setenv("XORFS_LOCKDEP_LOG", path, 1);
            close(STDERR_FILENO);
        } else {
            dup2(fd, STDERR_FILENO);
        }
        body();
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(pread(fd, report, sizeof report - 1, 0) >= 0);
    close(fd);
    if (fault) {
        assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
        assert_non_null(strstr(report, fault));
    } else {
        assert_string_equal(report, "");
        assert_int_equal(status, 0);
    }
}

static void take_in_order(void)
{
    lock_acquire(&outer);
    lock_acquire(&inner);
    lock_assert_held(&outer);
    lock_release(&outer);
    lock_assert_held(&inner);
    lock_release(&inner);
    lock_acquire(&outer);
}

static void try_out_of_order(void)
{
    lock_acquire(&inner);
    if (!lock_try(&outer))
        _exit(1);
    lock_assert_held(&outer);
}

static void take_under_a_private_lock(void)
{
    lock_acquire_private(&inner);
    lock_assert_held(&inner);
    lock_acquire(&outer);
}

static void correct_use_passes(void **state)
{
    (void)state;
    expect(take_in_order, NULL, false);
    expect(try_out_of_order, NULL, false);
    expect(take_under_a_private_lock, NULL, false);
}

static void take_out_of_order(void)
{
    lock_acquire(&inner);
    lock_acquire(&outer);
}

static void take_two_of_one_rank(void)
{
    lock_acquire(&inner);
    lock_acquire(&inner_peer);
}

static void take_twice(void)
{
    lock_acquire(&inner);
    lock_acquire(&inner);
}

static void a_lock_taken_out_of_order_aborts(void **state)
{
    (void)state;
    expect(take_out_of_order, "is taken out of order", false);
    expect(take_two_of_one_rank, "is taken out of order", false);
    expect(take_twice, "is taken out of order", false);
}

static void assert_under_another_lock(void)
{
    lock_acquire(&inner_peer);
    lock_assert_held(&inner);
}

static void assert_after_release(void)
{
    lock_acquire(&inner);
    lock_release(&inner);
    lock_assert_held(&inner);
}

static void *assert_inner_held(void *argument)
{
    lock_assert_held(&inner);
    return argument;
}

static void assert_in_another_thread(void)
{
    pthread_t thread;
    lock_acquire(&inner);
    if (pthread_create(&thread, NULL, assert_inner_held, NULL) == 0)
        pthread_join(thread, NULL);
}

static void a_missing_lock_aborts(void **state)
{
    (void)state;
    expect(assert_under_another_lock, "is not held", false);
    expect(assert_after_release, "is not held", false);
    expect(assert_in_another_thread, "is not held", false);
}

static void a_process_without_stderr_reports_to_the_log(void **state)
{
    (void)state;
    expect(take_out_of_order, "is taken out of order", true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(correct_use_passes),
        cmocka_unit_test(a_lock_taken_out_of_order_aborts),
        cmocka_unit_test(a_missing_lock_aborts),
        cmocka_unit_test(a_process_without_stderr_reports_to_the_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
