/* System calls on file data, above all while the kernel holds pages that the filesystem lacks. */
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "tests/support/calls.h"
#include "tests/support/noise.h"

#define MIB ((off_t)1 << 20)
#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

enum {
    BLOCK = 64 << 10, /* a multiple of every page size */
    WRITERS = 4,
    RECORDS = 200,
    RECORD = 100
};

static void seeks_find_dirty_pages(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    assert_works(ftruncate(file, 64 * MIB));
    assert_refused(lseek(file, 0, SEEK_DATA), ENXIO);
    assert_int_equal(lseek(file, 5, SEEK_HOLE), 5);
    calls_write(file, 8 * MIB, BLOCK, 1);
    assert_int_equal(lseek(file, 0, SEEK_DATA), 8 * MIB);
    calls_write(file, 8 * MIB + BLOCK, BLOCK, 1);
    assert_int_equal(lseek(file, 8 * MIB, SEEK_HOLE), 8 * MIB + 2 * BLOCK);
    calls_write(file, 100 * MIB, 10, 1);
    assert_int_equal(lseek(file, 70 * MIB, SEEK_DATA), 100 * MIB);
    calls_write(file, 100 * MIB + 10, 10, 1);
    assert_int_equal(lseek(file, 100 * MIB, SEEK_HOLE), 100 * MIB + 20);
    assert_refused(lseek(file, 100 * MIB + 20, SEEK_HOLE), ENXIO);
    assert_refused(lseek(file, -1, SEEK_DATA), ENXIO);
    calls_expect(file, 8 * MIB, 2 * BLOCK, 1);
}

static void seeks_find_mapped_pages(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    assert_works(ftruncate(file, 32 * MIB));
    uint8_t *map = calls_map(file, 32 * MIB);
    for (off_t at = 24 * MIB; at > 0; at -= 8 * MIB) {
        map[at] = 1;
        assert_in_range(lseek(file, 0, SEEK_DATA), at - 2 * MIB, at);
    }
    assert_int_equal(map[24 * MIB], 1);
    assert_works(munmap(map, 32 * MIB));
}

static int seek_own_file(unsigned index)
{
    char name[16];
    snprintf(name, sizeof name, "%u", index);
    const int file = open(name, O_RDWR | O_CREAT, 0644);
    for (off_t at = 10 * MIB; at > 0; at -= MIB) {
        if (pwrite(file, "x", 1, at) != 1 || lseek(file, 0, SEEK_DATA) != at)
            return 1;
    }
    return 0;
}

/* Each seek waits for a write, so they must not use up the server's threads. */
static void many_seeks_at_once_finish(void **state)
{
    (void)state;
    calls_in_parallel(64, seek_own_file);
}

/* Replies to such writes go out in batches, and no remainder may be left waiting. */
static void any_number_of_scattered_pages_is_synced(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    for (uint64_t count = 1; count < 400; count += 1 + count / 8) {
        for (off_t i = 0; i < (off_t)count; i++)
            calls_write(file, i * 2 * BLOCK, RECORD, count);
        calls_evict(file);
        for (off_t i = 0; i < (off_t)count; i += 7)
            calls_expect(file, i * 2 * BLOCK, RECORD, count);
    }
}

static void dirty_files_have_blocks(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    calls_write(file, 0, MIB, 1);
    assert_true(calls_stat("f").st_blocks > 0);
    assert_works(ftruncate(file, 0));
    assert_works(ftruncate(file, 8 * MIB));
    calls_write(file, 0, MIB, 1);
    calls_expect(file, 4 * MIB, 1, 0);
    assert_true(calls_stat("f").st_blocks > 0);
    assert_works(close(file));
    assert_int_equal(calls_stat("f").st_blocks, MIB / 512);
}

