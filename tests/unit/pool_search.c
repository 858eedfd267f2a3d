/* Repair tries every parity and every copy, passes no wrong parity on, and drops no byte. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/catalog/history.h"
#include "fs/pool/pool.h"
#include "fs/repair/repair.h"
#include "fs/repair/shard_repair.h"
#include "fs/store/reclaim.h"
#include "fs/store/repair_queue.h"
#include "tests/support/fixture.h"

enum {
    SIZE = 1500000
};

static struct segment segment;

static void reopen(struct fixture *fixture)
{
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
    segment = (struct segment){0};
    assert_int_equal(pool_next_segment(fixture->pool, &segment), 1);
}

/* One file in one segment. */
static void create(struct fixture *fixture, const char *code, unsigned k, unsigned m,
                   unsigned spare)
{
    fixture_create(fixture, code, k, m, k + m + spare);
    fixture_put(fixture, "a", SIZE, 1);
    reopen(fixture);
}

static void start_over(void **state)
{
    assert_int_equal(fixture_teardown(state), 0);
    assert_int_equal(fixture_setup(state), 0);
}

struct path {
    char text[PATH_MAX];
};

static struct path shard_path(const struct fixture *fixture, unsigned shard)
{
    struct path path;
    fixture_shard_path(fixture, shard, path.text);
    return path;
}

static off_t offset_of(unsigned shard, uint32_t row)
{
    return (off_t)(SHARD_HEADER + row * segment_stride(&segment, shard));
}

static void rot(struct path path, unsigned shard, uint32_t row)
{
    fixture_flip(path.text, (uint64_t)offset_of(shard, row) + 9);
}

/* Changes a block of parity and its checksum alike, as bad memory would. */
static void falsify(struct path path, unsigned shard, uint32_t row)
{
    uint8_t block[SECTOR + CHECKSUM];
    const size_t stride = segment_stride(&segment, shard);
    const int fd = open(path.text, O_RDWR | O_CLOEXEC);
    assert_int_equal(pread(fd, block, stride, offset_of(shard, row)), stride);
    block[64 * shard + 9] ^= 1;
    block_set_checksum(&segment, shard, row, block);
    assert_int_equal(pwrite(fd, block, stride, offset_of(shard, row)), stride);
    close(fd);
}

static void drop(const struct fixture *fixture, unsigned shard)
{
    assert_int_equal(unlink(shard_path(fixture, shard).text), 0);
}

struct contents {
    size_t size;
    uint8_t bytes[2 * SIZE];
};

static void load(struct path path, struct contents *contents)
{
    const int fd = open(path.text, O_RDONLY | O_CLOEXEC);
    const ssize_t size = read(fd, contents->bytes, sizeof contents->bytes);
    assert_in_range(size, 1, sizeof contents->bytes - 1);
    contents->size = (size_t)size;
    close(fd);
}

/* Gives the disk that holds shard `beside` a copy of the first `most` bytes of a shard's file. */
static struct path copy_beside(const struct fixture *fixture, struct path from, unsigned beside,
                               size_t most)
{
    static struct contents contents;
    struct path folder = shard_path(fixture, beside), to;
    path_up(folder.text);
    assert_int_equal(path_join(folder.text, strrchr(from.text, '/') + 1, to.text), 0);
    load(from, &contents);
    const int fd = open(to.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    const size_t size = min_u64(most, contents.size);
    assert_int_equal(write(fd, contents.bytes, size), size);
    close(fd);
    return to;
}

static void expect_status(struct fixture *fixture, int code, uint64_t tolerance)
{
    assert_int_equal(fixture_job_number(fixture, "status", code, "tolerance"), tolerance);
}

static void expect_rebuilt(struct fixture *fixture)
{
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
    fixture_expect(fixture, "a", SIZE, 1);
}

/* ---- Wrong parity ---- */

static void every_family_reads_round_each_wrong_parity(void **state)
{
    const char *family;
    for (size_t i = 0; (family = xc_family_name(i)); i++) {
        const unsigned m = strcmp(family, "star") ? 2 : 3;
        for (unsigned wrong = 2; wrong < 2 + m; wrong++) {
            struct fixture *fixture = *state;
            create(fixture, family, 2, m, 0);
            falsify(shard_path(fixture, wrong), wrong, 0);
            drop(fixture, 0);
            fixture_expect(fixture, "a", SIZE, 1);
            json_decref(fixture_job(fixture, "fsck", EXIT_REPAIRED));
            expect_rebuilt(fixture);
            start_over(state);
        }
    }
}

static void the_only_right_choice_of_parity_is_found(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 4, 6, 0);
    for (unsigned shard = 4; shard < 9; shard++) {
        if (shard != 6)
            falsify(shard_path(fixture, shard), shard, 3);
    }
    drop(fixture, 0);
    drop(fixture, 2);
    expect_status(fixture, EXIT_REPAIRED, 4);
    fixture_expect(fixture, "a", SIZE, 1);
    expect_status(fixture, EXIT_REPAIRED, 0);
    assert_int_equal(repair_queue_save(pool_store(fixture->pool)), 0);
    reopen(fixture);
    expect_status(fixture, EXIT_REPAIRED, 0);
    expect_rebuilt(fixture);
}

