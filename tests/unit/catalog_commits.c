/* The order of writes in a commit and in a checkpoint, and commits that cannot be made. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/sim/setup.h"
#include "tests/support/noise.h"

enum {
    SIZE = 9000
};

struct watch {
    struct setup *setup;
    unsigned page_writes[MACHINE_DRIVES];
    bool fail_log_sync;
};

static bool is_durable(const struct node *node)
{
    for (size_t i = 0; i < node->sector_count; i++) {
        if (node->sectors[i].seen != node->sectors[i].durable)
            return false;
    }
    return true;
}

static int watch_pages(void *context, const struct call *call)
{
    struct watch *watch = context;
    if (call->kind == CALL_WRITE && strcmp(call->name, CATALOG_FILE) == 0) {
        assert_true(is_durable(setup_file(watch->setup, call->drive, CATALOG_LOG)));
        watch->page_writes[call->drive]++;
    }
    const bool log_sync = call->kind == CALL_SYNC && strcmp(call->name, CATALOG_LOG) == 0;
    return log_sync && watch->fail_log_sync && call->drive == 0 ? -EIO : 0;
}

static void start_watching(struct watch *watch)
{
    watch->setup->machine->before = watch_pages;
    watch->setup->machine->context = watch;
}

static void a_checkpoint_takes_only_what_its_log_holds_durably(void **state)
{
    struct setup *setup = *state;
    struct watch watch = {.setup = setup};
    setup_create(setup, 2, 1, 3);
    const uint64_t file = fixture_make(&setup->fixture, "file");
    start_watching(&watch);
    for (unsigned i = 0; i < 200 && !watch.page_writes[0]; i++) {
        fixture_write(&setup->fixture, file, 0, SIZE, i);
        assert_int_equal(files_commit(setup->fixture.files), 0);
    }
    const unsigned before = watch.page_writes[0];
    assert_true(before > 0);
    watch.fail_log_sync = true;
    fixture_write(&setup->fixture, file, 0, SIZE, 1000);
    fixture_close(&setup->fixture);
    assert_int_equal(watch.page_writes[0], before);
    assert_true(watch.page_writes[1] > before);
    setup_cut_power(setup);
}

/* Drive 1 still logs what drive 0 has checkpointed. A page torn on drive 0 would be lost there. */
static void another_copys_log_is_not_checkpointed_again(void **state)
{
    struct setup *setup = *state;
    struct watch watch = {.setup = setup};
    setup_create(setup, 1, 1, 2);
    setup_put(setup, "file", SIZE, 1);
    machine_unplug(setup->machine, 1, FATE_DROPPED);
    pool_watch(setup->fixture.pool);
    fixture_close(&setup->fixture);
    start_watching(&watch);
    assert_true(setup_mount(setup, 0));
    assert_int_equal(watch.page_writes[0], 0);
    assert_true(watch.page_writes[1] > 0);
    setup_cut_power(setup);
}

static bool refuse_one(void *context)
{
    return --*(long *)context == 0;
}

/* Writes with the nth allocation failing. Returns whether there were so many. */
static bool write_short_of_memory(struct setup *setup, uint64_t file, long nth, ssize_t *done)
{
    static uint8_t bytes[SIZE];
    noise_fill(bytes, SIZE, 2, 0);
    hooks.context = &nth;
    hooks.refuse_memory = refuse_one;
    *done = files_write(setup->fixture.files, file, bytes, SIZE, 0, true);
    hooks.refuse_memory = NULL;
    hooks.context = NULL;
    return nth <= 0;
}

/* Returns whether the catalog failed. The file "old" has been committed; "pending" may exist. */
static bool expect_all_or_nothing(struct setup *setup, bool pending, bool written)
{
    struct inode inode = {.mode = S_IFREG};
    const bool failed = files_commit_error(setup->fixture.files);
    if (failed) {
        assert_int_equal(files_commit(setup->fixture.files), -EIO);
        assert_int_equal(files_make(setup->fixture.files, ROOT_INODE, "new", NULL, &inode), -EIO);
        assert_int_equal(files_commit(setup->fixture.files), -EIO);
    } else {
        setup_put(setup, "new", 3 * SIZE, 4);
        json_decref(fixture_job(&setup->fixture, "fsck", EXIT_CLEAN));
        setup_put(setup, "newer", SIZE, 5);
    }
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "old", SIZE, written && !failed ? 2 : 1);
    assert_int_equal(setup_has(setup, "pending"), pending && !failed);
    if (!failed) {
        fixture_expect(&setup->fixture, "new", 3 * SIZE, 4);
        fixture_expect(&setup->fixture, "newer", SIZE, 5);
    }
    return failed;
}

