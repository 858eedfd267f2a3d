/* Writes whose extents the extent writer records later look as if they were recorded at once. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <pthread.h>
#include <sqlite3.h>
#include <string.h>

#include "fs/base/bytes.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    SIZE = 2 << 20,
    WRITERS = 3,
    WRITES = 6000,
    LONGEST = 3 * SECTOR
};

struct writer {
    struct files *files;
    uint64_t number, size;
    bool failed;
    uint8_t model[SIZE + LONGEST], seen[SIZE + LONGEST];
};

static struct writer writers[WRITERS];

static bool matches(struct writer *writer)
{
    const ssize_t got =
        files_read(writer->files, writer->number, writer->seen, sizeof writer->seen, 0);
    return got == (ssize_t)writer->size && !memcmp(writer->seen, writer->model, writer->size);
}

static bool write_somewhere(struct writer *writer, uint64_t rng)
{
    const uint64_t offset = rng % 4 ? (rng >> 8) % SIZE : min_u64(writer->size, SIZE);
    const size_t size = 1 + (rng >> 32) % LONGEST;
    noise_fill(writer->model + offset, size, rng, 0);
    writer->size = max_u64(writer->size, offset + size);
    return files_write(writer->files, writer->number, writer->model + offset, size, offset,
                       rng >> 4 & 1) == (ssize_t)size;
}

static bool shorten(struct writer *writer, uint64_t rng)
{
    struct inode inode = {.size = (rng >> 16) % (writer->size + 1)};
    writer->size = inode.size;
    memset(writer->model + inode.size, 0, sizeof writer->model - inode.size);
    return !files_set(writer->files, writer->number, SET_SIZE, &inode);
}

/* Other calls are rare, so that the extent writer gets full batches, and is interrupted in one. */
static void *scatter(void *argument)
{
    struct writer *writer = argument;
    for (uint64_t i = 0; i < WRITES && !writer->failed; i++) {
        const uint64_t rng = noise_at(writer->number, i), choice = noise_at(rng, 0) % 3000;
        writer->failed = choice == 0   ? !matches(writer)
                         : choice == 1 ? !shorten(writer, rng)
                         : choice == 2 ? files_commit(writer->files) != 0
                                       : !write_somewhere(writer, rng);
    }
    return NULL;
}

static void scattered_writes_match_a_model(void **state)
{
    struct fixture *fixture = *state;
    pthread_t threads[WRITERS];
    fixture_create(fixture, "cauchy", 2, 1, 3);
    for (size_t i = 0; i < WRITERS; i++) {
        memset(&writers[i], 0, sizeof writers[i]);
        writers[i].files = fixture->files;
        writers[i].number = fixture_make(fixture, (const char[]){(char)('a' + i), '\0'});
        assert_int_equal(pthread_create(&threads[i], NULL, scatter, &writers[i]), 0);
    }
    for (size_t i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
    fixture_close(fixture);
    assert_true(fixture_open(fixture));
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i].files = fixture->files;
        assert_false(writers[i].failed);
        assert_true(matches(&writers[i]));
    }
}

static void scattered_writes_match_a_model_without_threads(void **state)
{
    struct fixture *fixture = *state;
    fixture->options.synchronous = true;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    memset(writers, 0, sizeof *writers);
    writers->files = fixture->files;
    writers->number = fixture_make(fixture, "file");
    scatter(writers);
    assert_false(writers->failed);
    assert_true(matches(writers));
    json_decref(fixture_job(fixture, "fsck -n", EXIT_CLEAN));
}

static void a_write_sets_the_times_only_if_asked(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t number = fixture_make(fixture, "file");
    struct inode inode = {.mtime = {5, 0}};
    assert_int_equal(files_set(fixture->files, number, SET_MTIME, &inode), 0);
    assert_int_equal(files_write(fixture->files, number, "a", 1, 0, false), 1);
    assert_int_equal(files_get(fixture->files, number, &inode), 0);
    assert_int_equal(inode.mtime.tv_sec, 5);
    assert_int_equal(files_write(fixture->files, number, "b", 1, 1, false), 1);
    assert_int_equal(files_write(fixture->files, number, "c", 1, 2, true), 1);
    assert_int_equal(files_write(fixture->files, number, "d", 1, 3, false), 1);
    assert_int_equal(files_get(fixture->files, number, &inode), 0);
    assert_true(inode.mtime.tv_sec > 5);
    assert_int_equal(inode.size, 4);
}

static void a_deleted_file_takes_no_write(void **state)
{
    struct fixture *fixture = *state;
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t number = fixture_put(fixture, "file", SECTOR, 1);
    assert_int_equal(files_remove(fixture->files, ROOT_INODE, "file", false), 0);
    files_forget(fixture->files, number, UINT64_MAX);
    assert_int_equal(files_write(fixture->files, number, "a", 1, 0, false), -ESTALE);
    assert_int_equal(files_write(fixture->files, ROOT_INODE, "a", 1, 0, false), -EISDIR);
    assert_int_equal(files_commit(fixture->files), 0);
}

static pthread_t spared;

static int interrupt_others(void *context)
{
    (void)context;
    return !pthread_equal(pthread_self(), spared);
}

static int watch_connection(sqlite3 *db)
{
    sqlite3_progress_handler(db, 1, interrupt_others, NULL);
    return SQLITE_OK;
}

static void a_pending_extent_that_is_lost_is_never_hidden(void **state)
{
    struct fixture *fixture = *state;
    uint8_t page[SECTOR] = {0};
    spared = pthread_self();
    assert_int_equal(sqlite3_auto_extension((void (*)(void))watch_connection), SQLITE_OK);
    fixture_create(fixture, "cauchy", 2, 1, 3);
    const uint64_t number = fixture_put(fixture, "written", SIZE, 1);
    fixture_put(fixture, "untouched", SIZE, 2);
    assert_int_equal(files_commit(fixture->files), 0);

    ssize_t put = SECTOR;
    for (uint64_t i = 0; i < WRITES && put == SECTOR; i++)
        put = files_write(fixture->files, number, page, SECTOR, noise_at(3, i) % SIZE, false);
    assert_int_equal(put, -EIO);
    assert_int_equal(files_commit(fixture->files), -EIO);
    assert_int_equal(files_read(fixture->files, number, page, SECTOR, 0), -EIO);
    fixture_expect(fixture, "untouched", SIZE, 2);

    sqlite3_reset_auto_extension();
    assert_int_equal(pool_close(fixture->pool), -EIO);
    fixture->pool = NULL;
    assert_true(fixture_open(fixture));
    fixture_expect(fixture, "written", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(scattered_writes_match_a_model),
        fixture_test(scattered_writes_match_a_model_without_threads),
        fixture_test(a_write_sets_the_times_only_if_asked),
        fixture_test(a_deleted_file_takes_no_write),
        fixture_test(a_pending_extent_that_is_lost_is_never_hidden),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
