/* A catalog page that no copy has costs only what it held. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/path.h"
#include "fs/pool/pool.h"
#include "tests/support/fixture.h"
#include "tests/support/noise.h"

enum {
    FOLDER_COUNT = 4,
    FILES = 800,
    SIZE = 100
};

struct leaf {
    uint32_t page;
    unsigned rows;
    uint8_t bytes[PAGE];
};

struct name {
    char folder[16], file[16], path[40];
};

static struct name name_of(unsigned index)
{
    struct name name;
    snprintf(name.folder, sizeof name.folder, "d%u", index / (FILES / FOLDER_COUNT));
    snprintf(name.file, sizeof name.file, "file%u", index);
    snprintf(name.path, sizeof name.path, "/%s/%s", name.folder, name.file);
    return name;
}

/* Some files replace another by a rename, and so have a cookie that is not their number. */
static void fill(struct fixture *fixture)
{
    struct inode folder;
    fixture_create(fixture, "cauchy", 1, 1, 2);
    for (unsigned i = 0; i < FILES; i++) {
        const struct name name = name_of(i);
        struct inode file = {.mode = S_IFREG | 0644};
        if (i % (FILES / FOLDER_COUNT) == 0) {
            folder = (struct inode){.mode = S_IFDIR | 0755};
            assert_int_equal(files_make(fixture->files, ROOT_INODE, name.folder, NULL, &folder), 0);
        }
        assert_int_equal(files_make(fixture->files, folder.number, name.file, NULL, &file), 0);
        if (i % 7 == 0) {
            files_forget(fixture->files, file.number, 1);
            file.number = fixture_make(fixture, "new");
            assert_int_equal(
                files_rename(fixture->files, ROOT_INODE, "new", folder.number, name.file, 0), 0);
        }
        fixture_write(fixture, file.number, 0, SIZE, i);
        catalog_lock(pool_catalog(fixture->pool));
        assert_int_equal(xattr_put(pool_catalog(fixture->pool), file.number, "user.a", "b", 1), 0);
        if (i % 4 == 3)
            store_finish(pool_store(fixture->pool), 0);
        catalog_unlock(pool_catalog(fixture->pool), 0);
        if (i % 100 == 99)
            assert_int_equal(files_commit(fixture->files), 0);
    }
    fixture_close(fixture);
}

static void put_page(const struct fixture *fixture, const char *copy, uint32_t page,
                     const uint8_t *bytes)
{
    char path[PATH_MAX];
    assert_int_equal(path_join(fixture->folder, copy, path), 0);
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, bytes, PAGE, (off_t)(page - 1) * PAGE), PAGE);
    close(fd);
}

static void find_leaf(const struct fixture *fixture, const char *tree, int index, struct leaf *leaf)
{
    char path[PATH_MAX];
    sqlite3 *db;
    sqlite3_stmt *query;
    assert_int_equal(path_join(fixture->folder, "d0/" CATALOG_FILE, path), 0);
    assert_int_equal(sqlite3_open_v2(path, &db, SQLITE_OPEN_READONLY, NULL), SQLITE_OK);
    assert_int_equal(sqlite3_prepare_v2(db,
                                        "SELECT pageno, ncell FROM dbstat WHERE name = ? AND"
                                        " pagetype = 'leaf' ORDER BY path LIMIT 1 OFFSET ?",
                                        -1, &query, NULL),
                     SQLITE_OK);
    sqlite3_bind_text(query, 1, tree, -1, SQLITE_STATIC);
    sqlite3_bind_int(query, 2, index);
    assert_int_equal(sqlite3_step(query), SQLITE_ROW);
    leaf->page = (uint32_t)sqlite3_column_int(query, 0);
    leaf->rows = (unsigned)sqlite3_column_int(query, 1);
    sqlite3_finalize(query);
    sqlite3_close(db);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    assert_int_equal(pread(fd, leaf->bytes, PAGE, (off_t)(leaf->page - 1) * PAGE), PAGE);
    close(fd);
}

static void lose(const struct fixture *fixture, const struct leaf *leaf)
{
    static const uint8_t zeros[PAGE];
    put_page(fixture, "d0/" CATALOG_FILE, leaf->page, zeros);
}

static bool is_right(const uint8_t got[SIZE], unsigned index)
{
    uint8_t wanted[SIZE];
    noise_fill(wanted, SIZE, index, 0);
    return memcmp(got, wanted, SIZE) == 0;
}

static bool reads(struct fixture *fixture, unsigned index)
{
    const struct name name = name_of(index);
    struct inode inode;
    uint8_t got[SIZE];
    ssize_t result =
        files_lookup(fixture->files, fixture_find(fixture, name.folder), name.file, &inode);
    if (!result)
        result = files_read(fixture->files, inode.number, got, SIZE, 0);
    assert_true(result == -EIO || (result == SIZE && is_right(got, index)));
    return result == SIZE;
}

