/* The page map: an old page never passes for the current one, and a lost page costs only itself. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/pager/page_map.h"
#include "fs/pool/pool.h"
#include "tests/sim/setup.h"
#include "tests/support/catalog_access.h"

enum {
    DRIVES = 3,
    SIZE = 9000
};

static void check(struct setup *setup, const char *command, int code)
{
    json_decref(fixture_job(&setup->fixture, command, code));
}

static const struct node *file_in(const struct drive *drive, const char *name)
{
    return &drive->nodes[drive_find(drive, drive_find(drive, DRIVE_ROOT, MACHINE_FOLDER), name)];
}

/* Every copy gets the page as it was before "old" was renamed, so there is no newer one to win. */
static void a_write_that_every_copy_lost_gives_an_error(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct inode inode;
    unsigned opened = 0, changed = 0;
    setup_create(setup, 2, 1, DRIVES);
    setup_put(setup, "old", SIZE, 1);
    fixture_close(&setup->fixture);
    struct drive *before = drive_copy(setup->machine->drives[0]);
    const struct node *old = file_in(before, CATALOG_FILE);
    assert_true(setup_mount(setup, 0));
    assert_int_equal(files_rename(setup->fixture.files, ROOT_INODE, "old", ROOT_INODE, "new", 0),
                     0);
    fixture_close(&setup->fixture);
    setup_save(setup);

    for (uint64_t page = 1; page < old->size / PAGE; page++) {
        setup_restore(setup);
        if (!memcmp(setup_file(setup, 0, CATALOG_FILE)->sectors[page].seen, old->sectors[page].seen,
                    PAGE))
            continue;
        changed++;
        for (unsigned drive = 0; drive < DRIVES; drive++)
            setup_file(setup, drive, CATALOG_FILE)->sectors[page] = old->sectors[page];
        if (setup_open(setup, 0, &problem))
            continue;
        assert_int_not_equal(files_lookup(setup->fixture.files, ROOT_INODE, "old", &inode), 0);
        check(setup, "fsck -n", EXIT_UNREPAIRED);
        opened++;
    }
    assert_true(opened > 1 && changed > opened);
    drive_free(before);
}

static int count_database_reads(void *context, const struct call *call)
{
    if (call->kind == CALL_READ && strcmp(call->name, CATALOG_FILE) == 0)
        ((unsigned *)context)[call->drive]++;
    return 0;
}

static void expect_one_copy_is_read(struct setup *setup)
{
    unsigned reads[DRIVES] = {0};
    struct problem problem;
    setup_cut_power(setup);
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    setup->machine->before = count_database_reads;
    setup->machine->context = reads;
    fixture_expect(&setup->fixture, "file", SIZE, 1);
    setup->machine->before = NULL;
    assert_true(reads[0] > 0);
    assert_int_equal(reads[1] + reads[2], 0);
}

/* Names enough for a map of several pages. */
static void fill_widely(struct setup *setup)
{
    setup_create(setup, 2, 1, DRIVES);
    setup_put(setup, "file", SIZE, 1);
    for (unsigned i = 0; i < 4000; i++) {
        char name[NAME_MAX];
        snprintf(name, sizeof name, "%0250u", i);
        fixture_make(&setup->fixture, name);
    }
    fixture_close(&setup->fixture);
    assert_true(setup_file(setup, 0, CATALOG_MAP)->size > PAGE);
    setup_save(setup);
}

