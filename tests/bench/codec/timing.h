/* Medians of thread CPU time, taken in turns so that all contenders meet the same noise. */
#ifndef BENCH_CODEC_TIMING_H
#define BENCH_CODEC_TIMING_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

struct timed {
    void (*run)(void *context);
    void *context;
    double seconds; /* the result: for one run */
};

void time_in_turns(struct timed *contenders, size_t count);

/* Exits with a message if a step has failed. */
static inline void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "benchmark failed: %s\n", what);
        exit(1);
    }
}

void print_cpu(void);

#endif