/* SQLite may answer a lack of memory, even in a query, by rolling back the whole transaction. */
static void a_rolled_back_transaction_is_never_acknowledged(void **state)
{
    struct setup *setup = *state;
    unsigned outcomes[2] = {0};
    setup_create(setup, 1, 1, 2);
    setup_put(setup, "old", SIZE, 1);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (long i = 2, more = true; more || i % 2; i++) {
        const bool pending = i % 2;
        ssize_t done;
        setup_restore(setup);
        assert_true(setup_mount(setup, 0));
        const uint64_t file = fixture_find(&setup->fixture, "old");
        assert_int_equal(files_commit(setup->fixture.files), 0);
        if (pending)
            fixture_make(&setup->fixture, "pending");
        const bool met = write_short_of_memory(setup, file, i / 2, &done);
        more = pending ? more || met : met;
        assert_true(done == SIZE || done < 0);
        outcomes[expect_all_or_nothing(setup, pending, done == SIZE)]++;
    }
    assert_true(outcomes[0] > 0 && outcomes[1] > 0);
}

static void a_pool_that_lost_its_quorum_is_not_called_full(void **state)
{
    struct setup *setup = *state;
    struct inode inode = {.mode = S_IFREG};
    setup_create(setup, 1, 1, 2);
    machine_unplug(setup->machine, 0, FATE_DROPPED);
    pool_usage(setup->fixture.pool);
    assert_int_equal(files_make(setup->fixture.files, ROOT_INODE, "file", NULL, &inode), -EROFS);
}

static void data_waits_for_its_parity_while_disks_are_too_few(void **state)
{
    struct setup *setup = *state;
    setup_create(setup, 1, 1, 2);
    fixture_put(&setup->fixture, "file", SIZE, 1);
    machine_unplug(setup->machine, 0, FATE_DROPPED);
    assert_int_equal(files_commit(setup->fixture.files), -EIO);
    setup->machine->unplugged = 0;
    pool_watch(setup->fixture.pool);
    hooks.now_ms += 60000;
    pool_watch(setup->fixture.pool);
    assert_int_equal(files_commit(setup->fixture.files), 0);
    setup_cut_power(setup);
    assert_false(setup_mount(setup, bit(1)));
    fixture_expect(&setup->fixture, "file", SIZE, 1);
}

static int fill_logs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_SYNC && strcmp(call->name, CATALOG_LOG) == 0 ? -ENOSPC : 0;
}

static bool delete_in_vain(void *context, uint64_t done, uint64_t total)
{
    struct setup *setup = context;
    (void)done, (void)total;
    if (setup->machine->before)
        return true;
    setup->machine->before = fill_logs;
    assert_int_equal(files_remove(setup->fixture.files, ROOT_INODE, "file", false), 0);
    assert_int_equal(files_commit(setup->fixture.files), -ENOSPC);
    return true;
}

static void a_repair_frees_nothing_for_a_commit_that_failed(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct progress progress = {.advance = delete_in_vain, .context = setup};
    json_t *result = NULL;
    setup_create(setup, 2, 1, 3);
    setup_put(setup, "file", SIZE, 1);
    machine_remove(setup->machine, 0, "");
    assert_int_equal(job_rebuild(setup->fixture.pool, &progress, &result, &problem), -ENOSPC);
    for (unsigned i = 0; i < 3; i++)
        drive_sync(setup->machine->drives[i], machine_find(setup->machine, i, SHARDS_FOLDER));
    setup_cut_power(setup);
    assert_true(setup_mount(setup, 0));
    fixture_expect(&setup->fixture, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        setup_test(a_checkpoint_takes_only_what_its_log_holds_durably),
        setup_test(another_copys_log_is_not_checkpointed_again),
        setup_test(a_rolled_back_transaction_is_never_acknowledged),
        setup_test(a_pool_that_lost_its_quorum_is_not_called_full),
        setup_test(data_waits_for_its_parity_while_disks_are_too_few),
        setup_test(a_repair_frees_nothing_for_a_commit_that_failed),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
