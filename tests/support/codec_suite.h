/* What every kernel must pass, on every CPU. Needs only libc. Failures are told on stderr. */
#ifndef CODEC_SUITE_H
#define CODEC_SUITE_H

#include "codec/xorcodec.h"

/* Every family encodes, updates and decodes every loss pattern that it tolerates. */
bool codec_suite_patterns(enum xc_kernel kernel);

/* Cells of all lengths around the kernels' batches, aligned and not. */
bool codec_suite_lengths(enum xc_kernel kernel);

/* The widest codes, which need the most registers and scratch memory, on a few patterns each. */
bool codec_suite_widest(enum xc_kernel kernel);

/* Random programs with all that a scheduler or a saved schedule may hold. */
bool codec_suite_programs(enum xc_kernel kernel);

/* Parity bytes are on people's disks, so their digests are pinned. */
bool codec_suite_digests(enum xc_kernel kernel);

#endif
