/* The order of a commit and of a checkpoint, and commits that cannot be made. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/sim/setup.h"
#include "tests/support/noise.h"

enum {
    SIZE = 9000
};

struct watch {
    struct stage *stage;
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
        assert_true(is_durable(stage_file(watch->stage, call->drive, CATALOG_LOG)));
        watch->page_writes[call->drive]++;
    }
    const bool log_sync = call->kind == CALL_SYNC && strcmp(call->name, CATALOG_LOG) == 0;
    return log_sync && watch->fail_log_sync && call->drive == 0 ? -EIO : 0;
}

static void start_watching(struct watch *watch)
{
    watch->stage->machine->before = watch_pages;
    watch->stage->machine->context = watch;
}

static void a_checkpoint_takes_only_what_its_log_holds_durably(void **state)
{
    struct stage *stage = *state;
    struct watch watch = {.stage = stage};
    stage_create(stage, 2, 1, 3);
    const uint64_t file = rig_make(&stage->rig, "file");
    start_watching(&watch);
    for (unsigned i = 0; i < 200 && !watch.page_writes[0]; i++) {
        rig_write(&stage->rig, file, 0, SIZE, i);
        assert_int_equal(files_commit(stage->rig.files), 0);
    }
    const unsigned before = watch.page_writes[0];
    assert_true(before > 0);
    watch.fail_log_sync = true;
    rig_write(&stage->rig, file, 0, SIZE, 1000);
    rig_close(&stage->rig);
    assert_int_equal(watch.page_writes[0], before);
    assert_true(watch.page_writes[1] > before);
    stage_cut_power(stage);
}

/* Drive 1 still logs what drive 0 has checkpointed. A page torn on drive 0 would be lost there. */
static void another_copys_log_is_not_checkpointed_again(void **state)
{
    struct stage *stage = *state;
    struct watch watch = {.stage = stage};
    stage_create(stage, 1, 1, 2);
    stage_put(stage, "file", SIZE, 1);
    machine_unplug(stage->machine, 1, FATE_DROPPED);
    pool_watch(stage->rig.pool);
    rig_close(&stage->rig);
    start_watching(&watch);
    assert_true(stage_mount(stage, 0));
    assert_int_equal(watch.page_writes[0], 0);
    assert_true(watch.page_writes[1] > 0);
    stage_cut_power(stage);
}

static bool refuse_one(void *context)
{
    return --*(long *)context == 0;
}

/* Writes with the nth allocation failing. Returns whether there were so many. */
static bool write_short_of_memory(struct stage *stage, uint64_t file, long nth, ssize_t *done)
{
    static uint8_t bytes[SIZE];
    noise_fill(bytes, SIZE, 2, 0);
    hooks.context = &nth;
    hooks.refuse_memory = refuse_one;
    *done = files_write(stage->rig.files, file, bytes, SIZE, 0, true);
    hooks.refuse_memory = NULL;
    hooks.context = NULL;
    return nth <= 0;
}

/* Returns whether the catalog failed. The file "old" has been committed; "pending" may exist. */
static bool expect_all_or_nothing(struct stage *stage, bool pending, bool written)
{
    struct inode inode = {.mode = S_IFREG};
    const bool failed = files_commit_error(stage->rig.files);
    if (failed) {
        assert_int_equal(files_commit(stage->rig.files), -EIO);
        assert_int_equal(files_make(stage->rig.files, ROOT_INODE, "new", NULL, &inode), -EIO);
        assert_int_equal(files_commit(stage->rig.files), -EIO);
    } else {
        stage_put(stage, "new", 3 * SIZE, 4);
        json_decref(rig_job(&stage->rig, "fsck", EXIT_CLEAN));
        stage_put(stage, "newer", SIZE, 5);
    }
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "old", SIZE, written && !failed ? 2 : 1);
    assert_int_equal(stage_has(stage, "pending"), pending && !failed);
    if (!failed) {
        rig_expect(&stage->rig, "new", 3 * SIZE, 4);
        rig_expect(&stage->rig, "newer", SIZE, 5);
    }
    return failed;
}

