/* What every kernel must pass, on every CPU. Needs only libc. Failures are told on stderr. */
#ifndef CODEC_SUITE_H
#define CODEC_SUITE_H

#include "codec/xorcodec.h"

struct codec_check {
    const char *name;
    bool (*passes)(enum xc_kernel kernel);
};

enum {
    CODEC_CHECKS = 6,
};

/* False if the CPU lacks the kernel, or the system denies it executable memory. */
bool codec_suite_can_run(enum xc_kernel kernel);

extern const struct codec_check codec_suite[CODEC_CHECKS];

#endif