static bool was_extracted(const struct fixture *fixture, unsigned index)
{
    char path[2 * PATH_MAX];
    uint8_t got[SIZE + 1];
    snprintf(path, sizeof path, "%s/out%s", fixture->folder, name_of(index).path);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool right = fd >= 0 && read(fd, got, sizeof got) == SIZE && is_right(got, index);
    if (fd >= 0)
        close(fd);
    return right;
}

static bool lists(const json_t *result, const char *path)
{
    const json_t *lost = json_object_get(result, "lost_files");
    for (size_t i = 0; i < json_array_size(lost); i++) {
        if (strcmp(json_string_value(json_array_get(lost, i)), path) == 0)
            return true;
    }
    return false;
}

struct names {
    unsigned count, capacity;
    uint64_t cookie;
};

static bool count_name(void *context, const char *name, const struct inode *inode, uint64_t cookie)
{
    struct names *names = context;
    (void)inode;
    if (!names->capacity)
        return false;
    names->capacity--;
    names->count += name[0] != '.';
    names->cookie = cookie;
    return true;
}

/* Lists all folders a few names at a time, and counts those whose listing ends in an error. */
static unsigned count_names(struct fixture *fixture, unsigned *errors)
{
    struct names names = {0};
    *errors = 0;
    for (unsigned i = 0; i < FILES; i += FILES / FOLDER_COUNT) {
        const uint64_t folder = fixture_find(fixture, name_of(i).folder);
        int error = 0;
        for (names.cookie = names.capacity = 0; !error && names.capacity != 9;) {
            names.capacity = 9;
            error = files_list(fixture->files, folder, names.cookie, false, count_name, &names);
        }
        *errors += error != 0;
    }
    return names.count;
}

static json_t *extract(struct fixture *fixture)
{
    char path[PATH_MAX];
    struct problem problem;
    json_t *result = NULL;
    assert_int_equal(path_join(fixture->folder, "out", path), 0);
    json_t *request = json_pack("{s:s, s:s, s:o}", "command", "extract", "path", "/", "destination",
                                job_path(path));
    if (job_run(fixture->pool, request, &(struct progress){0}, &result, &problem) < 0)
        fail_msg("%s", problem.text);
    json_decref(request);
    return result;
}

/* Returns how many files cannot be read, which must be those that the jobs name. */
static unsigned status(struct fixture *fixture, int status_code, unsigned *extracted)
{
    json_t *status = fixture_job(fixture, "status", status_code), *copied = extract(fixture);
    json_t *checked = fixture_job(fixture, "fsck -n", EXIT_UNREPAIRED);
    unsigned lost = 0, errors;
    *extracted = 0;
    for (unsigned i = 0; i < FILES; i++) {
        const bool readable = reads(fixture, i), saved = was_extracted(fixture, i);
        assert_int_equal(lists(status, name_of(i).path), !readable);
        assert_int_equal(lists(checked, name_of(i).path), !readable);
        assert_int_equal(lists(copied, name_of(i).path), !readable);
        assert_true(saved || !readable);
        lost += !readable;
        *extracted += saved;
    }
    assert_int_equal(count_names(fixture, &errors), FILES);
    assert_int_equal(errors, 0);
    json_decref(status);
    json_decref(checked);
    json_decref(copied);
    fixture_remove(fixture, "out");
    return lost;
}

static void a_leaf_of_each_tree_is_lost_and_comes_back(void **state)
{
    static const struct {
        const char *tree;
        int index;
        unsigned files_a_row; /* the most files that one lost row may cost */
        bool extractable;
    } cases[] = {
        {"inode", 0, 1, true},        {"inode", 4, 1, true},
        {"entry", 0, 0, true},        {"entry", 2, 0, true},
        {"entry_name", 0, 0, true},   {"entry_name", 2, 0, true},
        {"entry_inode", 1, 0, true},  {"extent", 1, 0, true},
        {"extent_place", 1, 0, true}, {"xattr", 1, 0, true},
        {"segment", 1, 4, false},     {"segment_untidy", 0, 0, true},
        {"inode_orphan", 0, 0, true}, {"inode_reserving", 0, 0, true},
    };
    struct fixture *fixture = *state;
    if (!sqlite3_compileoption_used("ENABLE_DBSTAT_VTAB"))
        skip();
    fill(fixture);
    for (size_t i = 0; i < COUNT(cases); i++) {
        const int code = cases[i].files_a_row ? EXIT_UNREPAIRED : EXIT_REPAIRED;
        struct leaf leaf;
        unsigned extracted;
        print_message("leaf %d of %s\n", cases[i].index, cases[i].tree);
        find_leaf(fixture, cases[i].tree, cases[i].index, &leaf);
        lose(fixture, &leaf);
        fixture_remove(fixture, "d1/" CATALOG_FILE);
        fixture_remove(fixture, "d1/" CATALOG_LOG);
        struct problem problem;
        if (pool_open(&fixture->options, &fixture->config, &fixture->pool, &problem))
            fail_msg("%s", problem.text);
        fixture->files = pool_files(fixture->pool);
        const unsigned lost = status(fixture, code, &extracted);
        assert_in_range(lost, cases[i].files_a_row, cases[i].files_a_row * leaf.rows);
        assert_int_equal(extracted, cases[i].extractable ? FILES : FILES - lost);

        json_decref(fixture_job(fixture, "rebuild", EXIT_UNREPAIRED));
        fixture_close(fixture);
        assert_true(fixture_open(fixture));
        assert_int_equal(files_remove(fixture->files, fixture_find(fixture, "d0"), "file1", false),
                         -EROFS);
        json_t *status = fixture_job(fixture, "status", code);
        assert_true(json_is_false(json_object_get(status, "writable")));
        json_decref(status);
        fixture_close(fixture);
        put_page(fixture, "d0/" CATALOG_FILE, leaf.page, leaf.bytes);
        put_page(fixture, "d1/" CATALOG_FILE, leaf.page, leaf.bytes);
        assert_true(fixture_open(fixture));
        json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
        fixture_close(fixture);
    }
}

