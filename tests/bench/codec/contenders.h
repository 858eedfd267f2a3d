/* The libraries under test, each set up outside the clock to do one job on the same buffers. */
#ifndef BENCH_CODEC_CONTENDERS_H
#define BENCH_CODEC_CONTENDERS_H

#include "codec/xorcodec.h"

/*
 * Encodes if nothing is lost. Otherwise it restores data shards 0..lost-1 from the other data and
 * as many parity shards. Either way it reads k inputs.
 */
struct job {
    unsigned k, m, lost;
    size_t length;
    uint8_t **inputs, **outputs;
    struct xc_code *code;
};

struct contender {
    const char *name;

    /* May shorten the job's length to one that it can serve. The job outlives the state. */
    void *(*prepare)(struct job *job);
    void (*run)(void *state);
    void (*finish)(void *state);
};

enum {
    OURS,
    ISAL,
    JERASURE,
    NO_CODING, /* only reads the inputs and writes the outputs, so it has nothing to verify */
    CONTENDERS,
};

extern const struct contender contenders[CONTENDERS];

#endif
