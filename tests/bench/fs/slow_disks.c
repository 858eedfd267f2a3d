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

static void read_some(struct rig *rig, uint64_t turn)
{
    if (files_read(rig->files, file, buffer, MIB, (8 + turn % 64) * MIB) != MIB)
        errx(1, "a read failed");
}

static void write_and_sync(struct rig *rig, size_t size)
{
    rig_write(rig, file, 0, size, 1);
    if (files_commit(rig->files))
        errx(1, "a commit failed");
}

static void write_large(struct rig *rig, uint64_t turn)
{
    (void)turn;
    write_and_sync(rig, MIB);
}

static void write_small(struct rig *rig, uint64_t turn)
{
    (void)turn;
    write_and_sync(rig, SECTOR);
}

static void measure(struct rig *rig, const char *name, void (*step)(struct rig *, uint64_t))
{
    const uint64_t start = clock_ms(), before = calls();
    for (uint64_t i = 0; i < REPEATS; i++)
        step(rig, i);
    const double ms = (double)(clock_ms() - start) / REPEATS;
    const double serial = (double)(calls() - before) * DELAY_MS / REPEATS;
    printf("| %s | %.0f | %.0f | %.1f |\n", name, ms, serial, serial / ms);
}

static atomic_bool rebuilt;

static void *rebuild(void *rig)
{
    json_decref(rig_job(rig, "rebuild", EXIT_CLEAN));
    rebuilt = true;
    return NULL;
}

static double reads_a_second(struct rig *rig, uint64_t most_ms)
{
    const uint64_t start = clock_ms();
    uint64_t count = 0;
    while (!rebuilt && clock_ms() - start < most_ms)
        read_some(rig, count++);
    return (double)count * 1000 / (double)(clock_ms() - start);
}

int main(void)
{
    void *state;
    if (rig_setup(&state))
        err(1, "scratch folder");
    struct rig *rig = state;
    watched_io_init(&watched);
    rig->options.io = &watched.io;
    rig_create(rig, "cauchy", 4, 2, 6);
    file = rig_put(rig, "file", SIZE, 1);
    write_small(rig, 0);

    watched.delay_ms = DELAY_MS;
    puts(
        "| With 10 ms added to each disk call | ms | ms if in turn | Overlap |\n|---|--:|--:|--:|");
    measure(rig, "Read 1 MiB", read_some);
    measure(rig, "Write 1 MiB and fsync", write_large);
    measure(rig, "Write 4 KiB and fsync", write_small);

    rig_remove(rig, "d2");
    pool_watch(rig->pool);
    const double alone = reads_a_second(rig, 2000);
    pthread_t thread;
    if (pthread_create(&thread, NULL, rebuild, rig))
        errx(1, "no thread");
    printf("\nDuring a rebuild, a reader keeps %.2f of its degraded rate.\n",
           reads_a_second(rig, UINT64_MAX) / alone);
    pthread_join(thread, NULL);
    watched.delay_ms = 0;
    return rig_teardown(&state);
}
