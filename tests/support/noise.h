/* Seeded bytes that any part of can be made again, so a test need not keep what it wrote. */
#ifndef XORFS_TESTS_NOISE_H
#define XORFS_TESTS_NOISE_H

#include <stddef.h>
#include <stdint.h>

/* The number at one index of a seed's sequence. */
uint64_t noise_at(uint64_t seed, uint64_t index);

/* Bytes [offset, offset + size) of a seed's stream. */
void noise_fill(void *out, size_t size, uint64_t seed, uint64_t offset);

#endif
