/* Two openers whose locks do not meet, as on two machines that share their disks over a network. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/pager/pager.h"
#include "tests/sim/setup.h"

enum {
    DRIVES = 3,
    SIZE = 9000
};

static const struct host client = {.machine = 1, .boot = 1, .name = "client"};
static const struct host server = {.machine = 2, .boot = 2, .name = "server"};

static int lock_nothing(const struct io *io, int fd)
{
    (void)io, (void)fd;
    return 0;
}

static void go_remote(struct stage *stage, const struct host *host)
{
    stage->machine->io.lock = lock_nothing;
    stage->machine->io.identify = NULL;
    stage->rig.options.host = *host;
}

static void mount_on_client(struct stage *stage)
{
    stage_create(stage, 2, 1, DRIVES);
    stage_put(stage, "old", SIZE, 1);
    rig_close(&stage->rig);
    go_remote(stage, &client);
    assert_true(stage_mount(stage, 0));
}

static int open_on_server(struct stage *stage, bool force, struct rig *second,
                          struct problem *problem)
{
    *second = (struct rig){.options = stage->rig.options};
    second->options.host = server;
    second->options.take_over = force;
    const int error = pool_open(&second->options, &stage->rig.config, &second->pool, problem);
    second->files = error ? NULL : pool_files(second->pool);
    return error;
}

static void a_second_machine_is_refused_until_the_first_has_closed(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct rig second;
    mount_on_client(stage);
    assert_int_equal(open_on_server(stage, false, &second, &problem), -EUSERS);
    assert_non_null(strstr(problem.text, "client"));
    assert_non_null(strstr(problem.text, "--force"));

    /* The disk that misses the close still shows the claim. */
    machine_unplug(stage->machine, 1, FATE_DROPPED);
    pool_watch(stage->rig.pool);
    rig_close(&stage->rig);
    stage->machine->unplugged = 0;
    assert_int_equal(open_on_server(stage, false, &second, &problem), 0);
    rig_close(&second);
}

static void a_machine_that_restarted_needs_no_force(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct rig second;
    struct host restarted = client;
    restarted.boot = 3;
    mount_on_client(stage);
    stage_cut_power(stage);
    go_remote(stage, &restarted);
    assert_int_equal(open_on_server(stage, false, &second, &problem), -EUSERS);
    assert_true(stage_mount(stage, 0));
}

static int forbid_catalog_changes(void *context, const struct call *call)
{
    (void)context;
    assert_false(call->kind >= CALL_WRITE && call->kind != CALL_SYNC &&
                 (strstr(call->name, "catalog.") || strstr(call->name, OWNER_FILE)));
    return 0;
}

/* Without the owner's file, the second opener is like a release that knows of no such thing. */
static void an_opener_that_was_overtaken_stops_writing(void **state)
{
    struct stage *stage = *state;
    struct problem problem;
    struct inode inode = {.mode = S_IFREG};
    struct rig second;
    mount_on_client(stage);
    rig_close(&stage->rig);
    stage_save(stage);
    for (unsigned way = 0; way < 8; way++) {
        const bool closed = way & 1, watched = way & 2, recorded = way & 4;
        stage_restore(stage);
        go_remote(stage, &client);
        assert_true(stage_mount(stage, 0));
        rig_make(&stage->rig, "first");
        assert_int_equal(open_on_server(stage, true, &second, &problem), 0);
        assert_int_equal(pool_start_writing(second.pool, false, &problem), 0);
        rig_put(&second, "second", SIZE, 2);
        assert_int_equal(files_commit(second.files), 0);
        if (closed)
            rig_close(&second);
        for (unsigned drive = 0; drive < DRIVES && !recorded; drive++)
            machine_remove(stage->machine, drive, OWNER_FILE);

        stage->machine->before = forbid_catalog_changes;
        for (unsigned i = 0; i < 2 && watched; i++)
            pool_watch(stage->rig.pool);
        assert_int_not_equal(files_commit(stage->rig.files), 0);
        pool_watch(stage->rig.pool);
        assert_int_equal(files_make(stage->rig.files, ROOT_INODE, "no", NULL, &inode), -EROFS);
        json_t *result = NULL;
        assert_int_equal(job_rebuild(stage->rig.pool, &(struct progress){0}, &result, &problem),
                         -EROFS);
        assert_non_null(strstr(problem.text, "stopped writing"));
        assert_int_not_equal(pool_close(stage->rig.pool), 0);
        stage->rig.pool = NULL;
        stage->machine->before = NULL;

        if (!closed)
            rig_close(&second);
        assert_true(stage_mount(stage, 0));
        rig_expect(&stage->rig, "old", SIZE, 1);
        rig_expect(&stage->rig, "second", SIZE, 2);
    }
}

