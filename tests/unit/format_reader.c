/* A second reader, which knows only what docs/format.md says, and shares no code with the first. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sqlite3.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    K = 3,
    M = 2,
    SIZE = 5500000,
    UNIT = 4096
};

static uint64_t little(const uint8_t *at, size_t size)
{
    uint64_t value = 0;
    while (size--)
        value = value << 8 | at[size];
    return value;
}

static void read_at(const char *path, void *out, size_t size, uint64_t offset)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    assert_int_equal(pread(fd, out, size, (off_t)offset), size);
    close(fd);
}

static sqlite3_stmt *query(sqlite3 *db, const char *text, int64_t argument)
{
    sqlite3_stmt *rows;
    assert_int_equal(sqlite3_prepare_v2(db, text, -1, &rows, NULL), SQLITE_OK);
    sqlite3_bind_int64(rows, 1, argument);
    assert_int_equal(sqlite3_step(rows), SQLITE_ROW);
    return rows;
}

/* `segment` has the columns number, id, block, strip_rows, disks, runs and the id's digits. */
static void read_block(sqlite3 *db, sqlite3_stmt *segment, uint32_t shard, uint32_t row,
                       uint64_t offset, uint8_t *block)
{
    const size_t size = (size_t)sqlite3_column_int(segment, 2) + (shard < K ? 0 : 8);
    const uint8_t *disks = sqlite3_column_blob(segment, 4);
    sqlite3_stmt *disk =
        query(db, "SELECT path FROM disk WHERE number = ?", (int64_t)little(disks + 4 * shard, 4));
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/shards/%d-%s.%" PRIu32, sqlite3_column_text(disk, 0),
             sqlite3_column_int(segment, 0), sqlite3_column_text(segment, 6), shard);
    sqlite3_finalize(disk);

    uint8_t header[UNIT], place[24] = {0};
    read_at(path, header, UNIT, 0);
    assert_memory_equal(header, "xorfsSHD\1\0\0\0", 12);
    assert_int_equal(little(header + 12, 4), shard);
    assert_memory_equal(header + 32, sqlite3_column_blob(segment, 1), 16);
    assert_int_equal(little(header + 72, 4), sqlite3_column_int(segment, 2));
    assert_int_equal(little(header + 76, 4), sqlite3_column_int(segment, 3));
    assert_int_equal(little(header + 4088, 8), XXH3_64bits_withSeed(header, 4088, 0));

    memcpy(place, header + 32, 16);
    for (unsigned i = 0; i < 4; i++) {
        place[16 + i] = (uint8_t)(shard >> 8 * i);
        place[20 + i] = (uint8_t)(row >> 8 * i);
    }
    read_at(path, block, size, offset);
    assert_int_equal(little(block + size - 8, 8),
                     XXH3_64bits_withSeed(block, size - 8, XXH3_64bits_withSeed(place, 24, 0)));
}

/* Copies from a position up to the end of its block, and returns how much that was. */
static size_t read_position(sqlite3 *db, sqlite3_stmt *segment, uint64_t p, size_t most,
                            uint8_t *out)
{
    const uint64_t b_size = (uint64_t)sqlite3_column_int(segment, 2), payload = b_size - 8;
    const uint64_t full = (uint64_t)sqlite3_column_int(segment, 3), wanted = p / (K * payload);
    const uint8_t *run = sqlite3_column_blob(segment, 5);
    uint64_t first = 0, data_at = UNIT, parity_at = UNIT;
    for (; wanted >= first + little(run, 2); run += 2) {
        first += little(run, 2);
        data_at += (little(run, 2) * b_size + UNIT - 1) / UNIT * UNIT;
        parity_at += (little(run, 2) * (b_size + 8) + UNIT - 1) / UNIT * UNIT;
    }
    const uint64_t s = first + (wanted - first) / full * full, left = first + little(run, 2) - s;
    const uint64_t n = left < full ? left : full, q = p - s * K * payload, b = q / payload;
    const uint32_t row = (uint32_t)(s + b % n);
    uint8_t block[UNIT + 8];
    read_block(db, segment, K + 1, row, parity_at + (row - first) * (b_size + 8), block);
    read_block(db, segment, (uint32_t)(b / n), row, data_at + (row - first) * b_size, block);
    const size_t size = payload - q % payload < most ? payload - q % payload : most;
    memcpy(out, block + q % payload, size);
    return size;
}

