#include "tests/support/noise.h"

#include "fs/base/bytes.h"
#include "fs/base/hash.h"

uint64_t noise_at(uint64_t seed, uint64_t index)
{
    uint8_t key[8];
    le_put(key, sizeof key, index);
    return hash64(key, sizeof key, seed);
}

void noise_fill(void *out, size_t size, uint64_t seed, uint64_t offset)
{
    enum {
        LINE = 512
    };
    uint8_t *bytes = out;
    for (size_t done = 0; done < size;) {
        const uint64_t at = offset + done, line = noise_at(seed, at / LINE);
        const size_t count = min_u64(size - done, LINE - at % LINE);
        for (size_t i = at % LINE; i < at % LINE + count; i++)
            bytes[done++] = (uint8_t)((line | 1) * (i + 1) * (i + 77) >> 40);
    }
}
