#include "tests/support/calls.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "fs/os/descriptors.h"
#include "tests/support/noise.h"

int calls_enter(void **state)
{
    (void)state;
    char name[] = "test.XXXXXX";
    return mkdtemp(name) ? chdir(name) : -1;
}

int calls_leave(void **state)
{
    (void)state;
    descriptors_close_from(STDERR_FILENO + 1);
    return chdir("..");
}

int calls_open(const char *name, int flags)
{
    const int file = open(name, O_RDWR | O_CREAT | flags, 0644);
    assert_works(file);
    return file;
}

struct stat calls_stat(const char *name)
{
    struct stat status;
    assert_works(lstat(name, &status));
    return status;
}

/* Aligned for O_DIRECT. */
static uint8_t *noise_buffer(size_t size, uint64_t seed, off_t origin)
{
    uint8_t *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(bytes, MAP_FAILED);
    if (seed)
        noise_fill(bytes, size, seed, (uint64_t)origin);
    return bytes;
}

void calls_write(int file, off_t offset, size_t size, uint64_t seed)
{
    uint8_t *bytes = noise_buffer(size, seed, offset);
    assert_int_equal(pwrite(file, bytes, size, offset), size);
    munmap(bytes, size);
}

void calls_expect_moved(int file, off_t offset, size_t size, uint64_t seed, off_t origin)
{
    uint8_t *wanted = noise_buffer(size, seed, origin), *got = noise_buffer(size, ~seed, 0);
    assert_int_equal(pread(file, got, size, offset), size);
    assert_memory_equal(got, wanted, size);
    munmap(wanted, size);
    munmap(got, size);
}

void calls_expect(int file, off_t offset, size_t size, uint64_t seed)
{
    calls_expect_moved(file, offset, size, seed, offset);
}

void calls_evict(int file)
{
    assert_works(fsync(file));
    assert_int_equal(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED), 0);
}

uint8_t *calls_map(int file, size_t size)
{
    uint8_t *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    assert_ptr_not_equal(map, MAP_FAILED);
    return map;
}

void calls_in_parallel(unsigned count, int (*work)(unsigned index))
{
    for (unsigned i = 0; i < count; i++) {
        const pid_t child = fork();
        assert_works(child);
        if (!child)
            _exit(work(i));
    }
    for (unsigned i = 0; i < count; i++) {
        int status;
        assert_works(wait(&status));
        assert_int_equal(status, 0);
    }
}