static uint64_t version_of(const uint8_t *page)
{
    return little(page + 4048, 8) << 24 | little(page + 4056, 3);
}

static void check_pages(sqlite3 *db, const char *path)
{
    char map_path[PATH_MAX + 32];
    uint8_t map[UNIT];
    snprintf(map_path, sizeof map_path, "%.*smap", (int)strlen(path) - 2, path);
    read_at(map_path, map, UNIT, 0);
    assert_int_equal(little(map + 4076, 4), 0x80000000);
    sqlite3_stmt *pool = query(db, "SELECT id, page_count FROM pool, pragma_page_count", 0);
    const uint64_t seed = XXH3_64bits_withSeed(sqlite3_column_blob(pool, 0), 16, 0);
    for (int number = 1; number <= sqlite3_column_int(pool, 1); number++) {
        uint8_t page[UNIT];
        read_at(path, page, UNIT, (uint64_t)(number - 1) * UNIT);
        assert_int_equal(little(page + 4076, 4), number);
        assert_int_equal(little(page + 4088, 8), XXH3_64bits_withSeed(page, 4088, seed));
        assert_true(number <= 442);
        assert_int_equal(little(map + 8 * (number - 1), 8), version_of(page));
    }
    assert_int_equal(little(map + 4088, 8), XXH3_64bits_withSeed(map, 4088, seed));
    assert_int_equal(version_of(map), little(map, 8));
    sqlite3_finalize(pool);
}

static void read_as_documented(struct fixture *fixture, const char *code)
{
    static uint8_t wanted[SIZE], got[SIZE];
    fixture_create(fixture, code, K, M, K + M);
    const uint64_t number = fixture_put(fixture, "file", SIZE, 1);
    noise_fill(wanted, SIZE, 1, 0);
    for (uint64_t i = 0; i < 5; i++) {
        assert_int_equal(files_commit(fixture->files), 0);
        fixture_write(fixture, number, i * 1000003, 1 + i * 170000, 2);
        noise_fill(wanted + i * 1000003, 1 + i * 170000, 2, i * 1000003);
    }
    fixture_close(fixture);

    char path[PATH_MAX + 32];
    sqlite3 *db;
    snprintf(path, sizeof path, "%s/d3/catalog.db", fixture->folder);
    assert_int_equal(sqlite3_open_v2(path, &db, SQLITE_OPEN_READONLY, NULL), SQLITE_OK);
    check_pages(db, path);
    memset(got, 0, SIZE);
    sqlite3_stmt *extent = query(db,
                                 "SELECT offset, length, segment, position FROM extent JOIN entry"
                                 " USING (inode) WHERE parent = ? AND name = CAST('file' AS BLOB)",
                                 1);
    do {
        sqlite3_stmt *segment = query(db,
                                      "SELECT number, id, block, strip_rows, disks, runs,"
                                      " lower(hex(id)) FROM segment WHERE number = ?",
                                      sqlite3_column_int(extent, 2));
        const size_t length = (size_t)sqlite3_column_int(extent, 1);
        for (size_t done = 0; done < length;)
            done += read_position(db, segment, (uint64_t)sqlite3_column_int(extent, 3) + done,
                                  length - done, got + sqlite3_column_int(extent, 0) + done);
        sqlite3_finalize(segment);
    } while (sqlite3_step(extent) == SQLITE_ROW);
    sqlite3_finalize(extent);
    sqlite3_close(db);
    assert_true(memcmp(got, wanted, SIZE) == 0);
}

static void a_cauchy_pool_reads_as_documented(void **state)
{
    read_as_documented(*state, "cauchy");
}

static void a_gz_pool_reads_as_documented(void **state)
{
    read_as_documented(*state, "gz");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_cauchy_pool_reads_as_documented),
        fixture_test(a_gz_pool_reads_as_documented),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
