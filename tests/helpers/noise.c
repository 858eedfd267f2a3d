/* noise BYTES SEED: writes that many seeded bytes to standard output. */
#include "tests/support/noise.h"

#include <stdio.h>
#include <stdlib.h>

#include "fs/base/bytes.h"

int main(int argc, char **argv)
{
    static uint8_t buffer[1 << 20];
    if (argc != 3)
        return 2;
    const uint64_t size = strtoull(argv[1], NULL, 10), seed = strtoull(argv[2], NULL, 10);
    for (uint64_t done = 0; done < size; done += sizeof buffer) {
        const size_t count = min_u64(size - done, sizeof buffer);
        noise_fill(buffer, count, seed, done);
        if (fwrite(buffer, 1, count, stdout) != count)
            return 1;
    }
    return fclose(stdout) != 0;
}
