/*
 * For cmocka programs that try system calls in the current directory. Each test gets an empty
 * directory of its own there. Every function asserts that it worked.
 */
#ifndef XORFS_TESTS_CALLS_H
#define XORFS_TESTS_CALLS_H

#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

int calls_enter(void **state);
int calls_leave(void **state);
#define calls_test(test) cmocka_unit_test_setup_teardown(test, calls_enter, calls_leave)

#define assert_works(call) assert_int_equal((call) < 0 ? errno : 0, 0)
#define assert_refused(call, error) assert_int_equal((call) < 0 ? errno : 0, error)

/* Opens for reading and writing, and creates. The test's end closes it. */
int calls_open(const char *name, int flags);
struct stat calls_stat(const char *name);

/* These three work on the bytes that a seed's noise has at that offset. Seed 0 is zeros. */
void calls_write(int file, off_t offset, size_t size, uint64_t seed);
void calls_expect(int file, off_t offset, size_t size, uint64_t seed);
void calls_expect_moved(int file, off_t offset, size_t size, uint64_t seed, off_t origin);

/* Writes the file back and drops its pages, so that reads reach the filesystem. */
void calls_evict(int file);

/* Shared and writable. */
uint8_t *calls_map(int file, size_t size);

/* Runs `work` in so many processes at once. */
void calls_in_parallel(unsigned count, int (*work)(unsigned index));

#endif
