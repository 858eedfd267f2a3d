#include <errno.h>
#include <stdlib.h>

#include "fs/catalog/history.h"
#include "fs/store/internal.h"

int store_open(struct disks *set, struct catalog *catalog, struct store **out)
{
    struct store *store = malloc(sizeof *store);
    if (!store)
        return -ENOMEM;
    *store = (struct store){.set = set,
                            .catalog = catalog,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .readers_left = PTHREAD_COND_INITIALIZER};
    struct pool_row pool;
    struct xc_code *code = NULL;
    int error = pool_row_get(catalog, &pool);
    if (!error)
        error = store_code(store, pool.code, &code);
    if (error) {
        store_close(store);
        return error;
    }
    store->pool = pool.id;
    store->shape = xc_code_shape(code);
    store->widths[xc_code_shape(code)->k].code = pool.code;
    store->widths[xc_code_shape(code)->k].short_code = pool.short_code;
    *out = store;
    return 0;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    for (size_t i = 0; i < STREAMS; i++) {
        if (store->streams[i].stripe)
            batch_free(store->streams[i].stripe->batch);
    }
    for (struct draft *draft = store->drafts, *next; draft; draft = next) {
        next = draft->next;
        draft_free(draft);
    }
    for (struct grave *grave = store->graves, *next; grave; grave = next) {
        next = grave->next;
        free(grave);
    }
    shards_forget(store, 0);
    size_t cursor = 0;
    for (const struct map_slot *slot; (slot = map_next(&store->codes, &cursor));)
        xc_code_free(slot->pointer);
    map_clear(&store->codes);
    map_clear(&store->trouble);
    free(store);
}

const struct xc_shape *store_shape(const struct store *store)
{
    return store->shape;
}

int store_segment(struct store *store, uint64_t number, struct segment *segment)
{
    const int error = segment_get(store->catalog, number, &segment->row);
    return error ? error : store_bind(store, segment);
}

int store_next_segment(struct store *store, uint64_t after, struct segment *segment)
{
    const int error = segment_next(store->catalog, after, &segment->row);
    return error ? error : store_bind(store, segment);
}

bool store_is_open(const struct store *store, uint64_t number)
{
    return draft_find(store, number);
}