static void rot_in_a_map_is_found_and_repaired(void **state)
{
    struct setup *setup = *state;
    fill_widely(setup);
    for (uint64_t page = 0; page < 2; page++) {
        setup_restore(setup);
        setup_rot(setup, (unsigned)page, CATALOG_MAP, page);
        assert_int_equal(setup_open(setup, 0, &(struct problem){0}), 0);
        check(setup, "status", EXIT_REPAIRED);
        assert_int_equal(
            fixture_job_number(&setup->fixture, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        fixture_close(&setup->fixture);
        assert_int_equal(setup_open(setup, 0, &(struct problem){0}), 0);
        setup_rot(setup, 2, CATALOG_MAP, page);
        assert_int_equal(
            fixture_job_number(&setup->fixture, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        check(setup, "fsck", EXIT_CLEAN);
    }
}

static void a_map_that_every_disk_lost_is_made_again(void **state)
{
    struct setup *setup = *state;
    fill_widely(setup);
    for (unsigned way = 0; way < 3; way++) {
        setup_restore(setup);
        for (unsigned drive = 0; drive < DRIVES; drive++) {
            if (way < 2)
                setup_rot(setup, drive, CATALOG_MAP, way);
            else
                machine_remove(setup->machine, drive, CATALOG_MAP);
        }
        assert_true(setup_mount(setup, 0));
        check(setup, "fsck", EXIT_CLEAN);
        fixture_close(&setup->fixture);
        expect_one_copy_is_read(setup);
    }
}

/* The disk that is behind has the page that the current ones lost. */
static void a_stale_copy_supplies_a_page_that_has_not_changed(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 2, 1, DRIVES);
    setup_put(setup, "file", SIZE, 1);
    fixture_close(&setup->fixture);
    assert_true(setup_mount(setup, bit(0)));
    fixture_close(&setup->fixture);
    unsigned rotten = 0;
    for (uint64_t page = 1; page < setup_file(setup, 0, CATALOG_FILE)->size / PAGE; page++) {
        if (memcmp(setup_file(setup, 0, CATALOG_FILE)->sectors[page].seen,
                   setup_file(setup, 1, CATALOG_FILE)->sectors[page].seen, PAGE) != 0)
            continue;
        setup_rot(setup, 1, CATALOG_FILE, page);
        setup_rot(setup, 2, CATALOG_FILE, page);
        rotten++;
    }
    assert_true(rotten > 5);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "file", SIZE, 1);
    check(setup, "fsck", EXIT_CLEAN);
}

static void a_read_of_a_lost_page_keeps_the_changes_in_hand(void **state)
{
    struct setup *setup = *state;
    struct inode inode;
    fill_widely(setup);
    const uint64_t page = setup_file(setup, 0, CATALOG_FILE)->size / PAGE / 2;
    for (unsigned drive = 0; drive < DRIVES; drive++) {
        for (uint64_t i = page; i < page + 40; i++)
            setup_rot(setup, drive, CATALOG_FILE, i);
    }
    assert_true(setup_mount(setup, 0));
    fixture_put(&setup->fixture, "zz", SIZE, 2);
    for (unsigned i = 0; i < 4000; i++) {
        char name[NAME_MAX];
        snprintf(name, sizeof name, "%0250u", i);
        const int error = files_lookup(setup->fixture.files, ROOT_INODE, name, &inode);
        assert_true(!error || error == -EIO);
    }
    assert_int_equal(files_commit(setup->fixture.files), 0);
    check(setup, "fsck -n", EXIT_UNREPAIRED);
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "zz", SIZE, 2);
}

/* Leaves the pool as a later version of xorfs would. */
static void change_for_later(struct setup *setup, const char *statement)
{
    setup_restore(setup);
    assert_true(setup_mount(setup, 0));
    assert_int_equal(catalog_run_sql(pool_catalog(setup->fixture.pool), statement), 0);
    fixture_close(&setup->fixture);
}

static void unknown_features_bar_writing_or_reading(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    setup_create(setup, 2, 1, DRIVES);
    setup_put(setup, "file", SIZE, 1);
    setup_save(setup);

    change_for_later(setup, "UPDATE pool SET write_features = 1 << 62");
    assert_int_equal(setup_open(setup, 0, &problem), 0);
    fixture_expect(&setup->fixture, "file", SIZE, 1);
    assert_int_equal(pool_start_writing(setup->fixture.pool, true, &problem), -EROFS);
    assert_non_null(strstr(problem.text, "newer"));

    change_for_later(setup, "UPDATE pool SET read_features = 1 << 62");
    assert_int_equal(setup_open(setup, 0, &problem), -EPROTONOSUPPORT);
    change_for_later(setup, "PRAGMA user_version = 3");
    assert_int_equal(setup_open(setup, 0, &problem), -EPROTONOSUPPORT);
}

/* Commits scattered pages of a catalog that needs three levels, and reads the map back. */
static void the_map_finds_each_version_from_its_root(void **state)
{
    (void)state;
    enum {
        PAGES = MAP_ENTRIES * (MAP_CHILDREN + 30),
        STEP = 97
    };
    struct page_map map = {0}, loaded = {0};
    struct map stored = {0};
    struct stamp stamp = {.epoch = 7, .frames = 1, .page_count = PAGES};
    for (stamp.sequence = 1; stamp.sequence <= 3; stamp.sequence++) {
        struct map commit = {0};
        for (uint64_t number = 1; number <= PAGES;
             number += (uint64_t)STEP << (4 * stamp.sequence - 4))
            assert_non_null(map_insert(&commit, number));
        assert_int_equal(page_map_prepare(&map, &stamp, &commit), 0);
        size_t cursor = 0;
        for (const struct map_slot *slot; (slot = map_next(&commit, &cursor));) {
            if (!slot->pointer)
                continue;
            page_stamp(slot->pointer, 0, (uint32_t)slot->key, &stamp);
            struct map_slot *kept = map_insert(&stored, slot->key);
            kept->pointer =
                memcpy(kept->pointer ? kept->pointer : malloc(PAGE), slot->pointer, PAGE);
        }
        page_map_commit(&map, &stamp, &commit);
        map_clear_pointers(&commit);
    }

    assert_int_equal(stored.count, MAP_CHILDREN + 30);
    for (uint32_t number = MAP_FIRST; number < MAP_FIRST + stored.count; number++) {
        const uint8_t *page = map_find(&stored, number)->pointer;
        assert_int_equal(page_check(page, 0, &stamp), number);
        assert_int_equal(stamp_version(&stamp),
                         number == MAP_FIRST ? 3 << 24 | 7 : page_map_version(&loaded, number));
        assert_int_equal(page_map_load(&loaded, number, page), 0);
    }
    for (uint32_t i = 0; i < PAGES; i++) {
        const uint64_t sequence = (unsigned)!(i % STEP) + !(i % (STEP << 4)) + !(i % (STEP << 8));
        assert_int_equal(page_map_version(&loaded, i + 1), sequence ? sequence << 24 | 7 : 0);
    }
    page_map_free(&map);
    page_map_free(&loaded);
    map_clear_pointers(&stored);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(a_write_that_every_copy_lost_gives_an_error),
        setup_test(rot_in_a_map_is_found_and_repaired),
        setup_test(a_map_that_every_disk_lost_is_made_again),
        setup_test(a_stale_copy_supplies_a_page_that_has_not_changed),
        setup_test(a_read_of_a_lost_page_keeps_the_changes_in_hand),
        setup_test(unknown_features_bar_writing_or_reading),
        cmocka_unit_test(the_map_finds_each_version_from_its_root),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
