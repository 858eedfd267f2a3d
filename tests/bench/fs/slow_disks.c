/* A 4+2 pool whose every disk call takes 10 ms more: the waits, and a rebuild beside a reader. */
#include <err.h>
#include <pthread.h>
#include <stdio.h>

#include "fs/base/clock.h"
#include "tests/support/fixture.h"
#include "tests/support/watched_io.h"

enum {
    DELAY_MS = 10,
    MIB = 1 << 20,
    SIZE = 256 * MIB,
    REPEATS = 10
};

static struct watched_io watched;
static uint8_t buffer[MIB];
static uint64_t file;

static uint64_t calls(void)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < WATCHED_CALLS; i++)
        sum += watched.calls[i];
    return sum;
}

static void read_some(struct fixture *fixture, uint64_t turn)
{
    if (files_read(fixture->files, file, buffer, MIB, (8 + turn % 64) * MIB) != MIB)
        errx(1, "a read failed");
}

static void write_and_sync(struct fixture *fixture, size_t size)
{
    fixture_write(fixture, file, 0, size, 1);
    if (files_commit(fixture->files))
        errx(1, "a commit failed");
}

static void write_large(struct fixture *fixture, uint64_t turn)
{
    (void)turn;
    write_and_sync(fixture, MIB);
}

static void write_small(struct fixture *fixture, uint64_t turn)
{
    (void)turn;
    write_and_sync(fixture, SECTOR);
}

static void measure(struct fixture *fixture, const char *name,
                    void (*step)(struct fixture *, uint64_t))
{
    const uint64_t start = clock_ms(), before = calls();
    for (uint64_t i = 0; i < REPEATS; i++)
        step(fixture, i);
    const double ms = (double)(clock_ms() - start) / REPEATS;
    const double serial = (double)(calls() - before) * DELAY_MS / REPEATS;
    printf("| %s | %.0f | %.0f | %.1f |\n", name, ms, serial, serial / ms);
}

static atomic_bool rebuilt;

static void *rebuild(void *fixture)
{
    json_decref(fixture_job(fixture, "rebuild", EXIT_CLEAN));
    rebuilt = true;
    return NULL;
}

static double reads_a_second(struct fixture *fixture, uint64_t most_ms)
{
    const uint64_t start = clock_ms();
    uint64_t count = 0;
    while (!rebuilt && clock_ms() - start < most_ms)
        read_some(fixture, count++);
    return (double)count * 1000 / (double)(clock_ms() - start);
}

int main(void)
{
    void *state;
    if (fixture_setup(&state))
        err(1, "scratch folder");
    struct fixture *fixture = state;
    watched_io_init(&watched);
    fixture->options.io = &watched.io;
    fixture_create(fixture, "cauchy", 4, 2, 6);
    file = fixture_put(fixture, "file", SIZE, 1);
    write_small(fixture, 0);

    watched.delay_ms = DELAY_MS;
    puts(
        "| With 10 ms added to each disk call | ms | ms if in turn | Overlap |\n|---|--:|--:|--:|");
    measure(fixture, "Read 1 MiB", read_some);
    measure(fixture, "Write 1 MiB and fsync", write_large);
    measure(fixture, "Write 4 KiB and fsync", write_small);

    fixture_remove(fixture, "d2");
    pool_watch(fixture->pool);
    const double alone = reads_a_second(fixture, 2000);
    pthread_t thread;
    if (pthread_create(&thread, NULL, rebuild, fixture))
        errx(1, "no thread");
    printf("\nDuring a rebuild, a reader keeps %.2f of its degraded rate.\n",
           reads_a_second(fixture, UINT64_MAX) / alone);
    pthread_join(thread, NULL);
    watched.delay_ms = 0;
    return fixture_teardown(&state);
}
