/*
 * job NAME AMOUNT PATH...: does one job of the benchmark on modelled drives, and prints its figure.
 * `jobs`, below, lists them. A file's bytes follow from its name and their offset, and every byte
 * that is read is compared.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "fs/base/bytes.h"
#include "fs/base/hash.h"
#include "tests/support/noise.h"

enum {
    MIB = 1 << 20,
    PAGE = 4096,
    STAMP = 8, /* the bytes at the start of a page that say where it belongs */
    PIECE = 64 << 10,
    PIECES_PER_SYNC = 64,
    RANDOM_READS = 100,
    SAMPLE_SECONDS = 10,
    FILES_PER_FOLDER = 100,
    SMALLEST_FILE = 100
};

/* The work on one path. */
struct task {
    const struct job *job;
    const char *path;
    uint64_t amount, number, tag;
    uint8_t *buffer; /* a MiB, which starts as `pattern` */
    double result;
    pthread_t thread;
};

struct job {
    const char *name;
    double (*run)(struct task *task);
    bool in_turn;  /* one path after another, and not all at once */
    bool own_time; /* the figure is the mean of the results, and not their sum for each second */
};

static uint8_t pattern[MIB];

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (!memory)
        err(1, "calloc");
    return memory;
}

static void check(bool succeeded, const char *path)
{
    if (!succeeded)
        err(1, "%s", path);
}

static int open_path(const char *path, int flags)
{
    const int fd = open(path, flags, 0644);
    check(fd >= 0, path);
    return fd;
}

static int create(const char *path, int flags)
{
    return open_path(path, O_WRONLY | O_CREAT | O_EXCL | flags);
}

/* Offsets are whole pages, and a call does not cross a MiB. */
static void put(struct task *task, int fd, uint64_t offset, size_t size)
{
    uint8_t *bytes = task->buffer + offset % MIB;
    for (size_t at = 0; at < size; at += PAGE)
        le_put(bytes + at, STAMP, task->tag + offset + at);
    check(pwrite(fd, bytes, size, (off_t)offset) == (ssize_t)size, task->path);
}

static void get(struct task *task, int fd, uint64_t offset, size_t size)
{
    const ssize_t got = pread(fd, task->buffer, size, (off_t)offset);
    check(got >= 0, task->path);
    if ((size_t)got != size)
        errx(1, "%s is too short", task->path);
    for (size_t at = 0; at < size; at += PAGE) {
        const uint8_t *page = task->buffer + at, *wanted = pattern + (offset + at) % MIB;
        if (le_get(page, STAMP) != task->tag + offset + at ||
            memcmp(page + STAMP, wanted + STAMP, PAGE - STAMP) != 0)
            errx(1, "%s has wrong bytes in the page at %" PRIu64, task->path, offset + at);
    }
}

static double write_file(struct task *task)
{
    const int fd = create(task->path, 0);
    for (uint64_t mib = 0; mib < task->amount; mib++)
        put(task, fd, mib * MIB, MIB);
    check(!fsync(fd) && !close(fd), task->path);
    return (double)task->amount;
}

static double read_for(struct task *task, double limit)
{
    const double start = seconds();
    const int fd = open_path(task->path, O_RDONLY);
    uint64_t mib = 0;
    while (mib < task->amount && (limit == 0 || seconds() - start < limit))
        get(task, fd, mib++ * MIB, MIB);
    check(!close(fd), task->path);
    return (double)mib;
}

static double read_file(struct task *task)
{
    return read_for(task, 0);
}

static double sample_file(struct task *task)
{
    return read_for(task, SAMPLE_SECONDS);
}

