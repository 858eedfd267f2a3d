#include "tests/bench/codec/timing.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    ROUNDS = 21,
    MAX_CONTENDERS = 16,
};

static const double sample_seconds = 0.002;

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double sample(const struct timed *contender, size_t runs)
{
    double start = now();

    for (size_t i = 0; i < runs; i++)
        contender->run(contender->context);
    return (now() - start) / (double)runs;
}

static int compare(const void *a, const void *b)
{
    double left = *(const double *)a, right = *(const double *)b;

    return (left > right) - (left < right);
}

void time_in_turns(struct timed *contenders, size_t count)
{
    double samples[MAX_CONTENDERS][ROUNDS];
    size_t runs[MAX_CONTENDERS];

    require(count <= MAX_CONTENDERS, "too many contenders");
    for (size_t i = 0; i < count; i++)
        for (runs[i] = 1; sample(&contenders[i], runs[i]) * (double)runs[i] < sample_seconds;)
            runs[i] *= 2;
    for (size_t round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < count; i++) {
            /* An untimed run leaves the caches as this contender does, not as the last one did. */
            sample(&contenders[i], 1);
            samples[i][round] = sample(&contenders[i], runs[i]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        qsort(samples[i], ROUNDS, sizeof **samples, compare);
        contenders[i].seconds = samples[i][ROUNDS / 2];
    }
}

void print_cpu(void)
{
    static const char *const keys[] = {"cpu family", "model\t", "model name"};
    FILE *info = fopen("/proc/cpuinfo", "re");
    char line[256];

    printf("CPU:");
    while (info && fgets(line, sizeof line, info) && line[0] != '\n') {
        int key_length = (int)strcspn(line, "\t:");
        const char *value = strchr(line, ':');

        line[strcspn(line, "\n")] = '\0';
        for (size_t i = 0; value && i < sizeof keys / sizeof *keys; i++)
            if (strncmp(line, keys[i], strlen(keys[i])) == 0)
                printf("%s %.*s%s", i ? "," : "", key_length, line, value + 1);
    }
    printf("\n");
    if (info)
        fclose(info);
}
