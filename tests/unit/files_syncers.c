/* Threads that sync at one time, on disks whose syncs of the catalog's log wait at a gate. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/clock.h"
#include "fs/pool/members.h"
#include "tests/support/fixture.h"

enum {
    DISKS = 6,
    SYNCERS = 8,
    SIZE = 5000,
    PATIENCE_MS = 60000
};

#define await(condition)                                                                           \
    for (const uint64_t since = clock_ms(); !(condition); clock_sleep(1))                          \
    assert_true(clock_ms() < since + PATIENCE_MS)

/* A disk's log syncs are numbered from 1. Those above `allowed` wait, and from `failing` on fail.
 */
static struct gate {
    atomic_uint arrived, allowed, failing;
} gates[DISKS];

static struct gate *gate_of(int fd)
{
    char link[64], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    const char *name = readlink(link, path, sizeof path - 1) > 0 ? strrchr(path, '/') : NULL;
    return name && strcmp(name + 1, CATALOG_LOG) == 0 ? &gates[name[-1] - '0'] : NULL;
}

static int gated_sync(const struct io *io, int fd)
{
    struct gate *gate = gate_of(fd);
    const unsigned number = gate ? ++gate->arrived : 0;
    while (gate && number > gate->allowed)
        clock_sleep(1);
    return gate && number >= gate->failing ? -EIO : io_posix.sync(io, fd);
}

static void allow_all(unsigned syncs)
{
    for (size_t i = 0; i < DISKS; i++)
        gates[i].allowed = syncs;
}

static bool all_arrived(unsigned syncs)
{
    bool all = true;
    for (size_t i = 0; i < DISKS; i++)
        all &= gates[i].arrived >= syncs;
    return all;
}

static void start(struct fixture *fixture)
{
    static struct io io;
    io = io_posix;
    io.sync = gated_sync;
    fixture->options.io = &io;
    for (size_t i = 0; i < DISKS; i++)
        gates[i].allowed = gates[i].failing = UINT_MAX;
    fixture_create(fixture, "cauchy", 4, 2, DISKS);
    for (size_t i = 0; i < DISKS; i++)
        gates[i].arrived = 0;
}

static uint64_t last_commit(const struct fixture *fixture)
{
    return pager_stamp(pool_pager(fixture->pool)).sequence;
}

struct syncer {
    struct files *files;
    uint64_t inode;
    pthread_t thread;
    atomic_int task;
    atomic_bool returned;
    int result;
};

static void *run_syncer(void *argument)
{
    struct syncer *syncer = argument;
    syncer->task = gettid();
    syncer->result = files_sync(syncer->files, syncer->inode);
    syncer->returned = true;
    return NULL;
}

static bool is_asleep(const struct syncer *syncer)
{
    char path[64], state = 0;
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", syncer->task);
    FILE *file = fopen(path, "re");
    const bool asleep = file && fscanf(file, "%*d %*s %c", &state) == 1 && state == 'S';
    if (file)
        fclose(file);
    return asleep;
}

/* Returns once the new thread waits in its sync. */
static void begin_sync(struct fixture *fixture, struct syncer *syncer, uint64_t inode)
{
    *syncer = (struct syncer){.files = fixture->files, .inode = inode};
    assert_int_equal(pthread_create(&syncer->thread, NULL, run_syncer, syncer), 0);
    await(is_asleep(syncer));
}

static int end_sync(struct syncer *syncer)
{
    await(syncer->returned);
    pthread_join(syncer->thread, NULL);
    return syncer->result;
}

static uint64_t put(struct fixture *fixture, unsigned index)
{
    return fixture_put(fixture, (char[]){(char)('a' + index), 0}, SIZE, index);
}

static void expect(struct fixture *fixture, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        fixture_expect(fixture, (char[]){(char)('a' + i), 0}, SIZE, i);
}

/* The first syncer's commit is left at the gates, and the others wait for the next. */
static void queue_up(struct fixture *fixture, struct syncer syncers[SYNCERS])
{
    allow_all(0);
    for (unsigned i = 0; i < SYNCERS; i++) {
        begin_sync(fixture, &syncers[i], put(fixture, i));
        await(all_arrived(1));
    }
}

