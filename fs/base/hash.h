/* The one checksum of the format: 64-bit XXH3 with a seed. */
#ifndef XORFS_BASE_HASH_H
#define XORFS_BASE_HASH_H

#include <stddef.h>
#include <stdint.h>

uint64_t hash64(const void *data, size_t size, uint64_t seed);

#endif
