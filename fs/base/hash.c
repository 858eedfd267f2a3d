#include "fs/base/hash.h"

#include <xxhash.h>

/* Several times faster, with the same result, but only some builds of the library have it. */
extern XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void *data, size_t size, XXH64_hash_t seed)
    __attribute__((weak));

uint64_t hash64(const void *data, size_t size, uint64_t seed)
{
    if (XXH3_64bits_withSeed_dispatch)
        return XXH3_64bits_withSeed_dispatch(data, size, seed);
    return XXH3_64bits_withSeed(data, size, seed);
}
