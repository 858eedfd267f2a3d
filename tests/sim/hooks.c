#include "tests/sim/hooks.h"

#include <jansson.h>
#include <malloc.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fs/files/files.h"
#include "tests/sim/machine.h"

struct hooks hooks;

/* Declares plain C names for the linker's __real_ and __wrap_ symbols of a function. */
#define WRAPPED(type, name, ...)                                                                   \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name);                                        \
    type hooked_##name(__VA_ARGS__) __asm__("__wrap_" #name)

WRAPPED(void *, malloc, size_t size);
WRAPPED(void *, calloc, size_t count, size_t size);
WRAPPED(void *, realloc, void *memory, size_t size);
WRAPPED(void *, aligned_alloc, size_t alignment, size_t size);
WRAPPED(void, free, void *memory);
WRAPPED(uint64_t, clock_ms, void);
WRAPPED(void, clock_sleep, uint64_t ms);
WRAPPED(struct timespec, clock_wall, void);
WRAPPED(void, batch_start, struct batch *batch);
WRAPPED(void, batch_wait, struct batch *batch);
WRAPPED(int, batch_finish, struct batch *batch);
WRAPPED(int, store_append, struct store *store, const void *data, size_t size, bool moving,
        struct extent *extent);
WRAPPED(int, catalog_seal, struct catalog *catalog);
WRAPPED(int, extents_of_segment, struct catalog *catalog, uint64_t segment, uint64_t from,
        const struct extent *after, struct extent *found, size_t most);
WRAPPED(int, relocations_apply, struct files *files);
WRAPPED(bool, disk_is_slow, struct disk *disk);

/* ---- Memory ---- */

static bool refused(void)
{
    return hooks.refuse_memory && hooks.refuse_memory(hooks.context);
}

static void *counted(void *memory)
{
    hooks.allocated += memory != NULL;
    return memory;
}

void *hooked_malloc(size_t size)
{
    return refused() ? NULL : counted(real_malloc(size));
}

void *hooked_calloc(size_t count, size_t size)
{
    return refused() ? NULL : counted(real_calloc(count, size));
}

void *hooked_realloc(void *memory, size_t size)
{
    if (!memory)
        return hooked_malloc(size);
    return refused() ? NULL : real_realloc(memory, size);
}

void *hooked_aligned_alloc(size_t alignment, size_t size)
{
    return refused() ? NULL : counted(real_aligned_alloc(alignment, size));
}

void hooked_free(void *memory)
{
    hooks.allocated -= memory != NULL;
    real_free(memory);
}

static sqlite3_mem_methods sqlite_memory;

static void *sqlite_allocate(int size)
{
    return refused() ? NULL : counted(sqlite_memory.xMalloc(size));
}

static void *sqlite_resize(void *memory, int size)
{
    return refused() ? NULL : sqlite_memory.xRealloc(memory, size);
}

static void sqlite_release(void *memory)
{
    hooks.allocated--;
    sqlite_memory.xFree(memory);
}

void hooks_install(void)
{
    /* A pool is opened thousands of times a second, so its memory should stay in the process. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 256 << 20);
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite3_config(SQLITE_CONFIG_GETMALLOC, &sqlite_memory);
    sqlite3_mem_methods methods = sqlite_memory;
    methods.xMalloc = sqlite_allocate;
    methods.xRealloc = sqlite_resize;
    methods.xFree = sqlite_release;
    sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    sqlite3_initialize();
    json_set_alloc_funcs(hooked_malloc, hooked_free);
    json_object_seed(1);
}

void *own_resize(void *memory, size_t size)
{
    memory = real_realloc(memory, size + 1);
    if (!memory)
        abort();
    return memory;
}

void *own_zeros(size_t size)
{
    return memset(own_resize(NULL, size), 0, size);
}

void *own_copy(const void *memory, size_t size)
{
    return size ? memcpy(own_resize(NULL, size), memory, size) : NULL;
}

void own_free(void *memory)
{
    real_free(memory);
}

/* ---- Time ---- */

uint64_t hooked_clock_ms(void)
{
    return hooks.now_ms;
}

void hooked_clock_sleep(uint64_t ms)
{
    hooks.now_ms += ms;
    if (hooks.slept)
        hooks.slept(hooks.context);
}

struct timespec hooked_clock_wall(void)
{
    return (struct timespec){.tv_sec = (time_t)(1700000000 + hooks.now_ms / 1000),
                             .tv_nsec = (long)(hooks.now_ms % 1000) * 1000000};
}

/* ---- Batches ---- */

void hooked_batch_start(struct batch *batch)
{
    hooks.batch++;
    real_batch_start(batch);
    hooks.batch++;
}

void hooked_batch_wait(struct batch *batch)
{
    hooks.batch++;
    real_batch_wait(batch);
    hooks.batch++;
}

int hooked_batch_finish(struct batch *batch)
{
    hooks.batch++;
    const int error = real_batch_finish(batch);
    hooks.batch++;
    return error;
}

/* ---- Commits ---- */

int hooked_store_append(struct store *store, const void *data, size_t size, bool moving,
                        struct extent *extent)
{
    const int error = real_store_append(store, data, size, moving, extent);
    hooks.appended += error || moving ? 0 : extent->length;
    return error;
}

int hooked_catalog_seal(struct catalog *catalog)
{
    if (hooks.sealing)
        hooks.sealing(hooks.context);
    return real_catalog_seal(catalog);
}

int hooked_relocations_apply(struct files *files)
{
    if (hooks.before_round)
        hooks.before_round(hooks.context);
    return real_relocations_apply(files);
}

int hooked_extents_of_segment(struct catalog *catalog, uint64_t segment, uint64_t from,
                              const struct extent *after, struct extent *found, size_t most)
{
    hooks.extent_searches++;
    return real_extents_of_segment(catalog, segment, from, after, found, most);
}

/* ---- Slow drives ---- */

bool hooked_disk_is_slow(struct disk *disk)
{
    const unsigned drive = (unsigned)(disk_path(disk)[strlen("/d")] - '0');
    return drive < MACHINE_DRIVES && hooks.slow >> drive & 1;
}