static void a_z_code_survives_more_bad_shards_than_parity_in_a_codeword(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "gz", 4, 2, 0);
    const uint32_t substrips = xc_code_shape(segment.code)->substrips;
    assert_true(substrips >= 4);
    for (unsigned shard = 0; shard < 4; shard++)
        rot(shard_path(fixture, shard), shard, shard * (segment.row.strip_rows / substrips));
    fixture_expect(fixture, "a", SIZE, 1);
    expect_rebuilt(fixture);
}

static void parity_is_not_rebuilt_from_wrong_parity(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 3, 0);
    falsify(shard_path(fixture, 2), 2, 0);
    drop(fixture, 0);
    drop(fixture, 4);
    expect_rebuilt(fixture);
}

static void wrong_parity_is_not_copied_from_a_stray(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 1, 0);
    const struct path parity = shard_path(fixture, 2);
    falsify(copy_beside(fixture, parity, 0, SIZE), 2, 0);
    assert_int_equal(unlink(parity.text), 0);
    expect_rebuilt(fixture);
}

static void wrong_parity_is_not_moved(void **state)
{
    struct fixture *fixture = *state;
    struct problem problem;
    json_t *result = NULL;
    create(fixture, "cauchy", 2, 1, 1);
    struct path disk = shard_path(fixture, 2);
    falsify(disk, 2, 0);
    path_up(disk.text);
    path_up(disk.text);
    json_t *request =
        json_pack("{s:s, s:o}", "command", "disk remove", "path", job_path(disk.text));
    assert_int_equal(job_run(fixture->pool, request, &(struct progress){0}, &result, &problem), 0);
    json_decref(request);
    json_decref(result);
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
}

static void a_file_that_wrong_parity_lost_is_listed(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 1, 0);
    falsify(shard_path(fixture, 2), 2, 0);
    drop(fixture, 0);
    json_decref(fixture_job(fixture, "rebuild", EXIT_UNREPAIRED));
    reopen(fixture);
    expect_status(fixture, EXIT_UNREPAIRED, 0);
}

static void what_a_check_only_saw_is_counted_but_left(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 2, 0);
    falsify(shard_path(fixture, 3), 3, 0);
    json_decref(fixture_job(fixture, "fsck -n", EXIT_UNREPAIRED));
    assert_int_equal(repair_next_queued(fixture->pool), 0);
    reopen(fixture);
    expect_status(fixture, EXIT_REPAIRED, 1);
    expect_rebuilt(fixture);
}

/* ---- Copies ---- */

static void each_block_comes_from_the_copy_that_has_it(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 3, 1, 0);
    const struct path data = shard_path(fixture, 0), gone = shard_path(fixture, 1);
    rot(copy_beside(fixture, data, 2, SIZE), 0, 1);
    rot(copy_beside(fixture, data, 3, (size_t)offset_of(0, 3)), 0, 2);
    rot(data, 0, 1);
    rot(data, 0, 2);
    assert_int_equal(unlink(gone.text), 0);
    fixture_expect(fixture, "a", SIZE, 1);
    expect_rebuilt(fixture);
}

static void a_copy_of_parity_may_be_the_right_one(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 1, 0);
    const struct path parity = shard_path(fixture, 2);
    copy_beside(fixture, parity, 1, SIZE);
    falsify(parity, 2, 5);
    drop(fixture, 0);
    expect_rebuilt(fixture);
}

/* ---- Bytes that the catalog does not know ---- */

static int report_no_space(const struct io *io, int fd, struct io_space *space)
{
    const int error = io_posix.space(io, fd, space);
    space->free = 2 << 20;
    return error;
}

static int commit(void *files)
{
    return files_commit(files);
}

