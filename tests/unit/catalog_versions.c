/* The page map: an old page never passes for the current one, and a lost page costs only itself. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/catalog/sql.h"
#include "fs/pager/page_map.h"
#include "fs/pool/internal.h"
#include "tests/sim/setup.h"

enum {
    DRIVES = 3,
    SIZE = 9000
};

static void check(struct stage *stage, const char *command, int code)
{
    json_decref(rig_job(&stage->rig, command, code));
}

static const struct node *file_in(const struct drive *drive, const char *name)
{
    return &drive->nodes[drive_find(drive, drive_find(drive, DRIVE_ROOT, MACHINE_FOLDER), name)];
}

/* Every copy gets the page as it was before "old" was renamed, so there is no newer one to win. */
static void a_write_that_every_copy_lost_gives_an_error(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct inode inode;
    unsigned opened = 0, changed = 0;
    stage_create(stage, 2, 1, DRIVES);
    stage_put(stage, "old", SIZE, 1);
    rig_close(&stage->rig);
    struct drive *before = drive_copy(stage->machine->drives[0]);
    const struct node *old = file_in(before, CATALOG_FILE);
    assert_true(stage_mount(stage, 0));
    assert_int_equal(files_rename(stage->rig.files, ROOT_INODE, "old", ROOT_INODE, "new", 0), 0);
    rig_close(&stage->rig);
    stage_save(stage);

    for (uint64_t page = 1; page < old->size / PAGE; page++) {
        stage_restore(stage);
        if (!memcmp(stage_file(stage, 0, CATALOG_FILE)->sectors[page].seen, old->sectors[page].seen,
                    PAGE))
            continue;
        changed++;
        for (unsigned drive = 0; drive < DRIVES; drive++)
            stage_file(stage, drive, CATALOG_FILE)->sectors[page] = old->sectors[page];
        if (stage_open(stage, 0, &problem))
            continue;
        assert_int_not_equal(files_lookup(stage->rig.files, ROOT_INODE, "old", &inode), 0);
        check(stage, "fsck -n", EXIT_UNREPAIRED);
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

static void expect_one_copy_is_read(struct stage *stage)
{
    unsigned reads[DRIVES] = {0};
    struct problem problem;
    stage_cut_power(stage);
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    stage->machine->before = count_database_reads;
    stage->machine->context = reads;
    rig_expect(&stage->rig, "file", SIZE, 1);
    stage->machine->before = NULL;
    assert_true(reads[0] > 0);
    assert_int_equal(reads[1] + reads[2], 0);
}

/* Names enough for a map of several pages. */
static void fill_widely(struct stage *stage)
{
    stage_create(stage, 2, 1, DRIVES);
    stage_put(stage, "file", SIZE, 1);
    for (unsigned i = 0; i < 4000; i++) {
        char name[NAME_MAX];
        snprintf(name, sizeof name, "%0250u", i);
        rig_make(&stage->rig, name);
    }
    rig_close(&stage->rig);
    assert_true(stage_file(stage, 0, CATALOG_MAP)->size > PAGE);
    stage_save(stage);
}

static void rot_in_a_map_is_found_and_mended(void **state)
{
    struct stage *stage = *state;
    fill_widely(stage);
    for (uint64_t page = 0; page < 2; page++) {
        stage_restore(stage);
        stage_rot(stage, (unsigned)page, CATALOG_MAP, page);
        assert_int_equal(stage_open(stage, 0, &(struct problem){0}), 0);
        check(stage, "status", EXIT_REPAIRED);
        assert_int_equal(rig_job_number(&stage->rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        rig_close(&stage->rig);
        assert_int_equal(stage_open(stage, 0, &(struct problem){0}), 0);
        stage_rot(stage, 2, CATALOG_MAP, page);
        assert_int_equal(rig_job_number(&stage->rig, "fsck", EXIT_REPAIRED, "errors_repaired"), 1);
        check(stage, "fsck", EXIT_CLEAN);
    }
}

static void a_map_that_every_disk_lost_is_made_again(void **state)
{
    struct stage *stage = *state;
    fill_widely(stage);
    for (unsigned way = 0; way < 3; way++) {
        stage_restore(stage);
        for (unsigned drive = 0; drive < DRIVES; drive++) {
            if (way < 2)
                stage_rot(stage, drive, CATALOG_MAP, way);
            else
                machine_remove(stage->machine, drive, CATALOG_MAP);
        }
        assert_true(stage_mount(stage, 0));
        check(stage, "fsck", EXIT_CLEAN);
        rig_close(&stage->rig);
        expect_one_copy_is_read(stage);
    }
}

/* The disk that is behind has the page that the current ones lost. */
static void a_stale_copy_supplies_a_page_that_has_not_changed(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 2, 1, DRIVES);
    stage_put(stage, "file", SIZE, 1);
    rig_close(&stage->rig);
    assert_true(stage_mount(stage, bit(0)));
    rig_close(&stage->rig);
    unsigned rotten = 0;
    for (uint64_t page = 1; page < stage_file(stage, 0, CATALOG_FILE)->size / PAGE; page++) {
        if (memcmp(stage_file(stage, 0, CATALOG_FILE)->sectors[page].seen,
                   stage_file(stage, 1, CATALOG_FILE)->sectors[page].seen, PAGE) != 0)
            continue;
        stage_rot(stage, 1, CATALOG_FILE, page);
        stage_rot(stage, 2, CATALOG_FILE, page);
        rotten++;
    }
    assert_true(rotten > 5);
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "file", SIZE, 1);
    check(stage, "fsck", EXIT_CLEAN);
}

static void a_read_of_a_lost_page_keeps_the_changes_in_hand(void **state)
{
    struct stage *stage = *state;
    struct inode inode;
    fill_widely(stage);
    const uint64_t page = stage_file(stage, 0, CATALOG_FILE)->size / PAGE / 2;
    for (unsigned drive = 0; drive < DRIVES; drive++) {
        for (uint64_t i = page; i < page + 40; i++)
            stage_rot(stage, drive, CATALOG_FILE, i);
    }
    assert_true(stage_mount(stage, 0));
    rig_put(&stage->rig, "zz", SIZE, 2);
    for (unsigned i = 0; i < 4000; i++) {
        char name[NAME_MAX];
        snprintf(name, sizeof name, "%0250u", i);
        const int error = files_lookup(stage->rig.files, ROOT_INODE, name, &inode);
        assert_true(!error || error == -EIO);
    }
    assert_int_equal(files_commit(stage->rig.files), 0);
    check(stage, "fsck -n", EXIT_UNREPAIRED);
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "zz", SIZE, 2);
}

/* Leaves the pool as a later version would. */
static void change_for_later(struct stage *stage, const char *statement)
{
    stage_restore(stage);
    assert_true(stage_mount(stage, 0));
    struct catalog *catalog = stage->rig.pool->catalog;
    catalog_lock(catalog);
    assert_int_equal(catalog_unlock(catalog, sql_change(catalog, statement, NO_VALUES)), 0);
    rig_close(&stage->rig);
}

static void unknown_features_bar_writing_or_reading(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    stage_create(stage, 2, 1, DRIVES);
    stage_put(stage, "file", SIZE, 1);
    stage_save(stage);

    change_for_later(stage, "UPDATE pool SET write_features = 1 << 62");
    assert_int_equal(stage_open(stage, 0, &problem), 0);
    rig_expect(&stage->rig, "file", SIZE, 1);
    assert_int_equal(pool_start_writing(stage->rig.pool, true, &problem), -EROFS);
    assert_non_null(strstr(problem.text, "newer"));

    change_for_later(stage, "UPDATE pool SET read_features = 1 << 62");
    assert_int_equal(stage_open(stage, 0, &problem), -EPROTONOSUPPORT);
    change_for_later(stage, "PRAGMA user_version = 3");
    assert_int_equal(stage_open(stage, 0, &problem), -EPROTONOSUPPORT);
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
        stage_test(a_write_that_every_copy_lost_gives_an_error),
        stage_test(rot_in_a_map_is_found_and_mended),
        stage_test(a_map_that_every_disk_lost_is_made_again),
        stage_test(a_stale_copy_supplies_a_page_that_has_not_changed),
        stage_test(a_read_of_a_lost_page_keeps_the_changes_in_hand),
        stage_test(unknown_features_bar_writing_or_reading),
        cmocka_unit_test(the_map_finds_each_version_from_its_root),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