static void holes_cost_nothing(void **state)
{
    (void)state;
    const off_t far = MIB << 22;
    const int file = calls_open("f", 0);
    calls_write(file, far, BLOCK, 1);
    assert_works(close(dup(file)));
    calls_evict(file);
    assert_int_equal(calls_stat("f").st_blocks, BLOCK / 512);
    assert_int_equal(lseek(file, 0, SEEK_DATA), far);
    calls_expect(file, far - BLOCK, BLOCK, 0);
    calls_expect(file, far, BLOCK, 1);
}

static void expect_punched(int file)
{
    calls_expect(file, 0, 1000, 1);
    calls_expect(file, 1000, 2 * BLOCK, 0);
    calls_expect(file, 1000 + 2 * BLOCK, 2 * BLOCK - 1000, 1);
}

static void punching_clears_dirty_and_mapped_pages(void **state)
{
    (void)state;
    static const int modes[] = {PUNCH, FALLOC_FL_ZERO_RANGE};
    for (size_t i = 0; i < 2; i++) {
        const int file = calls_open("f", O_TRUNC);
        calls_write(file, 0, 4 * BLOCK, 2);
        uint8_t *map = calls_map(file, 4 * BLOCK);
        noise_fill(map, 4 * BLOCK, 1, 0);
        assert_works(fallocate(file, modes[i], 1000, 2 * BLOCK));
        assert_int_equal(map[1000] | map[BLOCK] | map[999 + 2 * BLOCK], 0);
        expect_punched(file);
        assert_works(munmap(map, 4 * BLOCK));
        calls_evict(file);
        expect_punched(file);
    }
}

static void allocating_keeps_data_and_sets_the_size(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    calls_write(file, 0, 3 * BLOCK, 1);
    assert_works(fallocate(file, 0, 0, BLOCK));
    assert_works(fallocate(file, FALLOC_FL_KEEP_SIZE, 0, MIB));
    assert_int_equal(calls_stat("f").st_size, 3 * BLOCK);
    assert_works(fallocate(file, 0, MIB, MIB));
    assert_works(fallocate(file, PUNCH, 2 * MIB, MIB));
    calls_evict(file);
    assert_int_equal(calls_stat("f").st_size, 2 * MIB);
    calls_expect(file, 0, 3 * BLOCK, 1);
    calls_expect(file, 3 * BLOCK, MIB, 0);
}

static void copy(int source, off_t from, int target, off_t to, size_t size)
{
    for (ssize_t done; size; size -= (size_t)done) {
        done = copy_file_range(source, &from, target, &to, size, 0);
        assert_true(done > 0);
    }
}

static void expect_copied(int target)
{
    calls_expect(target, 0, 777, 2);
    calls_expect_moved(target, 777, 2 * BLOCK, 1, 100);
    calls_expect(target, 777 + 2 * BLOCK, 2 * BLOCK - 777, 2);
}

static void copies_see_dirty_and_mapped_pages(void **state)
{
    (void)state;
    const int source = calls_open("a", 0), target = calls_open("b", 0);
    calls_write(source, 0, 4 * BLOCK, 1);
    calls_write(target, 0, 4 * BLOCK, 3);
    uint8_t *map = calls_map(target, 4 * BLOCK), first;
    noise_fill(map, 4 * BLOCK, 2, 0);
    copy(source, 100, target, 777, 2 * BLOCK);
    noise_fill(&first, 1, 1, 100);
    assert_int_equal(map[777], first);
    expect_copied(target);
    assert_works(munmap(map, 4 * BLOCK));

    calls_write(source, 0, 4 * BLOCK, 4);
    assert_works(unlink("a"));
    assert_works(close(source));
    calls_evict(target);
    expect_copied(target);
}

static void copies_reach_a_size_that_only_the_kernel_knows(void **state)
{
    (void)state;
    const int source = calls_open("a", 0), target = calls_open("b", 0);
    calls_write(target, 0, MIB, 2);
    calls_write(source, 0, BLOCK, 1);
    calls_write(source, 8 * MIB, BLOCK, 1);
    copy(source, 0, target, 0, 2 * MIB);
    calls_evict(target);
    calls_expect(target, 0, BLOCK, 1);
    calls_expect(target, BLOCK, 2 * MIB - BLOCK, 0);
}

