/*
 * Memory for stripes and requests, which come and go by the megabyte. From huge pages they cost few
 * faults and TLB misses, and the kernel finds their pages faster when it copies a request.
 */
#ifndef XORFS_OS_BULK_H
#define XORFS_OS_BULK_H

#include <stddef.h>

enum {
    BULK_REGION = 256 << 20, /* room for the stripes that wait for a commit */
    BULK_KEPT = 48 << 20     /* the part that is never given back */
};

/* Sets the process's region aside. Call before any thread starts. Without it, malloc serves. */
void bulk_reserve(void);

/* Aligned to 64 and not cleared. What is small, or finds no room in the region, comes from malloc.
 */
void *bulk_alloc(size_t size);
void bulk_free(void *memory);

/* Gives back what is free beyond BULK_KEPT, if nothing was taken there since the last call. */
void bulk_trim(void);

#endif
