/* Two openers whose locks do not meet, as on two machines that share their disks over a network. */
#include <errno.h>
#include <pthread.h>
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

static void go_remote(struct setup *setup, const struct host *host)
{
    setup->machine->io.lock = lock_nothing;
    setup->machine->io.identify = NULL;
    setup->fixture.options.host = *host;
}

static void mount_on_client(struct setup *setup)
{
    setup_create(setup, 2, 1, DRIVES);
    setup_put(setup, "old", SIZE, 1);
    fixture_close(&setup->fixture);
    go_remote(setup, &client);
    assert_true(setup_mount(setup, 0));
}

static int open_on_server(struct setup *setup, bool force, struct fixture *second,
                          struct problem *problem)
{
    *second = (struct fixture){.options = setup->fixture.options};
    second->options.host = server;
    second->options.take_over = force;
    const int error = pool_open(&second->options, &setup->fixture.config, &second->pool, problem);
    second->files = error ? NULL : pool_files(second->pool);
    return error;
}

static void a_second_machine_is_refused_until_the_first_has_closed(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct fixture second;
    mount_on_client(setup);
    assert_int_equal(open_on_server(setup, false, &second, &problem), -EUSERS);
    assert_non_null(strstr(problem.text, "client"));
    assert_non_null(strstr(problem.text, "--force"));

    /* The disk that misses the close still shows the claim. */
    machine_unplug(setup->machine, 1, FATE_DROPPED);
    pool_watch(setup->fixture.pool);
    fixture_close(&setup->fixture);
    setup->machine->unplugged = 0;
    assert_int_equal(open_on_server(setup, false, &second, &problem), 0);
    fixture_close(&second);
}

static void a_machine_that_restarted_needs_no_force(void **state)
{
    struct setup *setup = *state;
    struct problem problem;
    struct fixture second;
    struct host restarted = client;
    restarted.boot = 3;
    mount_on_client(setup);
    setup_cut_power(setup);
    go_remote(setup, &restarted);
    assert_int_equal(open_on_server(setup, false, &second, &problem), -EUSERS);
    assert_true(setup_mount(setup, 0));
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
    struct setup *setup = *state;
    struct problem problem;
    struct inode inode = {.mode = S_IFREG};
    struct fixture second;
    mount_on_client(setup);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (unsigned way = 0; way < 8; way++) {
        const bool closed = way & 1, watched = way & 2, recorded = way & 4;
        setup_restore(setup);
        go_remote(setup, &client);
        assert_true(setup_mount(setup, 0));
        fixture_make(&setup->fixture, "first");
        assert_int_equal(open_on_server(setup, true, &second, &problem), 0);
        assert_int_equal(pool_start_writing(second.pool, false, &problem), 0);
        fixture_put(&second, "second", SIZE, 2);
        assert_int_equal(files_commit(second.files), 0);
        if (closed)
            fixture_close(&second);
        for (unsigned drive = 0; drive < DRIVES && !recorded; drive++)
            machine_remove(setup->machine, drive, OWNER_FILE);

        setup->machine->before = forbid_catalog_changes;
        for (unsigned i = 0; i < 2 && watched; i++)
            pool_watch(setup->fixture.pool);
        assert_int_not_equal(files_commit(setup->fixture.files), 0);
        pool_watch(setup->fixture.pool);
        assert_int_equal(files_make(setup->fixture.files, ROOT_INODE, "no", NULL, &inode), -EROFS);
        json_t *result = NULL;
        assert_int_equal(job_rebuild(setup->fixture.pool, &(struct progress){0}, &result, &problem),
                         -EROFS);
        assert_non_null(strstr(problem.text, "stopped writing"));
        assert_int_not_equal(pool_close(setup->fixture.pool), 0);
        setup->fixture.pool = NULL;
        setup->machine->before = NULL;

        if (!closed)
            fixture_close(&second);
        assert_true(setup_mount(setup, 0));
        fixture_expect(&setup->fixture, "old", SIZE, 1);
        fixture_expect(&setup->fixture, "second", SIZE, 2);
    }
}

struct race {
    struct setup *setup;
    long calls;
    int committed;
};

static void *commit_first_opener(void *argument)
{
    struct race *race = argument;
    race->committed = files_commit(race->setup->fixture.files);
    return NULL;
}

/* The caller holds the second opener's locks, so the first opener needs a thread of its own. */
static int commit_at_a_call(void *context, const struct call *call)
{
    struct race *race = context;
    (void)call;
    if (!--race->calls) {
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, commit_first_opener, race), 0);
        pthread_join(thread, NULL);
    }
    return 0;
}

static void a_takeover_keeps_whatever_was_acknowledged_during_it(void **state)
{
    struct setup *setup = *state;
    struct race race = {.setup = setup};
    struct problem problem;
    struct fixture second;
    unsigned outcomes[2] = {0};
    mount_on_client(setup);
    fixture_close(&setup->fixture);
    setup_save(setup);
    for (long call = 1; race.calls <= 0; call++) {
        const size_t mark = sectors_mark();
        go_remote(setup, &client);
        assert_true(setup_mount(setup, 0));
        fixture_make(&setup->fixture, "first");
        assert_int_equal(open_on_server(setup, true, &second, &problem), 0);
        race = (struct race){setup, call, -1};
        setup->machine->before = commit_at_a_call;
        setup->machine->context = &race;
        assert_int_equal(pool_start_writing(second.pool, false, &problem), 0);
        setup->machine->before = NULL;
        if (!race.committed)
            fixture_find(&second, "first");
        outcomes[!race.committed]++;
        fixture_close(&second);
        setup_restore(setup);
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
        setup_test(a_second_machine_is_refused_until_the_first_has_closed),
        setup_test(a_machine_that_restarted_needs_no_force),
        setup_test(an_opener_that_was_overtaken_stops_writing),
        setup_test(a_takeover_keeps_whatever_was_acknowledged_during_it),
        cmocka_unit_test(who_may_still_be_running),
        cmocka_unit_test(the_longest_record_reads_back_and_a_damaged_one_does_not),
    };
    hooks_install();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