static void waiters_share_the_next_commit(void **state)
{
    struct fixture *fixture = *state;
    struct syncer syncers[SYNCERS];
    start(fixture);
    const uint64_t before = last_commit(fixture);
    queue_up(fixture, syncers);
    allow_all(1);
    assert_int_equal(end_sync(&syncers[0]), 0);
    await(last_commit(fixture) == before + 2);
    for (size_t i = 1; i < SYNCERS; i++)
        assert_false(syncers[i].returned);

    /* This is none of theirs, so they make no commit for it. */
    put(fixture, SYNCERS);
    allow_all(UINT_MAX);
    for (size_t i = 1; i < SYNCERS; i++)
        assert_int_equal(end_sync(&syncers[i]), 0);
    assert_int_equal(last_commit(fixture), before + 2);
    fixture_close(fixture);
    fixture_open(fixture);
    expect(fixture, SYNCERS);
}

static void a_sync_of_sealed_changes_waits_for_their_commit_alone(void **state)
{
    struct fixture *fixture = *state;
    struct syncer first, second;
    start(fixture);
    const uint64_t before = last_commit(fixture), inode = put(fixture, 0);
    allow_all(0);
    begin_sync(fixture, &first, inode);
    await(all_arrived(1));
    begin_sync(fixture, &second, inode);
    put(fixture, 1);
    assert_false(second.returned);
    allow_all(UINT_MAX);
    assert_int_equal(end_sync(&first), 0);
    assert_int_equal(end_sync(&second), 0);
    assert_int_equal(last_commit(fixture), before + 1);
}

static void a_failure_reaches_all_whose_changes_it_held(void **state)
{
    struct fixture *fixture = *state;
    struct syncer syncers[SYNCERS];
    start(fixture);
    queue_up(fixture, syncers);
    for (size_t i = 0; i < DISKS / 2; i++)
        gates[i].failing = 2;
    allow_all(UINT_MAX);
    for (size_t i = 0; i < SYNCERS; i++)
        assert_int_equal(end_sync(&syncers[i]), i ? -EIO : 0);
    assert_int_equal(files_sync(fixture->files, syncers[1].inode), -EIO);

    for (size_t i = 0; i < DISKS; i++)
        gates[i].failing = UINT_MAX;
    pool_refresh(fixture->pool, false);
    assert_int_equal(files_sync(fixture->files, syncers[1].inode), 0);
    expect(fixture, SYNCERS);
}

static void sync_new_files(struct fixture *fixture, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        assert_int_equal(files_sync(fixture->files, put(fixture, i)), 0);
}

/* Leaves the last disk's first log sync at its gate, while commits without data go on. */
static void commit_past_a_stalled_disk(struct fixture *fixture, unsigned commits)
{
    gates[DISKS - 1].arrived = gates[DISKS - 1].allowed = 0;
    for (unsigned i = 0; i < commits; i++) {
        char name[16];
        snprintf(name, sizeof name, "empty%u", i);
        assert_int_equal(files_sync(fixture->files, fixture_make(fixture, name)), 0);
    }
    await(gates[DISKS - 1].arrived == 1);
}

static bool has_caught_up(struct fixture *fixture)
{
    assert_int_equal(files_commit(fixture->files), 0);
    return !pager_is_lagging(pool_pager(fixture->pool));
}

static void a_stalled_log_holds_up_no_commit(void **state)
{
    struct fixture *fixture = *state;
    struct pool_state pool;
    start(fixture);
    commit_past_a_stalled_disk(fixture, 100);
    pool_watch(fixture->pool);
    pool_describe(fixture->pool, NULL, &pool);
    assert_int_equal(pool.current, DISKS);

    allow_all(UINT_MAX);
    await(has_caught_up(fixture));
    assert_int_equal(gates[DISKS - 1].arrived, 2);
    sync_new_files(fixture, 1);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

static void a_stalled_sync_that_fails_leaves_its_copy_behind(void **state)
{
    struct fixture *fixture = *state;
    struct pool_state pool;
    start(fixture);
    commit_past_a_stalled_disk(fixture, 3);
    gates[DISKS - 1].failing = 1;
    allow_all(UINT_MAX);
    await(has_caught_up(fixture));
    pool_describe(fixture->pool, NULL, &pool);
    assert_int_equal(pool.catalog_copies, DISKS - 1);
    assert_int_equal(gates[DISKS - 1].arrived, 1);

    gates[DISKS - 1].failing = UINT_MAX;
    pool_refresh(fixture->pool, false);
    pool_watch(fixture->pool);
    sync_new_files(fixture, 1);
    assert_int_equal(fixture_job_number(fixture, "fsck -n", EXIT_CLEAN, "errors_found"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(waiters_share_the_next_commit),
        fixture_test(a_sync_of_sealed_changes_waits_for_their_commit_alone),
        fixture_test(a_failure_reaches_all_whose_changes_it_held),
        fixture_test(a_stalled_log_holds_up_no_commit),
        fixture_test(a_stalled_sync_that_fails_leaves_its_copy_behind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
