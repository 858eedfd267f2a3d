/*
 * The bytes of modelled drives, in memory, for one thread. What was never written reads as zeros.
 *
 * Erased memory is kept for the next write on any medium. In a virtual machine, the first use of a
 * page can take longer than the modelled drives would to write it.
 */
#ifndef XORFS_TESTS_BENCH_DRIVES_MEDIUM_H
#define XORFS_TESTS_BENCH_DRIVES_MEDIUM_H

#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

enum {
    MEDIUM_CHUNK = 1 << 20,
    MEDIUM_CHUNKS = 16 << 10
};

#define MEDIUM_SIZE ((uint64_t)MEDIUM_CHUNK * MEDIUM_CHUNKS)

/* Starts as zeros. Every range that is passed must lie within MEDIUM_SIZE. */
struct medium {
    uint8_t *chunks[MEDIUM_CHUNKS];
};

/* Makes memory ready for that many more bytes of writes. These two return 0 or -ENOMEM. */
int medium_reserve(uint64_t size);
int medium_write(struct medium *medium, uint64_t offset, const void *bytes, size_t size);

/* Points at up to MEDIUM_CHUNK bytes, until the next change. The second part may be empty. */
void medium_view(const struct medium *medium, uint64_t offset, size_t size, struct iovec parts[2]);

void medium_erase(struct medium *medium, uint64_t offset, uint64_t size);

#endif