static void repair_keeps_tail_and_dead_stripes(struct fixture *fixture, bool in_place)
{
    static struct contents before, after;
    static struct io io;
    struct liveness live = {{0}};
    struct stat old, new;
    create(fixture, "cauchy", 2, 1, 0);
    io = io_posix;
    io.space = report_no_space;
    fixture->options.io = in_place ? &io : &io_posix;
    reopen(fixture);
    live.rows[1] = 1;
    for (unsigned shard = 1; shard < 3; shard++) {
        const struct path path = shard_path(fixture, shard);
        const int fd = open(path.text, O_WRONLY | O_APPEND | O_CLOEXEC);
        assert_int_equal(write(fd, "a newer run", 11), 11);
        assert_int_equal(fstat(fd, &old), 0);
        load(path, &before);
        rot(path, shard, 70);
        struct damage damage = {.bad = bit(shard)};
        struct repair_context context = {.commit = commit, .caller = fixture->files};
        assert_int_equal(
            repair_rewrite_shards(pool_store(fixture->pool), &segment, &live, &context, &damage),
            0);
        assert_int_equal(damage.bad, 0);
        load(path, &after);
        assert_int_equal(after.size, before.size);
        assert_true(memcmp(after.bytes, before.bytes, before.size) == 0);
        assert_int_equal(stat(path.text, &new), 0);
        assert_int_equal(new.st_ino == old.st_ino, in_place);
        close(fd);
    }
}

static void a_rewritten_shard_keeps_its_tail_and_dead_stripes(void **state)
{
    repair_keeps_tail_and_dead_stripes(*state, false);
}

static void a_shard_patched_on_a_full_disk_keeps_its_tail_and_dead_stripes(void **state)
{
    repair_keeps_tail_and_dead_stripes(*state, true);
}

/* ---- Tolerance ---- */

static void two_shards_on_one_disk_count_as_one(void **state)
{
    struct fixture *fixture = *state;
    create(fixture, "cauchy", 2, 2, 0);
    const struct path last = shard_path(fixture, 3);
    copy_beside(fixture, last, 0, SIZE);
    assert_int_equal(unlink(last.text), 0);
    segment.row.disks[3] = segment.row.disks[0];
    catalog_lock(pool_catalog(fixture->pool));
    assert_int_equal(catalog_unlock(pool_catalog(fixture->pool),
                                    segment_put(pool_catalog(fixture->pool), &segment.row)),
                     0);
    expect_status(fixture, EXIT_REPAIRED, 1);
    expect_rebuilt(fixture);
    expect_status(fixture, EXIT_CLEAN, 2);
}

static bool stop_at_once(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    return false;
}

static void a_pool_is_unverified_until_every_shard_was_read(void **state)
{
    struct fixture *fixture = *state;
    struct problem problem;
    json_t *result = NULL;
    create(fixture, "cauchy", 2, 2, 0);
    struct path disk = shard_path(fixture, 1), away;
    rot(shard_path(fixture, 0), 0, 0);
    rot(disk, 1, 9);
    catalog_lock(pool_catalog(fixture->pool));
    assert_int_equal(catalog_unlock(pool_catalog(fixture->pool),
                                    history_mark_unverified(pool_catalog(fixture->pool))),
                     0);
    assert_true(job_rebuild(fixture->pool, &(struct progress){.advance = stop_at_once}, &result,
                            &problem) < 0);
    reopen(fixture);
    expect_status(fixture, EXIT_REPAIRED, 0);

    /* The disk that is away cannot be read, so its shard is suspect when it returns. */
    fixture_close(fixture);
    path_up(disk.text);
    path_up(disk.text);
    assert_int_equal(path_join(fixture->folder, "away", away.text), 0);
    assert_int_equal(rename(disk.text, away.text), 0);
    assert_int_equal(symlink("no/such/drive", disk.text), 0);
    assert_true(fixture_open(fixture));
    json_decref(fixture_job(fixture, "rebuild", EXIT_UNREPAIRED));
    expect_status(fixture, EXIT_REPAIRED, 1);
    fixture_close(fixture);
    assert_int_equal(unlink(disk.text), 0);
    assert_int_equal(rename(away.text, disk.text), 0);
    assert_true(fixture_open(fixture));
    expect_status(fixture, EXIT_REPAIRED, 1);
    expect_rebuilt(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(every_family_reads_round_each_wrong_parity),
        fixture_test(the_only_right_choice_of_parity_is_found),
        fixture_test(a_z_code_survives_more_bad_shards_than_parity_in_a_codeword),
        fixture_test(parity_is_not_rebuilt_from_wrong_parity),
        fixture_test(wrong_parity_is_not_copied_from_a_stray),
        fixture_test(wrong_parity_is_not_moved),
        fixture_test(a_file_that_wrong_parity_lost_is_listed),
        fixture_test(what_a_check_only_saw_is_counted_but_left),
        fixture_test(each_block_comes_from_the_copy_that_has_it),
        fixture_test(a_copy_of_parity_may_be_the_right_one),
        fixture_test(a_rewritten_shard_keeps_its_tail_and_dead_stripes),
        fixture_test(a_shard_patched_on_a_full_disk_keeps_its_tail_and_dead_stripes),
        fixture_test(two_shards_on_one_disk_count_as_one),
        fixture_test(a_pool_is_unverified_until_every_shard_was_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
