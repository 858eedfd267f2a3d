/*
 * What the linker sends here instead of to the product or to libc (see mk/simulate.mk): the clocks,
 * the allocators, the calls that run a batch, disk_is_slow, and four calls that are only watched.
 */
#ifndef XORFS_SIM_HOOKS_H
#define XORFS_SIM_HOOKS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct hooks {
    uint64_t now_ms;          /* time stands still until this is changed */
    uint64_t batch;           /* changes before and after each batch runs */
    long allocated;           /* blocks that the product, SQLite and jansson hold */
    uint64_t appended;        /* bytes that users have written */
    uint64_t extent_searches; /* calls of extents_of_segment */
    uint32_t slow;            /* mask of the drives that count as slow */
    /* Called, if not NULL, when a transaction ends and may come to be committed. */
    void (*sealing)(void *context);
    /* Called, if not NULL, before each of a commit's rounds, when others can get the catalog. */
    void (*before_round)(void *context);
    /* Called, if not NULL, after the product has slept. */
    void (*slept)(void *context);
    /* Asked before each of their allocations, if not NULL. */
    bool (*refuse_memory)(void *context);
    void *context;
};

extern struct hooks hooks;

/* Call before SQLite and jansson are first used. */
void hooks_install(void);

/* The simulator's own memory, which is not counted and is never refused. */
void *own_zeros(size_t size);
void *own_copy(const void *memory, size_t size);
void *own_resize(void *memory, size_t size);
void own_free(void *memory);

#endif