static void names_that_are_lost_twice_end_their_listing_in_an_error(void **state)
{
    struct fixture *fixture = *state;
    struct leaf table, index;
    if (!sqlite3_compileoption_used("ENABLE_DBSTAT_VTAB"))
        skip();
    fill(fixture);
    find_leaf(fixture, "entry", 2, &table);
    find_leaf(fixture, "entry_name", 2, &index);
    lose(fixture, &table);
    lose(fixture, &index);
    fixture_remove(fixture, "d1");
    assert_false(fixture_open(fixture));
    unsigned errors, readable = 0;
    const unsigned names = count_names(fixture, &errors);
    assert_in_range(names, FILES - table.rows - 2, FILES - 1);
    assert_in_range(errors, 1, 2);
    json_t *copied = extract(fixture), *status = fixture_job(fixture, "status", EXIT_UNREPAIRED);
    assert_int_equal(json_array_size(json_object_get(copied, "lost_files")), errors);
    assert_true(
        json_equal(json_object_get(copied, "lost_files"), json_object_get(status, "lost_files")));
    for (unsigned i = 0; i < FILES; i++)
        readable += was_extracted(fixture, i);
    assert_int_equal(readable, names);
    json_decref(copied);
    json_decref(status);
}

static void an_orphan_on_a_lost_page_waits_until_the_page_is_back(void **state)
{
    struct fixture *fixture = *state;
    struct leaf leaf;
    struct inode orphan;
    struct entry entry;
    if (!sqlite3_compileoption_used("ENABLE_DBSTAT_VTAB"))
        skip();
    fill(fixture);
    assert_true(fixture_open(fixture));
    const uint64_t folder = fixture_find(fixture, "d0");
    struct catalog *catalog = pool_catalog(fixture->pool);
    catalog_lock(catalog);
    assert_int_equal(entry_find(catalog, folder, "file1", &entry), 0);
    assert_int_equal(inode_get(catalog, entry.inode, &orphan), 0);
    orphan.links = 0;
    assert_int_equal(entry_delete(catalog, &entry), 0);
    assert_int_equal(catalog_unlock(catalog, inode_update_links(catalog, &orphan)), 0);
    fixture_close(fixture);
    find_leaf(fixture, "extent_place", 0, &leaf);
    lose(fixture, &leaf);
    fixture_remove(fixture, "d1/" CATALOG_FILE);
    fixture_remove(fixture, "d1/" CATALOG_LOG);
    struct problem problem;
    assert_int_equal(pool_open(&fixture->options, &fixture->config, &fixture->pool, &problem), 0);
    fixture->files = pool_files(fixture->pool);
    json_decref(fixture_job(fixture, "rebuild", EXIT_UNREPAIRED));
    assert_int_equal(files_remove(fixture->files, folder, "file2", false), -EROFS);
    assert_false(catalog_failed(pool_catalog(fixture->pool)));
    assert_true(reads(fixture, 2));
    assert_true(files_have_orphans(fixture->files));
    fixture_close(fixture);
    put_page(fixture, "d0/" CATALOG_FILE, leaf.page, leaf.bytes);
    assert_true(fixture_open(fixture));
    assert_false(files_have_orphans(fixture->files));
    assert_int_equal(files_remove(fixture->files, folder, "file2", false), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_leaf_of_each_tree_is_lost_and_comes_back),
        fixture_test(an_orphan_on_a_lost_page_waits_until_the_page_is_back),
        fixture_test(names_that_are_lost_twice_end_their_listing_in_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
