/*
 * An allocator for large, short-lived buffers such as stripes and requests. It uses huge pages,
 * which cost few faults and TLB misses, and which the kernel pins faster when it copies a request.
 */
#ifndef XORFS_OS_BULK_H
#define XORFS_OS_BULK_H

#include <stddef.h>

enum {
    BULK_REGION = 256 << 20, /* enough for the stripes that wait for a commit */
    BULK_KEPT = 48 << 20     /* the part that is never given back */
};

/* Maps the process's region. Call before any thread starts. Without it, all comes from malloc. */
void bulk_reserve(void);

/* Aligned to 64 and not cleared. Uses malloc for small sizes, and when the region is full. */
void *bulk_alloc(size_t size);
void bulk_free(void *memory);

/* Gives back what is free beyond BULK_KEPT, if nothing was taken there since the last call. */
void bulk_trim(void);

#endif