/* The numbers below `count`, in an order that is the same each time. The caller frees them. */
static size_t *shuffled(size_t count)
{
    size_t *order = allocate(count, sizeof *order);
    for (size_t i = 0; i < count; i++) {
        const size_t other = noise_at(count, i) % (i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

static double download(struct task *task)
{
    const size_t pieces = task->amount * MIB / PIECE;
    size_t *order = shuffled(pieces);
    const int fd = create(task->path, 0);
    if (posix_fallocate(fd, 0, (off_t)(task->amount * MIB)))
        errx(1, "cannot allocate %s", task->path);
    for (size_t done = 0; done < pieces;) {
        put(task, fd, order[done++] * PIECE, PIECE);
        if (done % PIECES_PER_SYNC == 0)
            check(!fsync(fd), task->path);
    }
    check(!close(fd), task->path);
    free(order);
    return (double)task->amount;
}

static double read_pages(struct task *task)
{
    const int fd = open_path(task->path, O_RDONLY);
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    for (uint64_t i = 0; i < RANDOM_READS; i++)
        get(task, fd, noise_at(task->number, i) % (task->amount * MIB / PAGE) * PAGE, PAGE);
    check(!close(fd), task->path);
    return RANDOM_READS;
}

static int by_value(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

static double median_append_ms(struct task *task)
{
    double *times = allocate(task->amount, sizeof *times);
    const int fd = create(task->path, O_APPEND);
    for (uint64_t i = 0; i < task->amount; i++) {
        const double start = seconds();
        put(task, fd, i * PAGE, PAGE);
        check(!fsync(fd), task->path);
        times[i] = seconds() - start;
    }
    check(!close(fd), task->path);
    qsort(times, task->amount, sizeof *times, by_value);
    const double median = (times[(task->amount - 1) / 2] + times[task->amount / 2]) / 2;
    free(times);
    return median * 1000;
}

static double append(struct task *task)
{
    median_append_ms(task);
    return (double)task->amount;
}

static double make_tree(struct task *task, uint64_t largest)
{
    check(!mkdir(task->path, 0755), task->path);
    for (uint64_t i = 0; i < task->amount; i++) {
        char folder[PATH_MAX], path[PATH_MAX + 32];
        snprintf(folder, sizeof folder, "%s/%" PRIu64, task->path, i / FILES_PER_FOLDER);
        if (i % FILES_PER_FOLDER == 0)
            check(!mkdir(folder, 0755), folder);
        task->tag = noise_at(1, i);
        snprintf(path, sizeof path, "%s/%" PRIx64, folder, task->tag);
        const int fd = create(path, 0);
        put(task, fd, 0, SMALLEST_FILE + noise_at(2, i) % (largest - SMALLEST_FILE));
        /* sync(2) does not reach a FUSE server, so the last file asks it to commit. */
        check((i + 1 < task->amount || !fsync(fd)) && !close(fd), path);
    }
    sync();
    return (double)task->amount;
}

static double make_small_files(struct task *task)
{
    return make_tree(task, 16000);
}

static double make_tiny_files(struct task *task)
{
    return make_tree(task, 200);
}

static const struct job jobs[] = {
    /* AMOUNT is each file's MiB, and the figure is MiB/s. */
    {.name = "write", .run = write_file},
    {.name = "write-each", .run = write_file, .in_turn = true},
    {.name = "download", .run = download},
    {.name = "read", .run = read_file},
    {.name = "read-each", .run = read_file, .in_turn = true},
    {.name = "sample", .run = sample_file},
    /* The same, but the figure is reads a second. */
    {.name = "read-pages", .run = read_pages},
    /* AMOUNT is a number of appends with fsync: how many a second, or the median's ms. */
    {.name = "append", .run = append},
    {.name = "append-ms", .run = median_append_ms, .own_time = true},
    /* AMOUNT is a number of files in a new folder, and the figure is files a second. */
    {.name = "small-files", .run = make_small_files},
    {.name = "tiny-files", .run = make_tiny_files},
};

static void *run_task(void *argument)
{
    struct task *task = argument;
    task->result = task->job->run(task);
    return NULL;
}

static double run_tasks(const struct job *job, struct task *tasks, size_t count)
{
    const double start = seconds();
    double sum = 0;
    for (size_t i = 0; i < count; i++) {
        if (job->in_turn)
            run_task(&tasks[i]);
        else if (pthread_create(&tasks[i].thread, NULL, run_task, &tasks[i]))
            errx(1, "cannot start a thread");
    }
    for (size_t i = 0; i < count; i++) {
        if (!job->in_turn)
            pthread_join(tasks[i].thread, NULL);
        sum += tasks[i].result;
    }
    return sum / (job->own_time ? (double)count : seconds() - start);
}

int main(int argc, char **argv)
{
    const uint64_t amount = argc > 3 ? strtoull(argv[2], NULL, 10) : 0;
    if (!amount)
        errx(2, "usage: job NAME AMOUNT PATH...");
    const struct job *job = jobs;
    while (strcmp(job->name, argv[1]) != 0) {
        if (++job == jobs + sizeof jobs / sizeof *jobs)
            errx(2, "no job %s", argv[1]);
    }

    const size_t count = (size_t)argc - 3;
    struct task *tasks = allocate(count, sizeof *tasks);
    uint8_t *buffers = allocate(count, MIB);
    /* Files that were written in turn are read in another order. */
    size_t *order = job->run == read_file ? shuffled(count) : NULL;
    noise_fill(pattern, MIB, 1, 0);
    for (size_t i = 0; i < count; i++) {
        const char *path = argv[3 + (order ? order[i] : i)], *name = basename(path);
        tasks[i] = (struct task){.job = job,
                                 .path = path,
                                 .amount = amount,
                                 .number = i,
                                 .tag = hash64(name, strlen(name), 0),
                                 .buffer = memcpy(buffers + i * MIB, pattern, MIB)};
    }
    printf("%.3f\n", run_tasks(job, tasks, count));
    free(order);
    free(buffers);
    free(tasks);
    return 0;
}