static void truncating_forgets_the_tail(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    calls_write(file, 0, BLOCK, 1);
    calls_evict(file);
    calls_write(calls_open("f", O_TRUNC), 0, 10, 2);
    assert_works(ftruncate(file, BLOCK));
    calls_evict(file);
    calls_expect(file, 0, 10, 2);
    calls_expect(file, 10, BLOCK - 10, 0);
}

static void direct_and_cached_access_agree(void **state)
{
    (void)state;
    const int cached = calls_open("f", 0), direct = calls_open("f", O_DIRECT);
    calls_write(cached, 0, 4 * BLOCK, 1);
    calls_expect(direct, 0, 4 * BLOCK, 1);
    calls_write(direct, BLOCK, 3 * MIB, 2);
    assert_int_equal(calls_stat("f").st_size, BLOCK + 3 * MIB);
    calls_expect(cached, 0, BLOCK, 1);
    calls_expect(cached, BLOCK, 3 * MIB, 2);
    calls_write(cached, 8 * MIB, BLOCK, 3);
    calls_expect(direct, 6 * MIB, BLOCK, 0);
}

static int append_records(unsigned index)
{
    char record[RECORD];
    memset(record, (int)index, sizeof record);
    const int file = open(index % 2 ? "f" : "link", O_WRONLY | O_APPEND);
    for (int i = 0; i < RECORDS; i++) {
        if (write(file, record, sizeof record) != sizeof record || (i % 50 == 0 && fsync(file)))
            return 1;
    }
    return 0;
}

static void appends_through_two_names_never_collide(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    assert_works(link("f", "link"));
    calls_in_parallel(WRITERS, append_records);
    calls_evict(file);
    unsigned seen[WRITERS] = {0};
    for (uint8_t record[RECORD]; read(file, record, RECORD) == RECORD;) {
        assert_memory_equal(record, record + 1, RECORD - 1);
        assert_in_range(record[0], 0, WRITERS - 1);
        seen[record[0]]++;
    }
    for (size_t i = 0; i < WRITERS; i++)
        assert_int_equal(seen[i], RECORDS);
    calls_write(calls_open("link", O_APPEND), 0, 7, 1);
    assert_int_equal(calls_stat("f").st_size, WRITERS * RECORDS * RECORD + 7);
}

static int fill_own_block(unsigned index)
{
    const int file = open("f", O_RDWR);
    uint8_t *map = mmap(NULL, WRITERS * BLOCK, PROT_WRITE, MAP_SHARED, file, 0);
    if (map == MAP_FAILED || close(file))
        return 1;
    noise_fill(map + index * BLOCK, BLOCK, 1, index * BLOCK);
    return 0;
}

static void shared_maps_outlive_their_descriptors(void **state)
{
    (void)state;
    const int file = calls_open("f", 0);
    assert_works(ftruncate(file, WRITERS * BLOCK));
    calls_in_parallel(WRITERS, fill_own_block);
    calls_expect(file, 0, WRITERS * BLOCK, 1);
    calls_evict(file);
    calls_expect(file, 0, WRITERS * BLOCK, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        calls_test(seeks_find_dirty_pages),
        calls_test(seeks_find_mapped_pages),
        calls_test(many_seeks_at_once_finish),
        calls_test(any_number_of_scattered_pages_is_synced),
        calls_test(dirty_files_have_blocks),
        calls_test(holes_cost_nothing),
        calls_test(punching_clears_dirty_and_mapped_pages),
        calls_test(allocating_keeps_data_and_sets_the_size),
        calls_test(copies_see_dirty_and_mapped_pages),
        calls_test(copies_reach_a_size_that_only_the_kernel_knows),
        calls_test(truncating_forgets_the_tail),
        calls_test(direct_and_cached_access_agree),
        calls_test(appends_through_two_names_never_collide),
        calls_test(shared_maps_outlive_their_descriptors),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
