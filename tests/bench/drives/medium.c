#include "tests/bench/drives/medium.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "fs/base/bytes.h"

enum {
    HUGE_PAGE = 2 << 20
};

static uint8_t zeros[MEDIUM_CHUNK];

/* A list of chunks that hold only zeros, but for the pointer to the next. */
static uint8_t *spare;

static void keep(uint8_t *chunk)
{
    memset(chunk, 0, MEDIUM_CHUNK);
    memcpy(chunk, &spare, sizeof spare);
    spare = chunk;
}

int medium_reserve(uint64_t size)
{
    for (uint64_t done = 0; done < size; done += HUGE_PAGE) {
        uint8_t *page = aligned_alloc(HUGE_PAGE, HUGE_PAGE);
        if (!page)
            return -ENOMEM;
        madvise(page, HUGE_PAGE, MADV_HUGEPAGE);
        for (size_t at = 0; at < HUGE_PAGE; at += MEDIUM_CHUNK)
            keep(page + at);
    }
    return 0;
}

static uint8_t *take(void)
{
    if (!spare)
        medium_reserve(MEDIUM_CHUNK);
    uint8_t *chunk = spare;
    if (chunk) {
        memcpy(&spare, chunk, sizeof spare);
        memset(chunk, 0, sizeof(void *));
    }
    return chunk;
}

/* How much of the range lies in its first chunk. */
static size_t first_part(uint64_t offset, uint64_t size)
{
    return min_u64(size, MEDIUM_CHUNK - offset % MEDIUM_CHUNK);
}

int medium_write(struct medium *medium, uint64_t offset, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        const uint64_t at = offset + done;
        const size_t part = first_part(at, size - done);
        uint8_t **chunk = &medium->chunks[at / MEDIUM_CHUNK];
        if (!*chunk)
            *chunk = take();
        if (!*chunk)
            return -ENOMEM;
        memcpy(*chunk + at % MEDIUM_CHUNK, (const uint8_t *)bytes + done, part);
        done += part;
    }
    return 0;
}

void medium_view(const struct medium *medium, uint64_t offset, size_t size, struct iovec parts[2])
{
    for (size_t i = 0; i < 2; i++) {
        uint8_t *chunk = size ? medium->chunks[offset / MEDIUM_CHUNK] : NULL;
        parts[i].iov_base = (chunk ? chunk : zeros) + offset % MEDIUM_CHUNK;
        parts[i].iov_len = first_part(offset, size);
        offset += parts[i].iov_len;
        size -= parts[i].iov_len;
    }
}

void medium_erase(struct medium *medium, uint64_t offset, uint64_t size)
{
    for (const uint64_t end = offset + size; offset < end;) {
        const size_t part = first_part(offset, end - offset);
        uint8_t **chunk = &medium->chunks[offset / MEDIUM_CHUNK];
        if (*chunk && part == MEDIUM_CHUNK) {
            keep(*chunk);
            *chunk = NULL;
        } else if (*chunk) {
            memset(*chunk + offset % MEDIUM_CHUNK, 0, part);
        }
        offset += part;
    }
}
