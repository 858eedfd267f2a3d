#include "fs/os/bulk.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"

enum {
    LINE = 64,
    HUGE_PAGE = 2 << 20,
    UNIT = 64 << 10,
    UNITS = BULK_REGION / UNIT,
    KEPT_UNITS = BULK_KEPT / UNIT
};

static uint8_t *region;
static struct lock lock = LOCK_INITIALIZER(LOCK_BULK);
static uint16_t taken[UNITS]; /* the units of the block that starts here, or 0 */
static bool taken_far; /* a block beyond BULK_KEPT was taken since bulk_trim was last called */
static bool freed_far; /* one was freed there since memory was last given back */

void bulk_reserve(void)
{
    if (region)
        return;
    uint8_t *memory = mmap(NULL, BULK_REGION + HUGE_PAGE, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return;
    region = memory + (-(uintptr_t)memory & (HUGE_PAGE - 1));
    madvise(region, BULK_REGION, MADV_HUGEPAGE);
}

/* First fit: the lowest gap is the likeliest to be cached, and leaves higher pages untouched. */
static uint8_t *take(size_t units)
{
    size_t start = 0, end = 0;
    lock_acquire(&lock);
    while (end - start < units && end < UNITS) {
        if (taken[end])
            start = end += taken[end];
        else
            end++;
    }
    const bool found = end - start == units;
    if (found)
        taken[start] = (uint16_t)units;
    taken_far |= found && end > KEPT_UNITS;
    lock_release(&lock);
    return found ? region + start * UNIT : NULL;
}

void *bulk_alloc(size_t size)
{
    uint8_t *memory =
        region && size >= UNIT && size <= BULK_REGION ? take(div_up(size, UNIT)) : NULL;
    if (memory)
        return memory;
    /* Aligns by hand: aligned_alloc is slower, and leaves fragments that keep blocks from reuse. */
    memory = size <= SIZE_MAX - LINE ? malloc(size + LINE) : NULL;
    if (!memory)
        return NULL;
    const uint8_t skipped = (uint8_t)(LINE - (uintptr_t)memory % LINE);
    memory[skipped - 1] = skipped;
    return memory + skipped;
}

void bulk_free(void *memory)
{
    const uintptr_t offset = (uintptr_t)memory - (uintptr_t)region;
    if (!region || offset >= BULK_REGION) {
        uint8_t *bytes = memory;
        free(bytes ? bytes - bytes[-1] : NULL);
        return;
    }
    lock_acquire(&lock);
    freed_far |= offset / UNIT + taken[offset / UNIT] > KEPT_UNITS;
    taken[offset / UNIT] = 0;
    lock_release(&lock);
}

void bulk_trim(void)
{
    lock_acquire(&lock);
    for (size_t at = 0; freed_far && !taken_far && at < UNITS; at += at < UNITS ? taken[at] : 0) {
        const size_t start = max_u64(at, KEPT_UNITS);
        while (at < UNITS && !taken[at])
            at++;
        if (at > start)
            madvise(region + start * UNIT, (at - start) * UNIT, MADV_DONTNEED);
    }
    freed_far &= taken_far;
    taken_far = false;
    lock_release(&lock);
}