struct race {
    struct stage *stage;
    long calls;
    int committed;
};

static int commit_at_a_call(void *context, const struct call *call)
{
    struct race *race = context;
    (void)call;
    if (!--race->calls)
        race->committed = files_commit(race->stage->rig.files);
    return 0;
}

static void a_takeover_keeps_whatever_was_acknowledged_during_it(void **state)
{
    struct stage *stage = *state;
    struct race race = {.stage = stage};
    struct problem problem;
    struct rig second;
    unsigned outcomes[2] = {0};
    mount_on_client(stage);
    rig_close(&stage->rig);
    stage_save(stage);
    for (long call = 1; race.calls <= 0; call++) {
        const size_t mark = sectors_mark();
        go_remote(stage, &client);
        assert_true(stage_mount(stage, 0));
        rig_make(&stage->rig, "first");
        assert_int_equal(open_on_server(stage, true, &second, &problem), 0);
        race = (struct race){stage, call, -1};
        stage->machine->before = commit_at_a_call;
        stage->machine->context = &race;
        assert_int_equal(pool_start_writing(second.pool, false, &problem), 0);
        stage->machine->before = NULL;
        if (!race.committed)
            rig_find(&second, "first");
        outcomes[!race.committed]++;
        rig_close(&second);
        stage_restore(stage);
        sectors_release(mark);
    }
    assert_true(outcomes[0] && outcomes[1]);
}

static void who_may_still_be_running(void **state)
{
    (void)state;
    const struct host self = host_identify();
    struct probe_result *here = own_zeros(sizeof *here);
    struct owner owner = {.open = true, .host = server, .device = 9};
    assert_true(owner_may_be_running(&owner, &self, here));
    here->local = true;
    assert_true(owner_may_be_running(&owner, &self, here));
    owner.local = true;
    assert_false(owner_may_be_running(&owner, &self, here));

    /* This process, seen from another of the same machine. */
    struct host other = self;
    other.process++;
    owner = (struct owner){.open = true, .host = self, .device = 9};
    assert_true(owner_may_be_running(&owner, &other, here));
    owner.host.started++;
    assert_false(owner_may_be_running(&owner, &other, here));

    /* In another container, only the lock on the same directory proves anything. */
    other.pid_namespace++;
    assert_true(owner_may_be_running(&owner, &other, here));
    owner.device = 0;
    assert_false(owner_may_be_running(&owner, &other, here));
    own_free(here);
}

static void the_longest_record_reads_back_and_a_damaged_one_does_not(void **state)
{
    (void)state;
    const uint64_t most = INT64_MAX - 1;
    struct owner got, owner = {.claim = {most, most},
                               .host = {most, most, most, most, most, ""},
                               .device = most,
                               .inode = most};
    char text[OWNER_SIZE + 1];
    memset(owner.host.name, 'n', HOST_NAME_SIZE - 1);
    owner_format(&owner, text);
    assert_int_equal(strlen(text), OWNER_SIZE);
    assert_true(owner_parse((const uint8_t *)text, OWNER_SIZE, &got));
    assert_memory_equal(&got.claim, &owner.claim, sizeof got.claim);
    assert_string_equal(got.host.name, owner.host.name);
    assert_int_equal(got.host.process, most);
    assert_int_equal(got.inode, most);
    for (size_t i = 0; i < OWNER_SIZE; i++) {
        text[i] ^= 1;
        assert_false(owner_parse((const uint8_t *)text, OWNER_SIZE, &got));
        text[i] ^= 1;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_second_machine_is_refused_until_the_first_has_closed),
        stage_test(a_machine_that_restarted_needs_no_force),
        stage_test(an_opener_that_was_overtaken_stops_writing),
        stage_test(a_takeover_keeps_whatever_was_acknowledged_during_it),
        cmocka_unit_test(who_may_still_be_running),
        cmocka_unit_test(the_longest_record_reads_back_and_a_damaged_one_does_not),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