/* SQLite may answer a lack of memory, even in a query, by rolling back the whole transaction. */
static void a_rolled_back_transaction_is_never_acknowledged(void **state)
{
    struct stage *stage = *state;
    unsigned outcomes[2] = {0};
    stage_create(stage, 1, 1, 2);
    stage_put(stage, "old", SIZE, 1);
    rig_close(&stage->rig);
    stage_save(stage);
    for (long i = 2, more = true; more || i % 2; i++) {
        const bool pending = i % 2;
        ssize_t done;
        stage_restore(stage);
        assert_true(stage_mount(stage, 0));
        const uint64_t file = rig_find(&stage->rig, "old");
        assert_int_equal(files_commit(stage->rig.files), 0);
        if (pending)
            rig_make(&stage->rig, "pending");
        const bool met = write_short_of_memory(stage, file, i / 2, &done);
        more = pending ? more || met : met;
        assert_true(done == SIZE || done < 0);
        outcomes[expect_all_or_nothing(stage, pending, done == SIZE)]++;
    }
    assert_true(outcomes[0] > 0 && outcomes[1] > 0);
}

static void a_pool_that_lost_its_quorum_is_not_called_full(void **state)
{
    struct stage *stage = *state;
    struct inode inode = {.mode = S_IFREG};
    stage_create(stage, 1, 1, 2);
    machine_unplug(stage->machine, 0, FATE_DROPPED);
    pool_usage(stage->rig.pool);
    assert_int_equal(files_make(stage->rig.files, ROOT_INODE, "file", NULL, &inode), -EROFS);
}

static void data_waits_for_its_parity_while_disks_are_too_few(void **state)
{
    struct stage *stage = *state;
    stage_create(stage, 1, 1, 2);
    rig_put(&stage->rig, "file", SIZE, 1);
    machine_unplug(stage->machine, 0, FATE_DROPPED);
    assert_int_equal(files_commit(stage->rig.files), -EIO);
    stage->machine->unplugged = 0;
    pool_watch(stage->rig.pool);
    hooks.now_ms += 60000;
    pool_watch(stage->rig.pool);
    assert_int_equal(files_commit(stage->rig.files), 0);
    stage_cut_power(stage);
    assert_false(stage_mount(stage, bit(1)));
    rig_expect(&stage->rig, "file", SIZE, 1);
}

static int fill_logs(void *context, const struct call *call)
{
    (void)context;
    return call->kind == CALL_SYNC && strcmp(call->name, CATALOG_LOG) == 0 ? -ENOSPC : 0;
}

static bool delete_in_vain(void *context, uint64_t done, uint64_t total)
{
    struct stage *stage = context;
    (void)done, (void)total;
    if (stage->machine->before)
        return true;
    stage->machine->before = fill_logs;
    assert_int_equal(files_remove(stage->rig.files, ROOT_INODE, "file", false), 0);
    assert_int_equal(files_commit(stage->rig.files), -ENOSPC);
    return true;
}

static void a_repair_frees_nothing_for_a_commit_that_failed(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct progress progress = {.advance = delete_in_vain, .context = stage};
    json_t *result = NULL;
    stage_create(stage, 2, 1, 3);
    stage_put(stage, "file", SIZE, 1);
    machine_remove(stage->machine, 0, "");
    assert_int_equal(job_rebuild(stage->rig.pool, &progress, &result, &problem), -ENOSPC);
    for (unsigned i = 0; i < 3; i++)
        drive_sync(stage->machine->drives[i], machine_find(stage->machine, i, SHARDS_FOLDER));
    stage_cut_power(stage);
    assert_true(stage_mount(stage, 0));
    rig_expect(&stage->rig, "file", SIZE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_checkpoint_takes_only_what_its_log_holds_durably),
        stage_test(another_copys_log_is_not_checkpointed_again),
        stage_test(a_rolled_back_transaction_is_never_acknowledged),
        stage_test(a_pool_that_lost_its_quorum_is_not_called_full),
        stage_test(data_waits_for_its_parity_while_disks_are_too_few),
        stage_test(a_repair_frees_nothing_for_a_commit_that_failed),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
